//! A feature's strategies in plain words.

use super::bucketing::BUCKETS;
use super::{Attribute, Feature, IDENTITY, Percentage};
use crate::RuleKind;
use crate::matching::path::Path;
use crate::rules::attribute::AttributeUse;
use crate::rules::words;
use crate::rules::writer::Writer;

pub(crate) fn describe(feature: &Feature, out: &mut Writer<'_>) {
    for (index, strategy) in feature.strategies.iter().enumerate() {
        for attribute in &strategy.attributes {
            out.line(attribute.words());
            if !attribute.is_now {
                let (_, values) = attribute.wording.parts();
                let wants = attribute.matcher.wants(values.as_array().map_or(&[], Vec::as_slice));
                out.reads(AttributeUse::tested(&attribute.field, wants));
            }
        }
        let mut kind = RuleKind::Targeting;
        if let Some(percentage) = &strategy.percentage {
            share(percentage, out);
            kind = RuleKind::Rollout;
        } else if strategy.attributes.is_empty() {
            out.line("nobody");
        }
        out.end_rule((index, strategy.id.as_deref()), kind, words::value(&strategy.value));
    }
}

impl Attribute {
    pub(super) fn words(&self) -> String {
        let (operator, operand) = self.wording.parts();
        // These two search only in strings. For other types they mean equality.
        let operator = match operator {
            "INCLUDES" if !self.matcher.searches_text() => "EQUALS",
            "EXCLUDES" if !self.matcher.searches_text() => "NOT_EQUALS",
            other => other,
        };
        words::sentence(&self.field.text(), operator, &operand)
    }
}

fn share(Percentage { share, key }: &Percentage, out: &mut Writer<'_>) {
    let share = (share / BUCKETS).clamp(0.0, 1.0);
    if key.is_empty() {
        let id = AttributeUse::hashed(&Path::flat(IDENTITY, IDENTITY)).or_else(&["session"]);
        return out.share(id, &[(0.0, share)]);
    }
    let names: Vec<_> = key.iter().map(|path| path.text()).collect();
    out.line(format!("{} of users, chosen by {}", words::percent(share), names.join(" and ")));
    for path in key {
        out.reads(AttributeUse::hashed(path));
    }
}
