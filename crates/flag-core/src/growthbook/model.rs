//! GrowthBook's features and experiments, compiled.

use std::sync::Arc;

use compact_str::CompactString;
use serde_json::Value;

use super::bucketing::{Bucketer, Seed};
use super::condition::Condition;
use super::url_target::UrlTarget;
use super::wire::Range;
use crate::matching::path::Path;
use crate::set::entry::Reference;

#[derive(Debug)]
pub(crate) struct Feature {
    pub(crate) default: Value,
    pub(crate) rules: Box<[Rule]>,
    pub(super) index: Option<Box<super::index::Index>>,
}

#[derive(Debug)]
pub(crate) struct Rule {
    pub(crate) id: Option<Box<str>>,
    /// Boxed, because most rules have none.
    pub(super) extras: Option<Box<RuleExtras>>,
    pub(super) action: Action,
}

#[derive(Debug)]
pub(super) struct RuleExtras {
    pub(super) parents: Box<[Parent]>,
    pub(super) filters: Box<[Filter]>,
    pub(super) tracks: Box<[Track]>,
}

#[derive(Debug)]
#[repr(u8)]
pub(super) enum Action {
    Force {
        condition: Condition,
        rollout: Option<Box<Rollout>>,
        value: Value,
    },
    Experiment(Box<Trial>),
    /// The rule is there only for its prerequisites.
    Continue,
    /// The rule could not be read, so those who get to it have no value.
    Unreadable,
}

#[derive(Debug)]
pub(super) struct Parent {
    pub(super) flag: Reference,
    pub(super) condition: Condition,
    pub(super) gate: bool,
}

#[derive(Debug)]
pub(super) struct Filter {
    pub(super) bucketer: Bucketer,
    pub(super) ranges: Box<[Range]>,
}

#[derive(Debug)]
pub(super) struct Rollout {
    pub(super) bucketer: Bucketer,
    pub(super) share: Share,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Share {
    Range(Range),
    Coverage(f64),
    Nobody,
}

/// An experiment. The public [`Experiment`](super::Experiment) adds typed variations to one.
#[derive(Debug)]
pub(crate) struct Trial {
    pub(super) key: CompactString,
    pub(super) name: Option<Box<str>>,
    pub(super) phase: Option<Box<str>>,
    /// A hash of the key and of all that starts a new sample.
    pub(super) sample: u64,
    pub(super) origin: Origin,
    pub(super) condition: Condition,
    pub(super) bucketer: Bucketer,
    pub(super) variations: Box<[Variation]>,
    pub(super) ranges: Box<[Range]>,
    /// `None` if the experiment has sticky bucketing disabled.
    pub(super) sticky: Option<BucketVersions>,
    pub(super) extras: Option<Box<TrialExtras>>,
}

impl Trial {
    #[inline]
    pub(super) fn bandit(&self) -> Option<&BanditUse> {
        self.extras.as_ref()?.bandit.as_ref()
    }
}

/// Where an experiment is within its entry's source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Origin {
    Whole,
    Rule(u32),
    Track(u32, u32),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct BucketVersions {
    pub(super) current: u32,
    pub(super) min: u32,
}

#[derive(Debug, Default)]
pub(super) struct TrialExtras {
    pub(super) namespace: Option<(Seed, Range)>,
    pub(super) bandit: Option<BanditUse>,
    // A feature's rule has none of the rest: it checks its prerequisites and filters itself.
    pub(super) parents: Box<[Parent]>,
    pub(super) filters: Box<[Filter]>,
    pub(super) url_targets: Option<Box<[UrlTarget]>>,
    pub(super) force: Option<usize>,
    pub(super) inactive: bool,
    pub(super) stopped: bool,
    pub(super) manual: bool,
    pub(super) persist_query_string: bool,
}

#[derive(Debug)]
pub(super) struct Variation {
    pub(super) value: Value,
    /// The key from `meta`, or else the index.
    pub(super) key: CompactString,
    pub(super) name: Option<Box<str>>,
    pub(super) index: u32,
    /// Whether the key is from `meta`. A sticky assignment is found by no other.
    pub(super) keyed: bool,
    pub(super) passthrough: bool,
}

#[derive(Debug)]
pub(super) struct BanditUse {
    pub(super) bandit: Reference,
    /// The rule's own weights, for users whom no leaf takes.
    pub(super) weights: Box<[f64]>,
    /// `None` if the rule has explicit ranges, which no weights change.
    pub(super) coverage: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct Bandit {
    pub(super) leaves: Box<[(Condition, Leaf)]>,
    pub(super) fallback: Leaf,
}

#[derive(Debug)]
pub(super) struct Leaf {
    pub(super) id: i64,
    pub(super) weights: Option<Box<[f64]>>,
    pub(super) bandit_version: Option<i64>,
}

/// The result of an experiment that a server ran, for the client to report.
#[derive(Debug)]
pub(super) struct Track {
    pub(super) trial: Trial,
    pub(super) variation: Variation,
    pub(super) attribute: Arc<Path>,
    pub(super) hash_value: Value,
    pub(super) bucket: Option<f64>,
    pub(super) leaf: Option<Leaf>,
    pub(super) in_experiment: bool,
    pub(super) hash_used: bool,
    pub(super) sticky_bucket_used: bool,
}
