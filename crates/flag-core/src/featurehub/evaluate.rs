use serde_json::Value;
use smallvec::SmallVec;

use super::{Attribute, Feature, Percentage, Strategy, bucketing};
use crate::eval::scope::{Mode, Scope};
use crate::matching::scratch::Scratch;
use crate::set::entry::Entry;
use crate::{Check, Evaluation, Reason};

/// How much of the range the strategies so far have taken, for each key's hash.
type Taken = SmallVec<[(u32, f64); 8]>;

pub(crate) fn evaluate<'a>(
    entry: &'a Entry,
    feature: &'a Feature,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Evaluation<'a> {
    let mut taken = Taken::new();
    for (index, strategy) in feature.strategies.iter().enumerate() {
        let decided = scope.rule(entry, index, |scope| {
            let reason = match &strategy.percentage {
                Some(share) => {
                    within(share, strategy, feature, &mut taken, scope).then_some(Reason::Split)
                }
                None => (!strategy.attributes.is_empty()).then_some(Reason::TargetingMatch),
            };
            reason.filter(|_| strategy.attributes.iter().all(|attribute| holds(attribute, scope)))
        });
        if let Some(reason) = decided {
            return Evaluation::new(entry, &strategy.value, reason).by_rule(index);
        }
    }
    Evaluation::new(entry, &feature.value, Reason::Default)
}

fn within(
    percentage: &Percentage,
    strategy: &Strategy,
    feature: &Feature,
    taken: &mut Taken,
    scope: &mut Scope<'_, '_, impl Mode>,
) -> bool {
    let check = |key, bucket, limit| Check::Bucket {
        purpose: "percentage",
        key,
        bucket,
        ranges: vec![(0.0, limit)],
        scale: bucketing::BUCKETS,
    };
    let mut text = Scratch::new();
    if !bucketing::write_key(&percentage.key, scope, &mut text) {
        return scope.record(false, || check(None, None, percentage.share));
    }
    let key_length = text.as_str().len();
    text.push_str(&feature.id);
    let hash = bucketing::hash(text.as_str());

    // Only strategies without attributes share the range; the others start from 0 and add nothing.
    let mut limit = percentage.share;
    if strategy.attributes.is_empty() {
        match taken.iter_mut().find(|(key, _)| *key == hash) {
            Some((_, total)) => {
                *total += limit;
                limit = *total;
            }
            None => taken.push((hash, limit)),
        }
    }
    let bucket = bucketing::bucket(hash);
    scope.record(bucket <= limit, || {
        check(text.as_str().get(..key_length).map(str::to_owned), Some(bucket), limit)
    })
}

#[inline]
fn holds(attribute: &Attribute, scope: &mut Scope<'_, '_, impl Mode>) -> bool {
    let now;
    let mut actual = scope.attribute(&attribute.field);
    if attribute.is_now && actual.is_none_or(Value::is_null) {
        now = scope.inputs.now().map(Value::from);
        actual = now.as_ref();
    }
    let any_value = |scope: &mut Scope<_>| {
        actual.is_some_and(|actual| {
            bucketing::values(actual).any(|value| attribute.matcher.matches(value, scope))
        })
    };
    let check =
        || attribute.wording.check_in_words(attribute.words(), attribute.field.text(), actual);
    scope.step(any_value, |holds| (*holds, check()))
}
