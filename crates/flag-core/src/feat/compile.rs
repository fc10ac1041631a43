use serde::de::Error;
use serde_json::Value;

use super::bucketing::BUCKETS;
use super::kinds::KindPath;
use super::operator::Operator;
use super::{Condition, Flag, Rollout, Rule, Segment, Serve, Served, Targets, mistakes, wire};
use crate::Problem;
use crate::eval::wording::Wording;
use crate::json::wire::{Text, filled, object};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::load::reach::Reach;
use crate::matching::Map;
use crate::set::entry::Kind;
use crate::vendor::Body;

pub(crate) fn compile(
    kind: Kind,
    key: &str,
    source: &str,
    cx: &mut Compiler,
) -> serde_json::Result<Body> {
    if kind == Kind::Flag {
        return Ok(Body::Feat(Box::new(flag(key, object(source)?, cx)?)));
    }
    let (wire, at) = (object::<wire::Segment>(source)?, At::Root.key("rules"));
    let rules = wire.rules.iter().enumerate();
    let groups = rules.flat_map(|(index, rule)| groups(rule, at.index(index), cx));
    Ok(Body::Segment(Segment(groups.collect())))
}

fn flag(key: &str, mut wire: wire::Flag, cx: &mut Compiler) -> serde_json::Result<Flag> {
    let variations = wire.variations.take().ok_or_else(|| Error::missing_field("variations"))?;
    let environments = At::Root.key("environments");
    let (state, at) = match &wire.environments {
        None => (&wire, At::Root),
        Some(states) => {
            let wanted = cx.environment.as_deref().unwrap_or_default();
            let only = states.first_key_value().filter(|_| wanted.is_empty() && states.len() == 1);
            let (name, state) = states.get_key_value(wanted).or(only).ok_or_else(|| {
                Error::custom(format_args!("it has no state for the environment {wanted:?}"))
            })?;
            (state, environments.key(name))
        }
    };
    // Of two variations with one id, the first counts.
    let ids = variations.iter().enumerate().rev().map(|(i, v)| (&*v.id, i as u32)).collect();
    mistakes::check_variations(&variations, &ids, wire.value_type.as_deref(), cx);
    let mut linker = Linker { ids, cx, is_complete: wire.value_type.is_some() };
    let (salt, key) =
        (wire.salt.as_deref().unwrap_or_default(), wire.key.as_deref().unwrap_or(key));
    let off = state.off_variation_id.as_deref().unwrap_or_default();
    let default = Serving {
        variation: (&state.default_variation_id, "defaultVariationId"),
        rollout: (&state.default_rollout, "defaultRollout"),
        kind: &state.default_bucketing_context_kind_key,
    };
    let mut flag = Flag {
        enabled: state.is_enabled == Some(true) && wire.archived != Some(true),
        hash_prefix: [salt, ".", key, "."].concat().into(),
        off: linker.variation(off, at.key("offVariationId")),
        targets: linker.targets(&state.targets, at.key("targets")),
        rules: linker.rules(&state.rules, at.key("rules")),
        default: linker.serve(default, at),
        variations: Box::default(),
    };
    drop(linker);
    flag.variations = variations.into_iter().map(|v| (Box::from(&*v.id), v.value)).collect();
    if wire.value_type.is_none() {
        mistakes::check_against_default(&flag, cx);
    }
    Ok(flag)
}

/// What a rule or a flag's default serves, with the names of the members that say so.
struct Serving<'w, 'a> {
    variation: (&'w Option<Text<'a>>, &'static str),
    rollout: (&'w Option<wire::Rollout<'a>>, &'static str),
    /// The documented shape has the bucketing kind beside the rollout and not in it.
    kind: &'w Option<Text<'a>>,
}

/// Compiles the parts of a flag that name its variations.
struct Linker<'a> {
    ids: Map<&'a str, u32>,
    cx: &'a mut Compiler,
    /// Whether the flag states its type, as feat's own do. One written by hand can leave out more.
    is_complete: bool,
}

impl Linker<'_> {
    fn variation(&mut self, id: &str, at: At) -> Served {
        let index = self.ids.get(id).copied();
        if index.is_none() {
            let message = format!("the variation {id:?} does not exist");
            self.cx.report(Problem::DanglingReference, at, message);
        }
        index
    }

    fn targets(&mut self, targets: &[wire::Target], at: At) -> Box<[Targets]> {
        let mut kinds = std::collections::BTreeMap::<&str, Map<_, _>>::new();
        for (index, target) in targets.iter().enumerate() {
            let served = self.variation(&target.variation_id, at.index(index));
            mistakes::check_kind(&target.context_kind_key, at.index(index), self.cx);
            let of_kind = kinds.entry(&target.context_kind_key).or_default();
            of_kind.entry(Box::from(&*target.context_key)).or_insert((index as u32, served));
        }
        let targets = |(kind, by_key)| Targets { key: KindPath::key_of(kind, self.cx), by_key };
        kinds.into_iter().map(targets).collect()
    }

    fn rules(&mut self, rules: &[wire::Rule], at: At) -> Box<[Rule]> {
        let mut ordered: Vec<_> = rules.iter().enumerate().collect();
        if self.cx.environment.is_some() {
            let position = |rule: &wire::Rule| rule.position.unwrap_or(f64::INFINITY);
            ordered.sort_by(|(_, a), (_, b)| position(a).total_cmp(&position(b)));
        }
        let mut reach = Reach::new();
        let rules = ordered.into_iter().enumerate().map(|(order, (index, wire))| {
            let at = at.index(index);
            let serving = Serving {
                variation: (&wire.variation_id, "variationId"),
                rollout: (&wire.rollout, "rollout"),
                kind: &wire.bucketing_context_kind_key,
            };
            let (groups, serve) = (groups(wire, at, self.cx), self.serve(serving, at));
            if groups.is_empty() {
                let message = format!("rule {order} has no groups, so it matches nobody");
                self.cx.report(Problem::Unreachable, at, message);
            } else {
                let targeted = groups.iter().all(|group| !group.is_empty());
                let decisive = matches!(serve, Serve::Variation(_));
                reach.rule(order, targeted.then_some(wire), decisive, at, self.cx);
            }
            Rule { id: filled(&wire.id).map(Box::from), groups: groups.into(), serve }
        });
        rules.collect()
    }

    fn serve(&mut self, serving: Serving, at: At) -> Serve {
        let has = (filled(serving.variation.0).is_some(), serving.rollout.0.is_some());
        if self.is_complete || has.0 {
            mistakes::check_serving(has, (serving.variation.1, serving.rollout.1), at, self.cx);
        }
        if let Some(id) = filled(serving.variation.0) {
            return Serve::Variation(self.variation(id, at.key(serving.variation.1)));
        }
        let (Some(wire), member) = serving.rollout else { return Serve::Nothing };
        let (at, mut total) = (at.key(member), 0.0);
        let shares = wire.variations.iter().enumerate().map(|(index, share)| {
            total += share.weight;
            mistakes::check_weight(share.weight, at.key("variations").index(index), self.cx);
            (total, self.variation(&share.variation_id, at.key("variations").index(index)))
        });
        let shares = shares.collect();
        if total != BUCKETS as f64 {
            let message = format!("the weights add up to {total}, not {BUCKETS}");
            self.cx.report(Problem::Weights, at, message);
        }
        let Some(kind) = filled(&wire.bucketing_context_kind_key).or(filled(serving.kind)) else {
            self.cx.report(Problem::Malformed, at, "the rollout has no context kind to bucket by");
            return Serve::Nothing;
        };
        mistakes::check_kind(kind, at, self.cx);
        Serve::Rollout(Box::new(Rollout { key: KindPath::key_of(kind, self.cx), shares }))
    }
}

/// Two rules are equal here if they match the same contexts.
impl PartialEq for wire::Rule<'_> {
    fn eq(&self, other: &Self) -> bool {
        (&self.groups, &self.condition_groups, &self.conditions)
            == (&other.groups, &other.condition_groups, &other.conditions)
    }
}

fn groups(rule: &wire::Rule, at: At, cx: &mut Compiler) -> Vec<Box<[Condition]>> {
    let (groups, at) = match (&rule.groups, &rule.condition_groups, &rule.conditions) {
        (Some(groups), ..) => (groups, at.key("groups")),
        (_, Some(groups), _) => (groups, at.key("conditionGroups")),
        (.., only) => return only.iter().map(|only| conditions(only, at, cx)).collect(),
    };
    groups
        .iter()
        .enumerate()
        .map(|(i, group)| conditions(&group.conditions, at.index(i), cx))
        .collect()
}

fn conditions(all: &[wire::Condition], at: At, cx: &mut Compiler) -> Box<[Condition]> {
    let at = at.key("conditions");
    all.iter().enumerate().map(|(index, wire)| condition(wire, at.index(index), cx)).collect()
}

fn condition(wire: &wire::Condition, at: At, cx: &mut Compiler) -> Condition {
    if let name @ ("segment_match" | "segment_not_match") = &*wire.operator {
        let keys = wire.values.iter().filter_map(Value::as_str);
        let any_of = keys.map(|key| cx.refer(Kind::Segment, key, at.key("values"))).collect();
        return Condition::Segments { any_of, negated: name == "segment_not_match" };
    }
    let path = wire.attribute_path.as_deref().unwrap_or_default();
    mistakes::check_kind(path.split('.').next().unwrap_or_default(), at.key("attributePath"), cx);
    if &*wire.operator == "matches_regex" {
        for pattern in wire.values.iter().filter_map(Value::as_str) {
            cx.check_slashes(pattern, path, at.key("values"));
        }
    }
    Condition::Attribute {
        path: KindPath::new(path, cx),
        operator: Operator::new(&wire.operator, &wire.values, at, cx),
        wording: Wording::of_list(&wire.operator, &wire.values),
    }
}
