//! What each format writes its rules to.

use std::mem::take;

use super::attribute::AttributeUse;
use super::{Line, Rule, RuleKind, words};
use crate::eval::wording::Wording;
use crate::matching::Map;
use crate::set::entry::{Kind, Reference};
use crate::vendor::Body;
use crate::{Check, FlagSet};

/// A segment or saved group deeper than this is only named, which bounds the stack.
const DEEPEST_EXPANSION: usize = 32;

pub(crate) struct Writer<'a> {
    pub(crate) set: &'a FlagSet,
    rules: Vec<Rule>,
    /// These two belong to the rule that is being written.
    conditions: Vec<Line>,
    attributes: Vec<AttributeUse>,
    depth: usize,
    /// Each segment or saved group is spelt out once, so cycles end and diamonds stay small.
    expanded: Map<&'a str, ()>,
}

impl<'a> Writer<'a> {
    pub(super) fn new(set: &'a FlagSet) -> Self {
        let (rules, conditions, attributes, expanded) = Default::default();
        Self { set, rules, conditions, attributes, depth: 0, expanded }
    }

    pub(super) fn finish(self) -> Vec<Rule> {
        self.rules
    }

    pub(crate) fn line(&mut self, text: impl Into<String>) {
        self.conditions.push(Line { depth: self.depth, text: text.into() });
    }

    /// Adds to the line before.
    pub(crate) fn remark(&mut self, text: String) {
        self.conditions.push(Line { depth: self.depth + 1, text });
    }

    pub(crate) fn under(&mut self, heading: impl Into<String>, write: impl FnOnce(&mut Self)) {
        self.line(heading);
        self.depth += 1;
        write(self);
        self.depth -= 1;
    }

    /// Writes alternatives, each of which is `size` lines that must all hold.
    pub(crate) fn any_of<T>(
        &mut self,
        alternatives: &'a [T],
        size: impl Fn(&T) -> usize,
        write: impl Fn(&'a T, &mut Self),
    ) {
        match alternatives {
            [] => self.line("nobody"),
            [only] => write(only, self),
            _ => self.under("any of", |out| {
                for alternative in alternatives {
                    match size(alternative) {
                        0 => out.line("everyone"),
                        1 => write(alternative, out),
                        _ => out.under("all of", |out| write(alternative, out)),
                    }
                }
            }),
        }
    }

    pub(crate) fn test(&mut self, attribute: AttributeUse, wording: &Wording) {
        self.line(wording.sentence(&attribute.name));
        self.reads(attribute);
    }

    pub(crate) fn reads(&mut self, attribute: AttributeUse) {
        self.attributes.push(attribute);
    }

    /// Notes the attributes that `write` reads, and leaves out its lines.
    pub(crate) fn reads_all_in(&mut self, write: impl FnOnce(&mut Self)) {
        let mut aside = Self::new(self.set);
        write(&mut aside);
        self.attributes.append(&mut aside.attributes);
    }

    /// Writes `heading`, and below it the definition that `reference` names.
    pub(crate) fn refer(
        &mut self,
        heading: String,
        (kind, reference): (Kind, &'a Reference),
        write: impl FnOnce(&'a Body, &mut Self),
    ) {
        let Some(entry) = self.set.tables.get(kind).resolve(reference) else {
            return self.line(format!("{heading}, which does not exist"));
        };
        if self.depth > DEEPEST_EXPANSION || self.expanded.insert(&entry.key, ()).is_some() {
            return self.line(heading);
        }
        self.under(heading, |out| write(&entry.body, out));
    }

    /// Writes that the hash of `attribute` must be in one of `ranges`, which are shares of 1.
    pub(crate) fn share(&mut self, attribute: AttributeUse, ranges: &[(f64, f64)]) {
        let share = words::percent(ranges.iter().map(|(from, to)| (to - from).max(0.0)).sum());
        self.line(format!("{share} of users, chosen by {}", attribute.name));
        self.reads(attribute);
    }

    /// Ends the rule whose conditions have been written.
    pub(crate) fn end_rule(
        &mut self,
        (index, id): (usize, Option<&str>),
        kind: RuleKind,
        outcome: String,
    ) {
        let title = Check::Rule { index, id: id.map(str::to_owned) }.to_string();
        self.end_titled(title, kind, outcome);
    }

    pub(crate) fn end_titled(&mut self, title: String, kind: RuleKind, outcome: String) {
        let (conditions, attributes) = (take(&mut self.conditions), take(&mut self.attributes));
        self.rules.push(Rule { title, kind, conditions, outcome, attributes });
    }
}
