//! Explanations: the steps that the evaluator took.

use std::fmt;

use serde::Serialize;

use super::scope::Scope;
use crate::rules::words::percent;
use crate::{Context, Evaluation, FlagSet, Inputs, Value, vendor};

/// An evaluation with the steps that led to it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation<'a> {
    /// The same result that [`FlagSet::evaluate_with`] gives.
    #[serde(flatten)]
    pub evaluation: Evaluation<'a>,
    /// The steps in order. Evaluation stops at the step that decides, and so do they.
    pub steps: Vec<Step>,
}

/// One thing that the evaluator checked.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// What it checked.
    #[serde(flatten)]
    pub check: Check,
    /// Whether the check passed. For a rule, whether it decided the value.
    pub passed: bool,
    /// The checks that it consists of.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Step>,
}

impl Step {
    /// Whether to show the step to a person as passed. That differs from [`passed`](Self::passed)
    /// for a rule that ends at its prerequisites, which decides the value only if one is not met.
    pub fn is_met(&self) -> bool {
        match (&self.check, self.steps.last()) {
            (Check::Rule { .. }, Some(Self { check: Check::Prerequisite { .. }, passed, .. })) => {
                *passed
            }
            _ => self.passed,
        }
    }
}

/// The line of its [`Check`], and what became of a rule that ends at its prerequisites.
impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.check.fmt(f)?;
        match (self.is_met(), self.passed) {
            (true, false) => f.write_str(": its prerequisites are met, so evaluation goes on"),
            (false, true) => f.write_str(": a prerequisite is not met, so the flag has no value"),
            _ => Ok(()),
        }
    }
}

/// The kinds of [`Step`]. `Display` gives a line with the vendor's operators, and with `{:#}` one
/// in the plain words of [`FlagSet::rules`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "check", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Check {
    /// A rule or a strategy.
    #[non_exhaustive]
    Rule {
        /// Its position, counted from 0.
        index: usize,
        /// Its id.
        id: Option<String>,
    },
    /// A test of one attribute.
    #[non_exhaustive]
    Condition {
        /// The attribute's name or path.
        attribute: String,
        /// The operator, in the vendor's words.
        operator: String,
        /// The operand. A long list is abridged.
        expected: Value,
        /// The attribute's value, unless it is missing.
        actual: Option<Value>,
        /// The test in plain words, such as `plan is one of pro, team`.
        #[serde(skip)]
        words: String,
    },
    /// Steps that must all pass.
    All,
    /// Steps of which one must pass.
    Any,
    /// Steps that must not all pass.
    Not,
    /// Membership of a segment or a saved group.
    #[non_exhaustive]
    Segment {
        /// Its key.
        key: String,
    },
    /// Another flag's value, and the condition on it.
    #[non_exhaustive]
    Prerequisite {
        /// That flag's key.
        key: String,
        /// Its value.
        value: Value,
    },
    /// A hash against the ranges of a rollout, an experiment, a filter or a namespace.
    #[non_exhaustive]
    Bucket {
        /// What the hash is for.
        purpose: &'static str,
        /// The text that was hashed; `None` if the context has none.
        key: Option<String>,
        /// The bucket, on the vendor's scale.
        bucket: Option<f64>,
        /// The ranges that pass, or one for each variation.
        ranges: Vec<(f64, f64)>,
        /// The end of the vendor's scale.
        #[serde(skip)]
        scale: f64,
    },
    /// Anything else that had a bearing.
    #[non_exhaustive]
    Note {
        /// What it was.
        text: String,
    },
}

impl FlagSet {
    /// Evaluates a flag and keeps the steps. It causes no exposure and no sticky assignment.
    pub fn explain<'a>(
        &'a self,
        key: &str,
        context: &'a Context,
        inputs: &'a Inputs,
    ) -> Explanation<'a> {
        let mut recorder = Recorder { current: Vec::new(), outer: Vec::new() };
        let evaluation = super::answer(key, self.flag(key), inputs, |entry| {
            let mut scope = Scope::new(self, entry, context, inputs, None, &mut recorder);
            vendor::evaluate(entry, &mut scope)
        });
        Explanation { evaluation, steps: recorder.current }
    }
}

/// Builds the tree of steps.
pub(crate) struct Recorder {
    current: Vec<Step>,
    outer: Vec<Vec<Step>>,
}

impl Recorder {
    pub(crate) fn open(&mut self) {
        self.outer.push(std::mem::take(&mut self.current));
    }

    pub(crate) fn close(&mut self, passed: bool, check: Check) {
        let steps = std::mem::replace(&mut self.current, self.outer.pop().unwrap_or_default());
        if matches!(check, Check::All | Check::Any) && steps.len() == 1 {
            self.current.extend(steps);
        } else {
            self.current.push(Step { check, passed, steps });
        }
    }
}

impl fmt::Display for Check {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rule { index, id: None } => write!(f, "rule {index}"),
            Self::Rule { index, id: Some(id) } => write!(f, "rule {index} ({id})"),
            Self::Condition { attribute, operator, expected, actual, words } => {
                if f.alternate() {
                    write!(f, "{words}: ")?;
                } else {
                    write!(f, "{attribute} {operator} {expected}: ")?;
                }
                match actual {
                    Some(actual) => write!(f, "it is {actual}"),
                    None => f.write_str("it is missing"),
                }
            }
            Self::All => f.write_str("all of"),
            Self::Any => f.write_str("any of"),
            Self::Not => f.write_str("not"),
            Self::Segment { key } => write!(f, "in {key:?}"),
            Self::Prerequisite { key, value } => write!(f, "prerequisite {key:?} is {value}"),
            Self::Bucket { purpose, key: Some(key), bucket: Some(bucket), ranges, scale } => {
                if !f.alternate() {
                    write!(f, "{purpose}: {key:?} has bucket {bucket}, against")?;
                    return ranges.iter().try_for_each(|(from, to)| write!(f, " {from}..{to}"));
                }
                let range = |(from, to): &(f64, f64)| {
                    format!("{} to {}", percent(from / scale), percent(to / scale))
                };
                let shares = ranges.iter().map(range).collect::<Vec<_>>().join(", ");
                let (place, are) =
                    (percent(bucket / scale), if ranges.len() == 1 { " is" } else { "s are" });
                write!(
                    f,
                    "{purpose}: {key:?} falls at {place} (bucket {bucket}), and the share{are} {shares}"
                )
            }
            Self::Bucket { purpose, key: Some(_), .. } => {
                write!(f, "{purpose}: unknown hash version")
            }
            Self::Bucket { purpose, .. } => write!(f, "{purpose}: the context has no key to hash"),
            Self::Note { text } => f.write_str(text),
        }
    }
}
