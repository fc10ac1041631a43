use serde_json::Value;

use super::{Action, Flag, Tag, bucketing, members};
use crate::eval::evaluation::Detail;
use crate::eval::scope::{Mode, Scope};
use crate::matching::js;
use crate::set::entry::Entry;
use crate::{Check, Evaluation, Reason};

pub(crate) fn evaluate<'a>(
    entry: &'a Entry,
    flag: &'a Flag,
    scope: &mut Scope<'a, '_, impl Mode>,
) -> Evaluation<'a> {
    let shared = flag.shared.as_deref();
    let rules = if shared.is_none_or(|it| all_match(&it.tags, scope)) { &*flag.rules } else { &[] };
    let group = || shared.map_or(&*entry.key, |shared| &shared.group);
    let mut rolled = None;
    for (index, rule) in rules.iter().enumerate() {
        let decided = scope.rule(entry, index, |scope| match rule.action {
            Action::Match => all_match(&rule.tags, scope).then_some(Reason::TargetingMatch),
            Action::Rollout(percentage) => (all_match(&rule.tags, scope)
                && in_rollout(group(), percentage, &mut rolled, scope))
            .then_some(Reason::Split),
            Action::Skip => {
                scope.note(false, "the rule is of an unknown type, or malformed");
                None
            }
        });
        if let Some(reason) = decided {
            let decided = Evaluation::new(entry, &rule.result, reason).by_rule(index);
            return decided.with_detail(Detail::Sentry(&rule.extras));
        }
    }
    Evaluation::new(entry, &Value::Null, Reason::Default)
}

#[inline]
fn all_match(tags: &[Tag], scope: &mut Scope<'_, '_, impl Mode>) -> bool {
    tags.iter().all(|tag| {
        let actual = scope.attribute(&tag.name);
        let listed = |value| js::with_text(value, |text| tag.values.contains(text));
        let matched = match actual {
            Some(Value::String(text)) => tag.values.contains(text),
            other => other.is_some_and(|actual| members(actual).any(listed)),
        };
        scope.record(matched, || tag.wording.check(tag.name.text(), actual))
    })
}

fn in_rollout(
    group: &str,
    percentage: f64,
    rolled: &mut Option<f64>,
    scope: &mut Scope<'_, '_, impl Mode>,
) -> bool {
    let id = bucketing::sticky_id(scope);
    let roll = id.map(|id| *rolled.get_or_insert_with(|| bucketing::roll(group, id)));
    let literal = scope.set.header.literal_sentry_rollouts;
    scope.record(roll.is_some_and(|roll| (roll < percentage) != literal), || Check::Bucket {
        purpose: "rollout",
        key: id.map(js::text),
        bucket: roll,
        scale: 1.0,
        ranges: vec![if literal { (percentage, 1.0) } else { (0.0, percentage) }],
    })
}
