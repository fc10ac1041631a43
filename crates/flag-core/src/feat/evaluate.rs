use serde_json::Value;

use super::{Condition, Flag, Groups, Rollout, Serve, Served, bucketing};
use crate::eval::evaluation::Detail;
use crate::eval::scope::{Mode, Scope};
use crate::eval::trail::Answer;
use crate::matching::js;
use crate::matching::truth::Truth;
use crate::set::entry::{Entry, Kind, Reference};
use crate::vendor::Body;
use crate::{Check, Evaluation, Reason};

pub(crate) fn evaluate<'a>(
    entry: &'a Entry,
    flag: &'a Flag,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Evaluation<'a> {
    let result = |(served, reason): (Served, Reason)| match served
        .and_then(|index| flag.variations.get(index as usize))
    {
        Some((id, value)) => {
            Evaluation::new(entry, value, reason).with_detail(Detail::Variation(id))
        }
        None => Evaluation::new(entry, &Value::Null, Reason::Malformed),
    };
    if !flag.enabled {
        scope.note(false, "the flag is switched off or archived");
        return result((flag.off, Reason::Disabled));
    }
    if let Some(served) = target(flag, scope) {
        return result((served, Reason::TargetingMatch));
    }
    for (index, rule) in flag.rules.iter().enumerate() {
        let decided = scope.rule(entry, index, |scope| {
            any_group(&rule.groups, scope).holds().then_some(())?;
            serve(flag, &rule.serve, Reason::TargetingMatch, scope)
        });
        if let Some(decided) = decided {
            return result(decided).by_rule(index);
        }
    }
    let plain = flag.rules.is_empty() && flag.targets.is_empty();
    let reason = if plain { Reason::Static } else { Reason::Default };
    result(serve(flag, &flag.default, reason, scope).unwrap_or((flag.off, Reason::Default)))
}

#[inline]
fn target(flag: &Flag, scope: &mut Scope<'_, '_, impl Mode>) -> Option<Served> {
    let hits = flag.targets.iter().filter_map(|targets| {
        let mut spare = None;
        let key = targets.key.get(scope, &mut spare);
        let hit = key.and_then(|key| targets.by_key.get(key.as_str()?));
        scope.record(hit.is_some(), || Check::Condition {
            attribute: targets.key.text(),
            operator: "is among".to_owned(),
            expected: format!("{} individual targets", targets.by_key.len()).into(),
            actual: key.cloned(),
            words: format!("{} is among the individual targets", targets.key.text()),
        });
        hit
    });
    hits.min().map(|(_, served)| *served)
}

#[inline]
fn serve(
    flag: &Flag,
    serve: &Serve,
    reason: Reason,
    scope: &mut Scope<'_, '_, impl Mode>,
) -> Option<(Served, Reason)> {
    match serve {
        Serve::Variation(served) => Some((*served, reason)),
        Serve::Rollout(rollout) => Some((roll_out(flag, rollout, scope)?, Reason::Split)),
        Serve::Nothing => None,
    }
}

fn roll_out(
    flag: &Flag,
    rollout: &Rollout,
    scope: &mut Scope<'_, '_, impl Mode>,
) -> Option<Served> {
    let mut spare = None;
    let key = rollout.key.get(scope, &mut spare).filter(|key| js::truthy(key));
    let bucket = key.map(|key| js::with_text(key, |key| bucketing::bucket(&flag.hash_prefix, key)));
    let share = bucket.and_then(|bucket| {
        rollout.shares.iter().find(|(total, _)| bucket < *total).or(rollout.shares.last())
    });
    scope.record(share.is_some(), || {
        let ends = rollout.shares.iter().map(|(total, _)| *total);
        let ranges = std::iter::once(0.0).chain(ends.clone()).zip(ends).collect();
        Check::Bucket {
            purpose: "rollout",
            key: key.map(js::text),
            bucket,
            ranges,
            scale: bucketing::BUCKETS as f64,
        }
    });
    share.map(|(_, served)| *served)
}

fn any_group(groups: &Groups, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
    let all = |group: &[Condition], scope: &mut Scope<_>| Truth::all(group, |c| test(c, scope));
    let any =
        |scope: &mut Scope<_>| Truth::any(groups, |g| scope.test(|s| all(g, s), || Check::All));
    scope.test(any, || Check::Any)
}

#[inline]
fn test(condition: &Condition, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
    match condition {
        Condition::Attribute { path, operator, wording } => {
            let mut spare = None;
            let actual = path.get(scope, &mut spare);
            scope.test(|scope| operator.test(actual, scope), || wording.check(path.text(), actual))
        }
        Condition::Segments { any_of, negated } => {
            let any = |scope: &mut Scope<_>| {
                scope.test(|s| Truth::any(any_of, |segment| in_segment(segment, s)), || Check::Any)
            };
            if *negated { scope.test(|scope| !any(scope), || Check::Not) } else { any(scope) }
        }
    }
}

/// Within a cycle the answer is unknown, so that no negation there can turn it into a match. The
/// segment at which the cycle closes then does not match.
fn in_segment(segment: &Reference, scope: &mut Scope<'_, '_, impl Mode>) -> Truth {
    let run = |scope: &mut Scope<_>| {
        let Some(entry) = scope.resolve(Kind::Segment, segment) else {
            return scope.note(false, "the segment does not exist").into();
        };
        let Body::Segment(segment) = &entry.body else { return Truth::Unknown };
        let answer = scope.follow(entry, 0, 1, |scope| {
            let truth = any_group(&segment.0, scope);
            Ok(Answer::Truth(if scope.trail.closes_cycle() { truth.holds().into() } else { truth }))
        });
        if let Ok(Answer::Truth(truth)) = answer { truth } else { Truth::Unknown }
    };
    scope.test(run, || Check::Segment { key: segment.key.to_string() })
}
