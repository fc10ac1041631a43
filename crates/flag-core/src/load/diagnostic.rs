use std::fmt;

use serde::Serialize;

use super::place::Place;
use crate::set::entry::Kind;
use crate::set::table::Slot;

/// Something wrong with one part of a document. The rest of the document still works.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it is an error or a warning.
    pub severity: Severity,
    /// The kind of problem.
    pub problem: Problem,
    /// What has the problem: `flag`, `segment`, `saved group`, `bandit`, `experiment` or `document`.
    pub subject: &'static str,
    /// The subject's key.
    pub key: Option<String>,
    /// A JSON Pointer to the problem within the subject; empty for the whole of it.
    pub pointer: String,
    /// The line in the document. Encrypted and edited definitions have none.
    pub line: Option<usize>,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: &'static str,
}

/// How much a [`Diagnostic`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// The document works, but part of it has no effect.
    Warning,
    /// Part of the document cannot do what its author meant.
    Error,
}

/// The kinds of [`Diagnostic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Problem {
    /// A definition, or part of one, has the wrong shape.
    Malformed,
    /// A regular expression does not compile, or is past a limit.
    InvalidPattern,
    /// An operator, type or rule type that this release does not know.
    UnknownOperator,
    /// A reference to a variation, segment, saved group, bandit or flag that does not exist.
    DanglingReference,
    /// Prerequisites, segments or saved groups that refer to each other in a circle.
    Cycle,
    /// A chain of references past [`REFERENCE_DEPTH`](crate::limits::REFERENCE_DEPTH).
    TooDeep,
    /// Weights or percentages that do not add up.
    Weights,
    /// A rule that no context can reach.
    Unreachable,
    /// A key that is defined more than once.
    Duplicate,
    /// A saved group whose members are kept outside the payload.
    RemoteGroup,
    /// A bandit rule whose definition the server left out.
    MissingBandit,
    /// A member that the vendor's SDK reads, but probably not as its author meant.
    OddMember,
    /// No user of a sample has an attribute that a rule tests or hashes.
    MissingAttribute,
    /// Users of a sample have an attribute with another type than a rule compares it with.
    AttributeType,
    /// GrowthBook's two type modes give users of a sample different answers.
    TypeModes,
    /// A rule serves a value of another type than its flag has.
    ValueType,
    /// A pattern that is written between slashes, as in JavaScript's source.
    PatternSlashes,
    /// An operator that is read as the name of a member.
    MisplacedOperator,
}

impl Problem {
    fn severity(self) -> Severity {
        match self {
            Self::Unreachable
            | Self::Duplicate
            | Self::RemoteGroup
            | Self::MissingBandit
            | Self::MissingAttribute
            | Self::AttributeType
            | Self::TypeModes
            | Self::ValueType
            | Self::PatternSlashes
            | Self::MisplacedOperator
            | Self::OddMember => Severity::Warning,
            _ => Severity::Error,
        }
    }

    fn help(self) -> &'static str {
        match self {
            Self::Malformed => "correct this value, or export the file from the vendor again",
            Self::InvalidPattern => {
                "write a valid JavaScript pattern within the limits; this one matches nobody"
            }
            Self::OddMember => "write the member as the vendor's format has it",
            Self::UnknownOperator => "check the spelling against the vendor's list",
            Self::DanglingReference => "define what it refers to, or remove the reference",
            Self::MissingAttribute => "send the attribute, or correct its name in the rule",
            Self::AttributeType => "send the attribute in the rule's type, or change the rule",
            Self::TypeModes => "send each attribute in the type that the rules compare it with",
            Self::ValueType => {
                "serve one type, since a caller who asks for another gets its default"
            }
            Self::PatternSlashes => {
                "leave out the slashes and any letters after them, or write `\\/` if they are meant"
            }
            Self::MisplacedOperator => {
                "put operators in an object of their own, under an attribute"
            }
            Self::Cycle => "remove one of the references in the circle",
            Self::TooDeep => "shorten the chain of references",
            Self::Weights => "make the shares add up to the whole",
            Self::Unreachable => "move the rule up, or delete it",
            Self::RemoteGroup => "give the client a group resolver or set `__gb_remoteGroupIds`",
            Self::MissingBandit => {
                "take the payload from a Node.js SDK connection, version 1.7 or later"
            }
            Self::Duplicate => "keep one definition; the last one counts",
        }
    }
}

/// A diagnostic as a definition keeps it, apart from where the definition is in a document.
#[derive(Clone, Debug)]
pub(crate) struct Note {
    pub(crate) problem: Problem,
    pub(crate) place: Place,
    pub(crate) message: String,
}

impl Diagnostic {
    pub(crate) fn of_document(problem: Problem, message: String, line: Option<usize>) -> Self {
        Self {
            severity: problem.severity(),
            problem,
            subject: "document",
            key: None,
            pointer: String::new(),
            line,
            message,
            help: problem.help(),
        }
    }

    pub(crate) fn of_definition(kind: Kind, slot: &Slot, note: &Note) -> Self {
        let line = slot.line.map(|line| line.get() + note.place.lines_into(&slot.entry.source));
        Self {
            subject: kind.as_str(),
            key: Some(slot.entry.key.to_string()),
            pointer: note.place.to_string(),
            ..Self::of_document(note.problem, note.message.clone(), line)
        }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

impl fmt::Display for Diagnostic {
    /// The subject, the pointer and the message. The line is for the caller to put beside a file name.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(key) = &self.key {
            write!(f, "{} {key:?}", self.subject)?;
            if !self.pointer.is_empty() {
                write!(f, " at {}", self.pointer.escape_debug())?;
            }
            f.write_str(": ")?;
        }
        f.write_str(&self.message)
    }
}
