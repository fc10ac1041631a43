//! A feature's rules, in order.

use serde_json::Value;

use super::bucketing::{self, in_range};
use super::condition::Subject;
use super::model::{Action, Feature, Filter, Parent, Rollout, Rule, Share};
use super::{ExperimentResult, run};
use crate::eval::evaluation::Detail;
use crate::eval::scope::{Mode, Scope};
use crate::eval::trail::{Answer, Stop};
use crate::matching::truth::Truth;
use crate::set::entry::{Entry, Kind, Reference};
use crate::{Check, Evaluation, Reason, vendor};

// With all of this in one function, the result is written once, straight to the caller.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn evaluate<'a>(
    entry: &'a Entry,
    feature: &'a Feature,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Evaluation<'a> {
    // An explanation lists every rule.
    if feature.index.is_some()
        && !scope.explains()
        && let Some(decided) = by_index(entry, feature, scope)
    {
        return decided;
    }
    for (index, rule) in feature.rules.iter().enumerate() {
        let decided = scope.rule(
            entry,
            index,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |scope| apply(entry, index, rule, scope),
        );
        if let Some(decided) = decided {
            return decided;
        }
    }
    Evaluation::new(entry, &feature.default, Reason::Default)
}

#[inline(never)]
fn by_index<'a>(
    entry: &'a Entry,
    feature: &'a Feature,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Option<Evaluation<'a>> {
    let mut candidates = feature.index.as_ref()?.candidates(scope)?;
    let decided =
        candidates.find_map(|index| apply(entry, index, feature.rules.get(index)?, scope));
    decided.or(Some(Evaluation::new(entry, &feature.default, Reason::Default)))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn apply<'a>(
    entry: &'a Entry,
    index: usize,
    rule: &'a Rule,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Option<Evaluation<'a>> {
    if let Some(extras) = &rule.extras {
        match prerequisites(&extras.parents, scope) {
            Ok(()) if extras.filters.is_empty() || pass_filters(&extras.filters, scope) => {}
            Ok(()) | Err(None) => return None,
            Err(Some(reason)) => return Some(Evaluation::new(entry, &Value::Null, reason)),
        }
    }
    match &rule.action {
        Action::Force { condition, rollout, value } => {
            let truth = condition.test_inline(Subject::User, scope);
            if !scope.admits(truth) {
                return None;
            }
            let reason = match rollout {
                None => Reason::TargetingMatch,
                Some(rollout) => in_rollout(rollout, scope).then_some(Reason::Split)?,
            };
            if let (Some(extras), Some(observer)) = (&rule.extras, &mut scope.observer) {
                for track in &extras.tracks {
                    observer.exposure(&ExperimentResult::tracked(entry, track));
                }
            }
            Some(Evaluation::new(entry, value, reason).by_rule(index))
        }
        Action::Experiment(trial) => {
            let result = run::run(entry, trial, trial.bandit(), scope);
            if !result.in_experiment() {
                return None;
            }
            if result.passthrough() {
                scope.note(false, "the variation passes the user on to the next rule");
                return None;
            }
            let decided = Evaluation::new(entry, result.value(), Reason::Split);
            Some(decided.by_rule(index).with_detail(Detail::Experiment(result)))
        }
        Action::Continue => None,
        Action::Unreadable => {
            scope.note(false, "the rule cannot be read");
            Some(Evaluation::new(entry, &Value::Null, Reason::Malformed))
        }
    }
}

/// An error with a reason ends the flag's evaluation; one without only skips the rule.
pub(super) fn prerequisites<'a>(
    parents: &'a [Parent],
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Result<(), Option<Reason>> {
    for parent in parents {
        let outcome = scope.step(
            |scope| {
                let Some(value) = value_of(&parent.flag, scope)? else {
                    scope
                        .note(false, "its value is unknown, since one of its rules passed a limit");
                    return Ok((&Value::Null, scope.admits(Truth::Unknown)));
                };
                let truth = parent.condition.test_inline(Subject::Parent(value), scope);
                Ok((value, scope.admits(truth)))
            },
            |outcome: &Result<_, Stop>| {
                let (value, passed) = outcome.unwrap_or((&Value::Null, false));
                (
                    passed,
                    Check::Prerequisite { key: parent.flag.key.to_string(), value: value.clone() },
                )
            },
        );
        match outcome {
            Ok((_, true)) => {}
            Ok((_, false)) => return Err(parent.gate.then_some(Reason::PrerequisiteFailed)),
            Err(Stop::Cycle) => return Err(Some(Reason::CyclicPrerequisite)),
            Err(Stop::TooDeep) => return Err(Some(Reason::TooDeep)),
        }
    }
    Ok(())
}

/// `None` if a limit of ours has left the value in doubt.
fn value_of<'a>(
    flag: &Reference,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Result<Option<&'a Value>, Stop> {
    let tell = |scope: &mut Scope<'a, '_, _>, evaluation: &Evaluation<'_>| {
        if let Some(observer) = &mut scope.observer {
            observer.prerequisite(&flag.key, evaluation);
        }
    };
    if let Some(forced) = scope.inputs.forced_value(&flag.key) {
        tell(scope, &Evaluation::overridden(None, forced));
        return Ok(Some(forced));
    }
    let Some(entry) = scope.resolve(Kind::Flag, flag) else {
        tell(scope, &Evaluation::without_value(Reason::FlagNotFound));
        return Ok(Some(&Value::Null));
    };
    if let Some(value) = entry.body.static_value() {
        tell(scope, &Evaluation::new(entry, value, Reason::Static));
        return Ok(Some(value));
    }
    let answer = scope.follow(entry, 0, 1, |scope| {
        let undecided = scope.undecided_rules;
        let evaluation = vendor::evaluate(entry, scope);
        tell(scope, &evaluation);
        match evaluation.reason() {
            Reason::CyclicPrerequisite => Err(Stop::Cycle),
            Reason::TooDeep => Err(Stop::TooDeep),
            _ if scope.undecided_rules != undecided => Ok(Answer::Truth(Truth::Unknown)),
            _ => Ok(Answer::Value(evaluation.value())),
        }
    });
    Ok(if let Answer::Value(value) = answer? { Some(value) } else { None })
}

#[inline(never)]
pub(super) fn pass_filters<'a>(
    filters: &'a [Filter],
    scope: &mut Scope<'a, '_, impl Mode>,
) -> bool {
    filters.iter().all(|filter| {
        let (_, key) = filter.bucketer.identify(scope);
        let bucket = key.and_then(|key| filter.bucketer.seed.bucket(key));
        let ranges = filter.ranges.iter().copied();
        let passed =
            bucket.is_some_and(|bucket| bucketing::choose(bucket, ranges.clone()).is_some());
        scope.record(passed, || bucketing::check("filter", key, bucket, ranges))
    })
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn in_rollout<'a>(rollout: &'a Rollout, scope: &mut Scope<'a, '_, impl Mode>) -> bool {
    let (_, key) = rollout.bucketer.identify(scope);
    let bucket = key.and_then(|key| rollout.bucketer.seed.bucket(key));
    let range = match rollout.share {
        Share::Range(range) => range,
        Share::Coverage(coverage) => (0.0, coverage),
        Share::Nobody => (0.0, 0.0),
    };
    let inclusive = matches!(rollout.share, Share::Coverage(_)) && !scope.set.header.strict_types;
    let passed = bucket.is_some_and(|n| in_range(n, range) | (inclusive & (n == range.1)));
    scope.record(passed, || bucketing::check("rollout", key, bucket, [range]))
}
