//! A pattern's structure, with its modifiers applied.

use std::iter::Peekable;
use std::ops::Range;
use std::vec;

use super::Refusal;
use super::set::{Sets, UnitSet, lower};
use super::syntax::{DOT_ALL, IGNORE_CASE, LINE_END, MULTILINE, Modifiers, Opening, Token};
use crate::limits::NESTING;

/// Sequences, of which one must match.
pub(super) type Alternatives = Vec<Vec<Node>>;

#[derive(Debug)]
pub(super) enum Node {
    Unit(u16),
    /// An ASCII letter in either case, given in lower case.
    Letter(u16),
    /// An index into [`Tree::sets`].
    Set(u32),
    Assertion(Assertion),
    Group(Box<Group>),
    /// An index into [`Tree::looks`].
    Look(u32),
    Repeat(Box<Repeat>),
    /// Groups count from 0.
    BackReference {
        group: u32,
        ignore_case: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Assertion {
    Start,
    End,
    LineStart,
    LineEnd,
    Boundary,
    NoBoundary,
}

#[derive(Debug)]
pub(super) struct Group {
    pub(super) alternatives: Alternatives,
    /// Its number, where a back-reference could need what it matched.
    pub(super) capture: Option<u32>,
}

#[derive(Debug)]
pub(super) struct Repeat {
    pub(super) node: Node,
    pub(super) min: u32,
    pub(super) max: Option<u32>,
    pub(super) lazy: bool,
    /// The capturing groups within it.
    pub(super) groups: Range<u32>,
}

#[derive(Debug)]
pub(super) struct Look {
    pub(super) alternatives: Alternatives,
    pub(super) behind: bool,
    pub(super) negated: bool,
}

#[derive(Debug, Default)]
pub(super) struct Tree {
    pub(super) root: Alternatives,
    pub(super) sets: Sets,
    /// Each comes after those within it.
    pub(super) looks: Vec<Look>,
    pub(super) groups: u32,
    /// Without these, neither captures, greed nor the order of alternatives bears on whether there
    /// is a match.
    pub(super) has_references: bool,
}

type Tokens = Peekable<vec::IntoIter<Token>>;

impl Tree {
    pub(super) fn new(tokens: Vec<Token>, ignore_case: bool) -> Result<Self, Refusal> {
        let has_references = tokens.iter().any(|token| matches!(token, Token::BackReference(_)));
        let mut tree = Self { has_references, ..Self::default() };
        let modifiers = if ignore_case { IGNORE_CASE } else { 0 };
        tree.root = tree.alternatives(&mut tokens.into_iter().peekable(), modifiers, 0)?;
        Ok(tree)
    }

    /// Reads up to the end of the group or the pattern.
    fn alternatives(
        &mut self,
        tokens: &mut Tokens,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<Alternatives, Refusal> {
        if depth > NESTING {
            return Err(Refusal::PastLimit(format!("it nests deeper than the limit of {NESTING}")));
        }
        let room = if depth == 0 { tokens.len().min(32) } else { 0 };
        let (mut all, mut sequence) = (Vec::new(), Vec::with_capacity(room));
        loop {
            let token = match tokens.next() {
                None | Some(Token::Close) => break,
                Some(Token::Or) => {
                    all.push(std::mem::take(&mut sequence));
                    continue;
                }
                Some(token) => token,
            };
            let first_group = self.groups;
            let looks_behind = matches!(token, Token::Open(Opening::Look { behind: true, .. }));
            let node = self.atom(token, tokens, modifiers, depth)?;
            match (tokens.next_if(|next| matches!(next, Token::Repeat { .. })), node) {
                (Some(_), _) if looks_behind => {
                    return Err(Refusal::Invalid("a look-behind cannot be repeated"));
                }
                (Some(Token::Repeat { min, max, lazy }), node) => {
                    let (groups, lazy) = (first_group..self.groups, lazy && self.has_references);
                    let node = self.unit_as_set(node);
                    sequence.push(Node::Repeat(Box::new(Repeat { node, min, max, lazy, groups })));
                }
                (_, Node::Group(group))
                    if group.capture.is_none() && group.alternatives.len() == 1 =>
                {
                    sequence.extend(group.alternatives.into_iter().flatten());
                }
                (_, node) => sequence.push(node),
            }
        }
        all.push(sequence);
        Ok(all)
    }

    fn atom(
        &mut self,
        token: Token,
        tokens: &mut Tokens,
        modifiers: Modifiers,
        depth: usize,
    ) -> Result<Node, Refusal> {
        let (ignore_case, multiline) = (modifiers & IGNORE_CASE != 0, modifiers & MULTILINE != 0);
        Ok(match token {
            Token::Unit(unit) if ignore_case && unit > 127 => {
                self.set(&[(unit, unit)], false, true)
            }
            Token::Unit(unit) if ignore_case && (0x61..=0x7a).contains(&lower(unit)) => {
                Node::Letter(lower(unit))
            }
            Token::Unit(unit) => Node::Unit(unit),
            Token::Class { ranges, negated } => self.set(&ranges, negated, ignore_case),
            Token::Dot if modifiers & DOT_ALL != 0 => self.set(&[], true, false),
            Token::Dot => self.set(LINE_END, true, false),
            Token::Start => {
                Node::Assertion(if multiline { Assertion::LineStart } else { Assertion::Start })
            }
            Token::End => {
                Node::Assertion(if multiline { Assertion::LineEnd } else { Assertion::End })
            }
            Token::Boundary { negated: false } => Node::Assertion(Assertion::Boundary),
            Token::Boundary { negated: true } => Node::Assertion(Assertion::NoBoundary),
            Token::BackReference(number) => {
                Node::BackReference { group: number as u32 - 1, ignore_case }
            }
            Token::Open(Opening::Capture) => {
                let capture = self.has_references.then_some(self.groups);
                self.groups += u32::from(self.has_references);
                let alternatives = self.alternatives(tokens, modifiers, depth + 1)?;
                Node::Group(Box::new(Group { alternatives, capture }))
            }
            Token::Open(Opening::Plain { on, off }) => {
                let alternatives = self.alternatives(tokens, (modifiers | on) & !off, depth + 1)?;
                Node::Group(Box::new(Group { alternatives, capture: None }))
            }
            Token::Open(Opening::Look { behind, negated }) => {
                let alternatives = self.alternatives(tokens, modifiers, depth + 1)?;
                self.looks.push(Look { alternatives, behind, negated });
                Node::Look(self.looks.len() as u32 - 1)
            }
            Token::Close | Token::Or | Token::Repeat { .. } => {
                return Err(Refusal::Invalid("a quantifier has nothing to repeat"));
            }
        })
    }

    fn set(&mut self, ranges: &[(u16, u16)], negated: bool, ignore_case: bool) -> Node {
        Node::Set(self.sets.add(UnitSet::new(ranges, negated, ignore_case)))
    }

    /// One instruction can repeat a set, so a repeated unit becomes a set of one.
    fn unit_as_set(&mut self, node: Node) -> Node {
        match node {
            Node::Unit(unit) => self.set(&[(unit, unit)], false, false),
            Node::Letter(letter) => self.set(&[(letter, letter)], false, true),
            other => other,
        }
    }

    /// A search can start and stop anywhere, so it needs no optional part at either end:
    /// `.*a+b.*` is found where `ab` is.
    pub(super) fn trim_ends(&mut self) {
        if !self.has_references {
            trim(&mut self.root, End::First);
            trim(&mut self.root, End::Last);
        }
    }

    /// The pattern as text, and whether that must be at the start and at the end.
    pub(super) fn as_plain_text(&self) -> Option<(bool, String, bool)> {
        let [sequence] = self.root.as_slice() else { return None };
        let mut nodes = sequence.as_slice();
        let from_start = matches!(nodes.first(), Some(Node::Assertion(Assertion::Start)));
        nodes = &nodes[usize::from(from_start)..];
        let to_end = matches!(nodes.last(), Some(Node::Assertion(Assertion::End)));
        nodes = &nodes[..nodes.len() - usize::from(to_end)];
        let unit = |node: &Node| if let Node::Unit(unit) = node { Some(*unit) } else { None };
        let units: Vec<u16> = nodes.iter().map(unit).collect::<Option<_>>()?;
        Some((from_start, String::from_utf16(&units).ok()?, to_end))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    First,
    Last,
}

fn trim(alternatives: &mut Alternatives, end: End) {
    for sequence in alternatives {
        let is_optional = |node: &&Node| matches!(node, Node::Repeat(repeat) if repeat.min == 0);
        let outermost = if end == End::First {
            sequence.drain(..sequence.iter().take_while(is_optional).count());
            sequence.first_mut()
        } else {
            sequence
                .truncate(sequence.len() - sequence.iter().rev().take_while(is_optional).count());
            sequence.last_mut()
        };
        match outermost {
            Some(Node::Repeat(repeat)) => repeat.max = Some(repeat.min),
            Some(Node::Group(group)) => trim(&mut group.alternatives, end),
            _ => {}
        }
    }
}

impl Node {
    pub(super) fn can_be_empty(&self) -> bool {
        match self {
            Self::Unit(_) | Self::Letter(_) | Self::Set(_) => false,
            Self::Assertion(_) | Self::Look(_) | Self::BackReference { .. } => true,
            Self::Group(group) => {
                group.alternatives.iter().any(|all| all.iter().all(Self::can_be_empty))
            }
            Self::Repeat(repeat) => repeat.min == 0 || repeat.node.can_be_empty(),
        }
    }
}
