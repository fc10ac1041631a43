//! One experiment, step by step, in the order of GrowthBook's JavaScript SDK.

use serde_json::Value;

use super::ExperimentResult;
use super::bucketing::{self, in_range};
use super::condition::Subject;
use super::evaluate::{pass_filters, prerequisites};
use super::model::{BanditUse, Leaf, Trial, TrialExtras};
use super::sticky::{self, Stored};
use super::url_target::{is_targeted, query_override};
use super::wire::Range;
use crate::eval::scope::{Mode, Scope};
use crate::set::entry::{Entry, Kind};
use crate::vendor::Body;
use crate::{Check, Inputs, Observer};

/// How a user came to a variation, or did not.
#[derive(Clone, Copy)]
pub(super) enum Enrolment {
    Out,
    Blocked,
    Forced(usize),
    Hashed { index: usize, bucket: f64, sticky: bool },
}

/// `bandit` is the trial's own, where the JavaScript SDK follows that.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn run<'a>(
    entry: &'a Entry,
    trial: &'a Trial,
    bandit: Option<&BanditUse>,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> ExperimentResult<'a> {
    let (attribute, key) = trial.bucketer.identify(scope);
    let leaf = bandit.and_then(|bandit| leaf(bandit, scope));
    let enrolment = enrol(trial, key, leaf, scope);
    let result = ExperimentResult::new(entry, trial, attribute, key, leaf, enrolment);
    if let Some(observer) = &mut scope.observer {
        report(trial, result, scope.inputs, *observer);
    }
    result
}

#[inline(never)]
fn report(
    trial: &Trial,
    result: ExperimentResult<'_>,
    inputs: &Inputs,
    observer: &mut dyn Observer,
) {
    if result.hash_used() && result.in_experiment() {
        if let Some(new) = sticky::to_save(trial, &result, inputs) {
            observer.assignment(new);
        }
        observer.exposure(&result);
    }
    observer.experiment(&result);
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn enrol<'a>(
    trial: &'a Trial,
    key: Option<&'a Value>,
    leaf: Option<&'a Leaf>,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Enrolment {
    let (inputs, extras) = (scope.inputs, trial.extras.as_deref());
    if let Some(settled) = before_hashing(trial, scope) {
        return settled;
    }
    let Some(key) = key else {
        scope.record(false, || bucketing::check("experiment", None, None, []));
        return Enrolment::Out;
    };
    let stored = sticky::stored(trial, scope);
    if !matches!(stored, Stored::Variation(_)) && !is_eligible(trial, key, scope) {
        return Enrolment::Out;
    }
    let Some(bucket) = trial.bucketer.seed.bucket(key) else {
        return out(scope, "the hash version is unknown");
    };
    let index = match stored {
        Stored::Blocked => {
            scope.note(false, "the user has a sticky assignment from a blocked version");
            return Enrolment::Blocked;
        }
        Stored::Variation(index) => {
            scope.note(true, "the user has a sticky assignment").then_some(index)
        }
        Stored::Nothing => {
            let coverage = trial.bandit().and_then(|bandit| bandit.coverage);
            match leaf.and_then(|leaf| leaf.weights.as_deref()).zip(coverage) {
                Some((weights, coverage)) => {
                    let ranges = bucketing::ranges(trial.variations.len(), coverage, weights);
                    choose(key, bucket, ranges, scope)
                }
                None => choose(key, bucket, trial.ranges.iter().copied(), scope),
            }
        }
    };
    match (index, extras.and_then(|extras| extras.force)) {
        (None, _) => Enrolment::Out,
        (_, Some(index)) => forced(scope, index, "the experiment forces a variation"),
        _ if inputs.qa_mode => out(scope, "QA mode is on"),
        _ if extras.is_some_and(|extras| extras.stopped) => out(scope, "the experiment is stopped"),
        (Some(index), None) => {
            Enrolment::Hashed { index, bucket, sticky: matches!(stored, Stored::Variation(_)) }
        }
    }
}

/// The switches and overrides that settle the matter whoever the user is.
#[inline]
fn before_hashing(trial: &Trial, scope: &mut Scope<'_, '_, impl Mode>) -> Option<Enrolment> {
    let (inputs, extras) = (scope.inputs, trial.extras.as_deref());
    let (count, url) = (trial.variations.len(), inputs.url.as_deref());
    let targets = extras.and_then(|extras| extras.url_targets.as_deref());
    Some(if count < 2 {
        out(scope, "the experiment has fewer than two variations")
    } else if inputs.experiments_off {
        out(scope, "experiments are switched off")
    } else if targets
        .is_some_and(|targets| !is_targeted(url.unwrap_or_default(), targets, scope).holds())
    {
        out(scope, "the URL is not targeted")
    } else if let Some(index) = url.and_then(|url| query_override(&trial.key, url, count)) {
        forced(scope, index, "the URL's query forces a variation")
    } else if let Some(index) = inputs.forced_variations.get(&*trial.key) {
        forced(scope, *index, "the application forces a variation")
    } else if extras.is_some_and(|extras| extras.inactive) {
        out(scope, "the experiment is not active")
    } else {
        return None;
    })
}

#[inline]
fn is_eligible<'a>(trial: &'a Trial, key: &Value, scope: &mut Scope<'a, '_, impl Mode>) -> bool {
    let extras = trial.extras.as_deref();
    extras.is_none_or(|extras| {
        pass_filters(&extras.filters, scope) && in_namespace(extras, key, scope)
    }) && {
        let truth = trial.condition.test(Subject::User, scope);
        scope.admits(truth)
    } && extras.is_none_or(|extras| prerequisites(&extras.parents, scope).is_ok())
}

fn in_namespace(extras: &TrialExtras, key: &Value, scope: &mut Scope<'_, '_, impl Mode>) -> bool {
    let Some((seed, range)) = &extras.namespace else { return true };
    let bucket = seed.bucket(key);
    let passed = bucket.is_some_and(|bucket| in_range(bucket, *range));
    scope.record(passed, || bucketing::check("namespace", Some(key), bucket, [*range]))
}

#[inline]
fn choose(
    key: &Value,
    bucket: f64,
    ranges: impl Iterator<Item = Range> + Clone,
    scope: &mut Scope<'_, '_, impl Mode>,
) -> Option<usize> {
    let index = bucketing::choose(bucket, ranges.clone());
    scope.record(index.is_some(), || {
        bucketing::check("experiment", Some(key), Some(bucket), ranges)
    });
    index
}

/// The bandit's first leaf that takes the user. A bandit that is missing has no leaf at all.
fn leaf<'a>(bandit: &BanditUse, scope: &mut Scope<'a, '_, impl Mode>) -> Option<&'a Leaf> {
    let Body::Bandit(bandit) = &scope.resolve(Kind::Bandit, &bandit.bandit)?.body else {
        return None;
    };
    let taken = bandit.leaves.iter().find(|(condition, leaf)| {
        let describe = || Check::Note { text: format!("bandit leaf {}", leaf.id) };
        scope.test(|scope| condition.test(Subject::User, scope), describe).holds()
    });
    Some(taken.map_or(&bandit.fallback, |(_, leaf)| leaf))
}

fn out(scope: &mut Scope<'_, '_, impl Mode>, why: &'static str) -> Enrolment {
    scope.note(false, why);
    Enrolment::Out
}

fn forced(scope: &mut Scope<'_, '_, impl Mode>, index: usize, why: &'static str) -> Enrolment {
    scope.note(true, why);
    Enrolment::Forced(index)
}
