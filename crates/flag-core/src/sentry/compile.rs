use std::borrow::Cow;
use std::sync::OnceLock;

use serde_json::{Map, Value};

use super::{Action, Extras, Flag, IDENTITY, Rule, Shared, Tag, members, wire};
use crate::eval::wording::Wording;
use crate::json::wire::{filled, object};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::load::reach::Reach;
use crate::matching::js;
use crate::vendor::Body;
use crate::{Problem, ValueType};

pub(crate) fn compile(key: &str, source: &str, cx: &mut Compiler) -> serde_json::Result<Body> {
    let mut wire: wire::Flag = object(source)?;
    let at = At::Root.key("evaluation");
    let rules = wire.evaluation.iter_mut().enumerate().map(|(index, wire)| Rule {
        action: action(wire, at.index(index), cx),
        tags: tags(&wire.tags, cx),
        result: wire.result.take(),
        extras: Extras { payload: wire.payload.take().map(Box::new), tags: OnceLock::new() },
    });
    let rules: Box<[Rule]> = rules.collect();

    let mut reach = Reach::new();
    for (index, (rule, wire)) in rules.iter().zip(&wire.evaluation).enumerate() {
        let condition = Some(&wire.tags).filter(|tags| !tags.is_empty());
        reach.rule(index, condition, rule.action == Action::Match, at.index(index), cx);
    }
    drop(reach);

    let value_type = match wire.kind.as_deref() {
        Some("bool" | "boolean") => ValueType::Boolean,
        Some("number" | "rate") => ValueType::Number,
        Some("string") => ValueType::String,
        _ => ValueType::Null,
    };
    for (index, rule) in rules.iter().enumerate() {
        cx.check_served(&rule.result, value_type, at.index(index).key("result"));
    }
    let group = filled(&wire.group).unwrap_or(key);
    let shared = (group != key || !wire.tags.is_empty())
        .then(|| Box::new(Shared { group: group.into(), tags: tags(&wire.tags, cx) }));
    Ok(Body::Sentry(Flag { value_type, shared, rules }))
}

fn action(wire: &wire::Rule, at: At, cx: &mut Compiler) -> Action {
    match (wire.kind.as_deref().unwrap_or_default(), wire.percentage.as_f64()) {
        ("match", _) => return Action::Match,
        ("rollout", Some(percentage)) => {
            if !(0.0..=1.0).contains(&percentage) {
                let message = format!("the percentage {percentage} is not between 0 and 1");
                cx.report(Problem::Weights, at.key("percentage"), message);
            }
            return Action::Rollout(percentage);
        }
        ("rollout", None) => cx.report(Problem::Malformed, at, "a rollout needs a `percentage`"),
        (other, _) => {
            cx.report(
                Problem::UnknownOperator,
                at.key("type"),
                format!("unknown rule type {other:?}"),
            );
        }
    }
    Action::Skip
}

fn tags(tags: &Map<String, Value>, cx: &mut Compiler) -> Box<[Tag]> {
    let tag = |(name, value): (&String, &Value)| Tag {
        name: cx.attribute(name, IDENTITY),
        values: members(value)
            .map(|it| it.as_str().map_or_else(|| js::text(it).into(), Cow::from))
            .collect(),
        wording: Wording::new("matches", value),
    };
    tags.iter().map(tag).collect()
}
