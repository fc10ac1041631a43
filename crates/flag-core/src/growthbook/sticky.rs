//! Sticky bucketing: assignments in, assignments out.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::bucketing::hashable;
use super::model::{Action, Trial};
use super::{ExperimentResult, IDENTITY};
use crate::eval::scope::{Mode, Scope};
use crate::json::wire::Text;
use crate::matching::js;
use crate::matching::name::Name;
use crate::matching::path::Path;
use crate::matching::scratch::Scratch;
use crate::set::entry::Kind;
use crate::vendor::Body;
use crate::{Context, FlagSet, Inputs};

static ID: Path = Path::identity(Name::constant(IDENTITY));

/// Whose assignments: an attribute and its value. `Display` gives GrowthBook's storage key,
/// `{name}||{value}`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct StickyKey {
    /// The attribute, such as `id`.
    pub attribute_name: String,
    /// Its value as text.
    #[serde(deserialize_with = "text_or_number")]
    pub attribute_value: String,
}

impl StickyKey {
    /// The key for one value of one attribute.
    pub fn new(attribute_name: impl Into<String>, attribute_value: impl Into<String>) -> Self {
        Self { attribute_name: attribute_name.into(), attribute_value: attribute_value.into() }
    }
}

impl fmt::Display for StickyKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}||{}", self.attribute_name, self.attribute_value)
    }
}

fn text_or_number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Text::deserialize(deserializer).map(|text| text.to_string())
}

/// The variations that one user has been given. As JSON it is the document that GrowthBook's
/// SDKs store.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Assignments {
    /// Whose they are.
    #[serde(flatten)]
    pub key: StickyKey,
    /// From `{experiment key}__{bucket version}` to the variation's key.
    pub assignments: BTreeMap<String, String>,
}

impl Assignments {
    /// No assignments yet.
    pub fn new(key: StickyKey) -> Self {
        Self { key, assignments: BTreeMap::new() }
    }
}

impl FlagSet {
    /// The keys under which this user can have sticky assignments for the set's experiments.
    /// `more_attributes` names those that inline experiments hash, if they are others.
    pub fn sticky_keys(
        &self,
        context: &Context,
        inputs: &Inputs,
        more_attributes: &[String],
    ) -> Vec<StickyKey> {
        let own = self.sticky_attributes.get_or_init(|| self.hashed_attributes());
        let more = more_attributes.iter().map(String::as_str).filter(|name| *name != IDENTITY);
        let more = [IDENTITY].into_iter().chain(more).filter(|name| !own.contains(*name));
        let key = |name: &str| {
            let path = Path::flat(name, IDENTITY);
            let value = path.head_in(context).or_else(|| path.head_in(inputs.defaults.as_deref()?));
            Some(StickyKey::new(name, js::text(value.filter(|value| js::truthy(value))?)))
        };
        own.iter().map(String::as_str).chain(more).filter_map(key).collect()
    }

    /// Whether any flag has an experiment, or the payload has one of its own.
    pub fn has_experiments(&self) -> bool {
        !self.sticky_attributes.get_or_init(|| self.hashed_attributes()).is_empty()
    }

    fn hashed_attributes(&self) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        let mut trials = Vec::new();
        for slot in
            self.tables.get(Kind::Flag).iter().chain(self.tables.get(Kind::Experiment).iter())
        {
            match &slot.entry.body {
                Body::Experiment(trial) => trials.push(trial),
                Body::GrowthBook(feature) => {
                    trials.extend(feature.rules.iter().filter_map(|rule| match &rule.action {
                        Action::Experiment(trial) => Some(trial),
                        _ => None,
                    }));
                }
                _ => {}
            }
        }
        for Trial { bucketer, .. } in trials.into_iter().map(AsRef::as_ref) {
            names.insert(IDENTITY);
            names.extend(
                bucketer.fallback.iter().chain([&bucketer.attribute]).map(|p| p.head.as_str()),
            );
        }
        names.into_iter().map(str::to_owned).collect()
    }
}

#[derive(Clone, Copy)]
pub(super) enum Stored {
    Nothing,
    Blocked,
    Variation(usize),
}

#[inline]
pub(super) fn stored(trial: &Trial, scope: &Scope<'_, '_, impl Mode>) -> Stored {
    match &scope.inputs.sticky {
        Some(documents) => look_up(trial, documents, scope).unwrap_or(Stored::Nothing),
        None => Stored::Nothing,
    }
}

fn look_up(
    trial: &Trial,
    documents: &[Assignments],
    scope: &Scope<'_, '_, impl Mode>,
) -> Option<Stored> {
    let versions = trial.sticky?;
    // With no fallback attribute the JavaScript SDK consults `id`, whatever is hashed.
    let attributes =
        [&*trial.bucketer.attribute, trial.bucketer.fallback.as_deref().unwrap_or(&ID)];
    let mut held = attributes.into_iter().filter_map(|attribute| {
        document(documents, attribute.head.as_str(), hashable(attribute, scope)?)
    });
    let blocks = |name: &String| {
        let version = name.strip_prefix(&*trial.key).and_then(|rest| rest.strip_prefix("__"));
        version.and_then(|version| version.parse().ok()).is_some_and(|v: u32| v < versions.min)
    };
    if versions.min > 0 && held.clone().any(|held| held.keys().any(blocks)) {
        return Some(Stored::Blocked);
    }
    let name = assignment_name(trial)?;
    let key = held.find_map(|held| held.get(name.as_str()))?;
    trial.variations.iter().position(|v| v.keyed && v.key == key).map(Stored::Variation)
}

/// The result as an assignment, unless it is stored already.
#[inline]
pub(super) fn to_save(
    trial: &Trial,
    result: &ExperimentResult<'_>,
    inputs: &Inputs,
) -> Option<Assignments> {
    let (documents, name) = (inputs.sticky.as_ref()?, assignment_name(trial)?);
    let held = document(documents, result.hash_attribute(), result.hash_value());
    if held
        .and_then(|held| held.get(name.as_str()))
        .is_some_and(|key| key == result.variation_key())
    {
        return None;
    }
    Some(Assignments {
        key: StickyKey::new(result.hash_attribute(), js::text(result.hash_value())),
        assignments: [(name.as_str().to_owned(), result.variation_key().to_owned())].into(),
    })
}

fn document<'d>(
    documents: &'d [Assignments],
    attribute: &str,
    value: &Value,
) -> Option<&'d BTreeMap<String, String>> {
    js::with_text(value, |value| {
        let is_theirs =
            |key: &StickyKey| key.attribute_name == attribute && key.attribute_value == value;
        documents.iter().find(|document| is_theirs(&document.key)).map(|found| &found.assignments)
    })
}

fn assignment_name(trial: &Trial) -> Option<Scratch> {
    let mut name = Scratch::new();
    write!(name, "{}__{}", trial.key, trial.sticky?.current).ok()?;
    Some(name)
}
