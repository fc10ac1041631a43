use std::fmt;
use std::hash::{Hash, Hasher};

use compact_str::CompactString;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::model::{Leaf, Origin, Track, Trial, Variation};
use super::run::Enrolment;
use crate::matching::path::Path;
use crate::set::entry::Entry;

static NO_HASH_VALUE: Value = Value::String(String::new());

/// For a rule whose list of variations is empty.
static NO_VARIATION: Variation = Variation {
    value: Value::Null,
    key: CompactString::const_new("0"),
    name: None,
    index: 0,
    keyed: false,
    passthrough: false,
};

/// The members of a feature's rule that belong to its experiment.
#[rustfmt::skip]
const EXPERIMENT_MEMBERS: &[&str] = &[
    "bucketVersion", "condition", "coverage", "disableStickyBucketing", "fallbackAttribute",
    "filters", "hashAttribute", "hashVersion", "meta", "minBucketVersion", "name", "namespace",
    "phase", "ranges", "seed", "weights",
];

/// What an experiment gave one user. A user who is not in it gets the first variation.
///
/// It serializes with the member names of GrowthBook's specification, and `experimentKey`.
#[derive(Clone, Copy)]
pub struct ExperimentResult<'a> {
    entry: &'a Entry,
    trial: &'a Trial,
    variation: &'a Variation,
    attribute: &'a Path,
    hash_value: &'a Value,
    leaf: Option<&'a Leaf>,
    /// NaN for none, which keeps the result small.
    bucket: f64,
    in_experiment: bool,
    hash_used: bool,
    sticky_bucket_used: bool,
}

/// The leaf of a contextual bandit that gave an experiment its weights.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct BanditLeaf<'a> {
    /// The leaf's id; -1 if no leaf took the user and the rule's own weights applied.
    pub leaf_id: i64,
    /// The weights of the variations.
    pub variation_weights: &'a [f64],
    /// The version of the bandit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bandit_version: Option<i64>,
}

impl<'a> ExperimentResult<'a> {
    #[inline]
    pub(super) fn new(
        entry: &'a Entry,
        trial: &'a Trial,
        attribute: &'a Path,
        hash_value: Option<&'a Value>,
        leaf: Option<&'a Leaf>,
        enrolment: Enrolment,
    ) -> Self {
        let (index, bucket, sticky_bucket_used) = match enrolment {
            Enrolment::Out => (usize::MAX, f64::NAN, false),
            Enrolment::Blocked => (usize::MAX, f64::NAN, true),
            Enrolment::Forced(index) => (index, f64::NAN, false),
            Enrolment::Hashed { index, bucket, sticky } => (index, bucket, sticky),
        };
        let variation = trial.variations.get(index);
        Self {
            entry,
            trial,
            variation: variation.or(trial.variations.first()).unwrap_or(&NO_VARIATION),
            attribute,
            hash_value: hash_value.unwrap_or(&NO_HASH_VALUE),
            leaf,
            bucket,
            in_experiment: variation.is_some(),
            hash_used: matches!(enrolment, Enrolment::Hashed { .. }),
            sticky_bucket_used,
        }
    }

    pub(super) fn tracked(entry: &'a Entry, track: &'a Track) -> Self {
        Self {
            entry,
            trial: &track.trial,
            variation: &track.variation,
            attribute: &track.attribute,
            hash_value: &track.hash_value,
            leaf: track.leaf.as_ref(),
            bucket: track.bucket.unwrap_or(f64::NAN),
            in_experiment: track.in_experiment,
            hash_used: track.hash_used,
            sticky_bucket_used: track.sticky_bucket_used,
        }
    }

    /// The experiment's tracking key.
    pub fn experiment_key(&self) -> &'a str {
        &self.trial.key
    }

    /// The experiment's name for people.
    pub fn experiment_name(&self) -> Option<&'a str> {
        self.trial.name.as_deref()
    }

    /// The id of the experiment's phase.
    pub fn phase(&self) -> Option<&'a str> {
        self.trial.phase.as_deref()
    }

    /// What tells this exposure from others: the user and the variation; the experiment's key,
    /// phase, seed and bucket version; and a bandit's version and leaf. Do not store its hash.
    #[inline]
    pub fn identity(&self) -> impl Hash + use<'a> {
        Identity(*self)
    }

    /// The flag that the experiment is a rule of.
    pub fn flag(&self) -> Option<&'a str> {
        (self.trial.origin != Origin::Whole).then_some(&self.entry.key)
    }

    /// Whether the user is in the experiment.
    #[inline]
    pub fn in_experiment(&self) -> bool {
        self.in_experiment
    }

    /// The variation's value.
    #[inline]
    pub fn value(&self) -> &'a Value {
        &self.variation.value
    }

    /// The variation's index.
    pub fn variation_id(&self) -> usize {
        self.variation.index as usize
    }

    /// The variation's key, or else its index as text.
    pub fn variation_key(&self) -> &'a str {
        &self.variation.key
    }

    /// The variation's name for people.
    pub fn variation_name(&self) -> Option<&'a str> {
        self.variation.name.as_deref()
    }

    /// Whether the variation is a holdout's, which sends the user on to the flag's next rule.
    #[inline]
    pub fn passthrough(&self) -> bool {
        self.variation.passthrough
    }

    /// Whether the user was assigned, as opposed to forced or left out.
    #[inline]
    pub fn hash_used(&self) -> bool {
        self.hash_used
    }

    /// The attribute that identified the user.
    pub fn hash_attribute(&self) -> &'a str {
        self.attribute.head.as_str()
    }

    /// That attribute's value; the empty string if it has none.
    pub fn hash_value(&self) -> &'a Value {
        self.hash_value
    }

    /// The user's hash, from 0 up to 1, if it was used.
    pub fn bucket(&self) -> Option<f64> {
        Some(self.bucket).filter(|bucket| !bucket.is_nan())
    }

    /// Whether a sticky assignment chose the variation, or kept the user out.
    pub fn sticky_bucket_used(&self) -> bool {
        self.sticky_bucket_used
    }

    /// The bandit's leaf, if the experiment is a contextual bandit's and assigned the user.
    pub fn bandit(&self) -> Option<BanditLeaf<'a>> {
        let leaf = self.leaf.filter(|_| self.hash_used && self.in_experiment)?;
        let own = || Some(&*self.trial.bandit()?.weights);
        Some(BanditLeaf {
            leaf_id: leaf.id,
            variation_weights: leaf.weights.as_deref().or_else(own).unwrap_or_default(),
            bandit_version: leaf.bandit_version,
        })
    }

    /// The whole experiment, as GrowthBook's SDKs hand it to a tracking callback. This parses the
    /// flag's definition, so keep it off hot paths.
    pub fn definition(&self) -> Value {
        let mut source: Value = serde_json::from_str(&self.entry.source).unwrap_or_default();
        let pointer = match self.trial.origin {
            Origin::Whole => return source,
            Origin::Rule(rule) => format!("/rules/{rule}"),
            Origin::Track(rule, track) => format!("/rules/{rule}/tracks/{track}/experiment"),
        };
        let mut found = source.pointer_mut(&pointer).map(Value::take).unwrap_or_default();
        if let (Origin::Rule(_), Value::Object(members)) = (self.trial.origin, &mut found) {
            members.retain(|name, _| EXPERIMENT_MEMBERS.contains(&name.as_str()));
            let values = self.trial.variations.iter().map(|variation| variation.value.clone());
            members.insert("variations".into(), values.collect());
            members.insert("key".into(), self.experiment_key().into());
            if let Some(weights) = self.leaf.and_then(|leaf| leaf.weights.as_deref()) {
                members.insert("weights".into(), weights.into());
            }
            members.extend(self.bandit().map(|leaf| ("contextualBandit".into(), json!(leaf))));
        }
        found
    }

    fn fields(&self) -> Fields<'a> {
        Fields {
            experiment_key: self.experiment_key(),
            feature_id: self.flag(),
            in_experiment: self.in_experiment,
            variation_id: self.variation_id(),
            key: self.variation_key(),
            name: self.variation_name(),
            value: self.value(),
            hash_used: self.hash_used,
            hash_attribute: self.hash_attribute(),
            hash_value: self.hash_value,
            bucket: self.bucket(),
            sticky_bucket_used: self.sticky_bucket_used,
            passthrough: self.passthrough(),
            bandit: self.bandit(),
        }
    }
}

struct Identity<'a>(ExperimentResult<'a>);

impl Hash for Identity<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self(result) = self;
        state.write_u64(result.trial.sample.wrapping_add(result.variation.index.into()));
        state.write(result.hash_attribute().as_bytes());
        match result.hash_value {
            Value::String(text) => state.write(text.as_bytes()),
            other => other.hash(state),
        }
        if let Some(leaf) = result.leaf {
            (leaf.id, leaf.bandit_version).hash(state);
        }
    }
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
struct Fields<'a> {
    experiment_key: &'a str,
    feature_id: Option<&'a str>,
    in_experiment: bool,
    variation_id: usize,
    key: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    value: &'a Value,
    hash_used: bool,
    hash_attribute: &'a str,
    hash_value: &'a Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    bucket: Option<f64>,
    sticky_bucket_used: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    passthrough: bool,
    #[serde(flatten)]
    bandit: Option<BanditLeaf<'a>>,
}

impl Serialize for ExperimentResult<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.fields().serialize(serializer)
    }
}

impl fmt::Debug for ExperimentResult<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ExperimentResult").field(&self.fields()).finish()
    }
}
