//! Inline experiments, which the application defines in code.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::model::Trial;
use super::{ExperimentResult, run};
use crate::eval::scope::{Scope, Silent};
use crate::load::compiler::Compiler;
use crate::set::entry::{Entry, Kind};
use crate::vendor::Body;
use crate::{Context, FlagSet, Format, Inputs, Observer, ParseError, ParseErrorKind};

/// A compiled experiment whose variations are of type `T`. Build it once and run it often.
///
/// As in GrowthBook's SDKs, weights that do not fit give way to equal ones, and a coverage
/// outside 0 to 1 is clamped.
#[derive(Debug)]
pub struct Experiment<T = Value> {
    entry: Entry,
    trial: Box<Trial>,
    /// For flags whose default hash version is 2, if the experiment states none.
    second: Option<Box<Trial>>,
    control: T,
    treatments: Vec<T>,
}

impl<T> Experiment<T> {
    /// Starts an experiment that splits all users evenly between `variations`.
    pub fn builder(
        key: impl Into<String>,
        variations: impl IntoIterator<Item = T>,
    ) -> ExperimentBuilder<T> {
        let builder =
            ExperimentBuilder { definition: Map::new(), variations: Vec::from_iter(variations) };
        builder.set("key", key.into())
    }

    /// Compiles an experiment from the JSON of GrowthBook's specification.
    pub fn from_json(definition: &Value) -> Result<Self, ParseError>
    where
        T: DeserializeOwned,
    {
        let variations = definition.get("variations").unwrap_or(&Value::Null);
        Self::compile(definition, serde::Deserialize::deserialize(variations).map_err(malformed)?)
    }

    fn compile(definition: &Value, variations: Vec<T>) -> Result<Self, ParseError> {
        let source = definition.to_string();
        let compile = |version| {
            Compiler::new(Format::GrowthBook, version).compile(Kind::Experiment, "", &source)
        };
        let mut entry = compile(1);
        let second = match definition["hashVersion"].is_null().then(|| compile(2).body) {
            Some(Body::Experiment(trial)) => Some(trial),
            _ => None,
        };
        let mut variations = variations.into_iter();
        match (std::mem::replace(&mut entry.body, Body::Malformed), variations.next()) {
            (Body::Experiment(trial), Some(control)) => {
                Ok(Self { entry, trial, second, control, treatments: variations.collect() })
            }
            _ => {
                Err(malformed(entry.notes().first().map_or("no variations", |note| &note.message)))
            }
        }
    }

    /// The experiment's tracking key.
    pub fn key(&self) -> &str {
        &self.trial.key
    }

    /// The variation that `result` chose.
    pub fn variation(&self, result: &ExperimentResult<'_>) -> &T {
        let treatment = result.variation_id().checked_sub(1);
        treatment.and_then(|index| self.treatments.get(index)).unwrap_or(&self.control)
    }
}

fn malformed(why: impl std::fmt::Display) -> ParseError {
    ParseError::new(ParseErrorKind::Malformed, format!("the experiment is malformed: {why}"))
}

/// Builds an [`Experiment`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ExperimentBuilder<T> {
    definition: Map<String, Value>,
    variations: Vec<T>,
}

impl<T> ExperimentBuilder<T> {
    /// The variations' shares, which add up to 1.
    pub fn weights(self, weights: impl IntoIterator<Item = f64>) -> Self {
        self.set("weights", Value::from_iter(weights))
    }

    /// The share of users to include, from 0 to 1.
    pub fn coverage(self, coverage: f64) -> Self {
        self.set("coverage", coverage)
    }

    /// Includes only users who meet a GrowthBook condition.
    pub fn condition(self, condition: Value) -> Self {
        self.set("condition", condition)
    }

    /// The attribute to hash instead of `id`.
    pub fn hash_attribute(self, name: &str) -> Self {
        self.set("hashAttribute", name)
    }

    /// The version of the hash: 1 by default, or 2, which is free of bias between experiments.
    pub fn hash_version(self, version: u8) -> Self {
        self.set("hashVersion", version)
    }

    /// The variations' keys, under which sticky assignments are stored. By default their positions.
    pub fn variation_keys(self, keys: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.set("meta", Value::from_iter(keys.into_iter().map(|key| json!({"key": key.as_ref()}))))
    }

    /// Sets any other member of the specification's `Experiment`, such as `namespace` or `force`.
    pub fn set(mut self, member: &str, value: impl Into<Value>) -> Self {
        self.definition.insert(member.to_owned(), value.into());
        self
    }

    /// Compiles the experiment.
    pub fn build(mut self) -> Result<Experiment<T>, ParseError>
    where
        T: Serialize,
    {
        // A stored assignment names its variation by key, so without keys none would stick.
        let positions = (0..self.variations.len()).map(|index| json!({"key": index.to_string()}));
        self.definition.entry("meta").or_insert_with(|| positions.collect());
        let values = serde_json::to_value(&self.variations).map_err(malformed)?;
        self.definition.insert("variations".to_owned(), values);
        Experiment::compile(&self.definition.into(), self.variations)
    }
}

impl FlagSet {
    /// Runs an inline experiment. The set gives it saved groups, prerequisites and the type mode.
    pub fn run_experiment<'a, T>(
        &'a self,
        experiment: &'a Experiment<T>,
        context: &'a Context,
        inputs: &'a Inputs,
        observer: Option<&mut dyn Observer>,
    ) -> ExperimentResult<'a> {
        let Experiment { entry, trial, second, .. } = experiment;
        let trial = second.as_ref().filter(|_| self.header.hash_version == 2).unwrap_or(trial);
        let observer = observer.map(|observer| observer as &mut dyn Observer);
        let mut scope = Scope::new(self, entry, context, inputs, observer, Silent);
        run::run(entry, trial, None, &mut scope)
    }
}
