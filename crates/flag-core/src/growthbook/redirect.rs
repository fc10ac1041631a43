//! URL redirect experiments, from a payload's `experiments`.

use url::Url;

use super::url_target::is_targeted;
use super::{ExperimentResult, run};
use crate::eval::scope::{Scope, Silent};
use crate::set::entry::{Entry, Kind};
use crate::vendor::Body;
use crate::{Context, FlagSet, Inputs, Observer};

/// Where a redirect experiment sends a user.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Redirect<'a> {
    /// The destination, with the original query merged in if the experiment asks for that.
    pub url: String,
    /// The experiment's result.
    pub result: ExperimentResult<'a>,
}

impl FlagSet {
    /// Runs the payload's redirect experiments for [`Inputs::url`]. The first that takes the user
    /// decides; its variation may be to stay.
    pub fn redirect<'a>(
        &'a self,
        context: &'a Context,
        inputs: &'a Inputs,
        mut observer: Option<&mut dyn Observer>,
    ) -> Option<Redirect<'a>> {
        let (entry, result, extras, targets) = self.experiments().find_map(|entry| {
            let Body::Experiment(trial) = &entry.body else { return None };
            let extras = trial.extras.as_deref().filter(|extras| !extras.manual)?;
            let targets = extras.url_targets.as_deref()?;
            trial
                .variations
                .iter()
                .find(|variation| variation.value.get("urlRedirect").is_some())?;
            let observer = observer.as_mut().map(|observer| &mut **observer as &mut dyn Observer);
            let mut scope = Scope::new(self, entry, context, inputs, observer, Silent);
            // SDK 2 follows an experiment's bandit, and SDK 1 only a rule's.
            let bandit = trial.bandit().filter(|_| self.header.strict_types);
            let result = run::run(entry, trial, bandit, &mut scope);
            result.in_experiment().then_some((entry, result, extras, targets))
        })?;
        let destination =
            result.value().get("urlRedirect")?.as_str().filter(|url| !url.is_empty())?;
        let original = inputs.url.as_deref().filter(|_| extras.persist_query_string);
        let merged = original.and_then(|original| merge_queries(original, destination));
        let url = merged.unwrap_or_else(|| destination.to_owned());
        // A destination that is itself targeted would redirect for ever.
        let mut scope = Scope::new(self, entry, context, inputs, None, Silent);
        (!is_targeted(&url, targets, &mut scope)).holds().then_some(Redirect { url, result })
    }

    /// The payload's `experiments`, in order.
    pub(super) fn experiments(&self) -> impl Iterator<Item = &Entry> {
        let table = self.tables.get(Kind::Experiment);
        (0..table.len())
            .filter_map(|n| table.slot(itoa::Buffer::new().format(n)))
            .map(|s| &*s.entry)
    }
}

fn merge_queries(original: &str, destination: &str) -> Option<String> {
    let (original, mut destination) = (Url::parse(original).ok()?, Url::parse(destination).ok()?);
    let mut taken: crate::matching::Set<String> =
        destination.query_pairs().map(|(name, _)| name.into_owned()).collect();
    for (name, value) in original.query_pairs() {
        if taken.insert(name.to_string()) {
            destination.query_pairs_mut().append_pair(&name, &value);
        }
    }
    Some(destination.into())
}
