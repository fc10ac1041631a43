//! feat: flags with targets, rules, segments and rollouts over contexts of several kinds.

mod bucketing;
mod compile;
mod describe;
mod document;
mod evaluate;
mod kinds;
mod mistakes;
mod operator;
mod version;
mod wire;

use serde_json::Value;

pub(crate) use self::compile::compile;
pub(crate) use self::describe::describe;
pub(crate) use self::document::{read, write};
pub(crate) use self::evaluate::evaluate;
use self::kinds::KindPath;
use self::operator::Operator;
pub(crate) use self::wire::DEFINITION;
use crate::eval::wording::Wording;
use crate::json::raw::{Raw, items, member};
use crate::matching::Map;
use crate::set::entry::Reference;

/// The index of a variation; `None` if the id names none.
type Served = Option<u32>;

#[derive(Debug)]
pub(crate) struct Flag {
    enabled: bool,
    /// `{salt}.{flag key}.`, which the context's key completes.
    hash_prefix: Box<str>,
    variations: Box<[(Box<str>, Value)]>,
    off: Served,
    targets: Box<[Targets]>,
    pub(crate) rules: Box<[Rule]>,
    default: Serve,
}

impl Flag {
    fn default_variation(&self) -> Option<usize> {
        let served = match self.default {
            Serve::Variation(served) if self.enabled => served,
            _ => self.off,
        };
        served.map(|index| index as usize)
    }

    pub(crate) fn default_value(&self) -> &Value {
        let variation = self.default_variation().and_then(|index| self.variations.get(index));
        variation.map_or(&Value::Null, |(_, value)| value)
    }

    pub(crate) fn default_source<'a>(&self, source: &'a str) -> Option<Raw<'a>> {
        let variations = items(member(source, "variations")?.get())?;
        member(variations.get(self.default_variation()?)?.get(), "value")
    }
}

/// The individual targets of one kind.
#[derive(Debug)]
struct Targets {
    key: KindPath,
    /// Each with its position among all the flag's targets, since the first to match wins.
    by_key: Map<Box<str>, (u32, Served)>,
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub(crate) id: Option<Box<str>>,
    groups: Groups,
    serve: Serve,
}

#[derive(Debug)]
enum Serve {
    Variation(Served),
    Rollout(Box<Rollout>),
    Nothing,
}

#[derive(Debug)]
struct Rollout {
    key: KindPath,
    /// Each variation with the running total of the weights.
    shares: Box<[(f64, Served)]>,
}

/// Any group must match, and all of its conditions.
type Groups = Box<[Box<[Condition]>]>;

#[derive(Debug)]
pub(crate) struct Segment(Groups);

#[derive(Debug)]
enum Condition {
    Attribute { path: KindPath, operator: Operator, wording: Wording },
    Segments { any_of: Box<[Reference]>, negated: bool },
}
