//! A flag's rules in plain words.

use super::{Action, Flag, IDENTITY, Tag};
use crate::RuleKind;
use crate::matching::path::Path;
use crate::rules::attribute::{AttributeUse, Wants};
use crate::rules::words;
use crate::rules::writer::Writer;

pub(crate) fn describe(flag: &Flag, out: &mut Writer<'_>) {
    let shared = flag.shared.as_ref().map_or(&[][..], |shared| &shared.tags);
    for (index, rule) in flag.rules.iter().enumerate() {
        for tag in shared.iter().chain(&rule.tags) {
            out.test(AttributeUse::tested(&tag.name, wants(tag)), &tag.wording);
        }
        let mut kind = RuleKind::Targeting;
        match rule.action {
            Action::Match => {}
            Action::Skip => out.line("nobody, since the rule cannot be read"),
            Action::Rollout(percentage) => {
                let id = AttributeUse::hashed(&Path::flat(IDENTITY, IDENTITY));
                let share = percentage.clamp(0.0, 1.0);
                let literal = out.set.header.literal_sentry_rollouts;
                let range = if literal { (share, 1.0) } else { (0.0, share) };
                out.share(id.or_else(&["stickyId"]).or_else(&["deviceId"]), &[range]);
                kind = RuleKind::Rollout;
            }
        }
        out.end_rule((index, None), kind, words::value(&rule.result));
    }
}

/// Tags compare as text, so a number is met only by text that is written in the same way.
fn wants(tag: &Tag) -> Wants {
    let (_, operand) = tag.wording.parts();
    let values = operand.as_array().map_or(std::slice::from_ref(&operand), Vec::as_slice);
    match Wants::of_list(values) {
        Wants::Number => Wants::Numeric,
        _ => Wants::as_text_against(values),
    }
}
