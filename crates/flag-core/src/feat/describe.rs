//! A flag's targets and rules in plain words.

use std::collections::BTreeMap;

use serde_json::Value;

use super::bucketing::BUCKETS;
use super::{Condition, Flag, Groups, Serve, Served, Targets};
use crate::RuleKind;
use crate::eval::wording::Wording;
use crate::rules::attribute::Wants;
use crate::rules::words;
use crate::rules::writer::Writer;
use crate::set::entry::{Kind, Reference};
use crate::vendor::Body;

pub(crate) fn describe<'a>(flag: &'a Flag, out: &mut Writer<'a>) {
    if !flag.enabled {
        return out.end_titled(
            "switched off".to_owned(),
            RuleKind::Targeting,
            value(flag, flag.off),
        );
    }
    for targets in &flag.targets {
        individuals(flag, targets, out);
    }
    for (index, rule) in flag.rules.iter().enumerate() {
        groups(&rule.groups, out);
        let (kind, outcome) = serving(flag, &rule.serve, out);
        out.end_rule((index, rule.id.as_deref()), kind, outcome);
    }
    if let Serve::Rollout(_) = flag.default {
        let (kind, outcome) = serving(flag, &flag.default, out);
        out.end_titled("the default".to_owned(), kind, outcome);
    }
}

fn value(flag: &Flag, served: Served) -> String {
    let variation = served.and_then(|index| flag.variations.get(index as usize));
    words::value(variation.map_or(&Value::Null, |(_, value)| value))
}

fn individuals(flag: &Flag, targets: &Targets, out: &mut Writer<'_>) {
    let mut by_variation = BTreeMap::<Served, BTreeMap<u32, Value>>::new();
    for (key, (position, served)) in &targets.by_key {
        by_variation.entry(*served).or_default().insert(*position, Value::from(&**key));
    }
    for (served, keys) in by_variation {
        let wording = Wording::of_list("is_one_of", &Vec::from_iter(keys.into_values()));
        out.test(targets.key.attribute(Wants::Text), &wording);
        out.end_titled(
            "the list of individual targets".to_owned(),
            RuleKind::Targeting,
            value(flag, served),
        );
    }
}

fn serving(flag: &Flag, serve: &Serve, out: &mut Writer<'_>) -> (RuleKind, String) {
    let rollout = match serve {
        Serve::Variation(served) => return (RuleKind::Targeting, value(flag, *served)),
        Serve::Nothing => return (RuleKind::Targeting, "nothing from this rule".to_owned()),
        Serve::Rollout(rollout) => rollout,
    };
    let (mut shares, mut before) = (Vec::new(), 0.0);
    for (total, served) in &rollout.shares {
        let share = words::percent((total - before) / BUCKETS as f64);
        shares.push(format!("{} for {share}", value(flag, *served)));
        before = *total;
    }
    out.reads(rollout.key.attribute(Wants::Anything).into_hashed());
    (RuleKind::Rollout, format!("{}, chosen by {}", shares.join(", "), rollout.key.text()))
}

fn groups<'a>(groups: &'a Groups, out: &mut Writer<'a>) {
    out.any_of(
        groups,
        |group| group.len(),
        |group, out| {
            for it in group {
                condition(it, out);
            }
        },
    );
}

fn condition<'a>(condition: &'a Condition, out: &mut Writer<'a>) {
    match condition {
        Condition::Attribute { path, operator, wording } => {
            let (_, operands) = wording.parts();
            let wants = operator.wants(operands.as_array().map_or(&[], Vec::as_slice));
            out.test(path.attribute(wants), wording);
        }
        Condition::Segments { any_of, negated: false } => out.any_of(any_of, |_| 1, segment),
        Condition::Segments { any_of, negated: true } => {
            out.under("not", |out| out.any_of(any_of, |_| 1, segment));
        }
    }
}

fn segment<'a>(reference: &'a Reference, out: &mut Writer<'a>) {
    out.refer(format!("in {:?}", reference.key), (Kind::Segment, reference), |body, out| {
        if let Body::Segment(segment) = body {
            groups(&segment.0, out);
        }
    });
}
