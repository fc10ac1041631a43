//! From GrowthBook's JSON to its compiled model.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use serde::de::Error;
use serde_json::Value;

use super::bucketing::{self, Bucketer, Seed};
use super::condition::{Condition, SavedGroup};
use super::model::{
    Action, Bandit, BanditUse, BucketVersions, Feature, Filter, Leaf, Origin, Parent, Rollout,
    Rule, RuleExtras, Share, Track, Trial, TrialExtras, Variation,
};
use super::url_target::UrlTarget;
use super::{IDENTITY, wire};
use crate::json::wire::{filled, object};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::load::reach::Reach;
use crate::set::entry::Kind;
use crate::vendor::Body;
use crate::{Problem, ValueType};

pub(crate) fn compile(
    kind: Kind,
    key: &str,
    source: &str,
    cx: &mut Compiler,
) -> serde_json::Result<Body> {
    Ok(match kind {
        Kind::Flag => Body::GrowthBook(feature(key, object(source)?, cx)),
        Kind::Bandit => Body::Bandit(Box::new(bandit(object(source)?, cx))),
        Kind::Experiment => Body::Experiment(Box::new(standalone(object(source)?, cx)?)),
        Kind::SavedGroup | Kind::Segment => {
            Body::SavedGroup(Box::new(SavedGroup::new(&serde_json::from_str(source)?, cx)?))
        }
    })
}

fn feature(key: &str, mut wire: wire::Feature, cx: &mut Compiler) -> Feature {
    let at = At::Root.key("rules");
    check_reach(&wire.rules, at, cx);
    for (index, rule) in wire.rules.iter().enumerate() {
        check_values(rule, ValueType::of(&wire.default_value), at.index(index), cx);
    }
    let index = super::index::Index::new(&wire.rules, cx);
    let rules = wire.rules.iter_mut().enumerate();
    let rules = rules.map(|(index, wire)| rule(key, index as u32, wire, at.index(index), cx));
    Feature { rules: rules.collect(), default: wire.default_value, index }
}

fn check_reach(rules: &[Box<wire::Rule>], at: At, cx: &mut Compiler) {
    let mut reach = Reach::new();
    for (index, rule) in rules.iter().enumerate() {
        // Prerequisites come before the condition, and can end the evaluation whatever it says.
        let ungated = rule.parent_conditions.as_ref().is_none_or(Vec::is_empty);
        let condition = Some(&rule.condition).filter(|c| ungated && !Condition::is_empty(c));
        let unhashed = rule.filters.as_ref().is_none_or(Vec::is_empty) && share(rule).is_none();
        reach.rule(
            index,
            condition,
            ungated && unhashed && rule.force.is_some(),
            at.index(index),
            cx,
        );
    }
}

fn check_values(rule: &wire::Rule, flag_type: ValueType, at: At, cx: &mut Compiler) {
    let (member, variations) = match (&rule.force, &rule.contextual_variations, &rule.variations) {
        (Some(value), ..) => return cx.check_served(value, flag_type, at.key("force")),
        (_, Some(variations), _) => ("contextualVariations", variations),
        (_, _, Some(variations)) => ("variations", variations),
        _ => return,
    };
    let meta = rule.meta.as_deref().unwrap_or_default();
    for (index, value) in variations.iter().enumerate() {
        let is_served = meta.get(index).is_none_or(|meta| meta.passthrough != Some(true));
        if is_served {
            cx.check_served(value, flag_type, at.key(member).index(index));
        }
    }
}

fn rule(flag: &str, index: u32, wire: &mut wire::Rule, at: At, cx: &mut Compiler) -> Rule {
    let extras = extras(index, wire, at, cx);
    let action = if wire.unreadable {
        Action::Unreadable
    } else if let Some(value) = wire.force.take() {
        let rollout = share(wire).map(|share| {
            check_coverage(wire, at, cx);
            Box::new(Rollout { bucketer: bucketer(wire, flag, at, cx), share })
        });
        Action::Force { condition: Condition::of(&wire.condition, at, cx), rollout, value }
    } else if wire.variations.is_some() || wire.contextual_variations.is_some() {
        if wire.contextual_variations.is_some() && filled(&wire.contextual_bandit_ref).is_none() {
            let message = "the bandit rule has no definition, so its own weights apply; choose a Node.js SDK connection";
            cx.report(Problem::MissingBandit, at, message);
        }
        Action::Experiment(Box::new(trial(wire, flag, Origin::Rule(index), at, cx)))
    } else {
        if extras.as_ref().is_none_or(|extras| extras.parents.is_empty()) {
            cx.report(
                Problem::Unreachable,
                at,
                format!("rule {index} serves nothing: it has no `force` and no `variations`"),
            );
        }
        Action::Continue
    };
    Rule { id: filled(&wire.id).map(Box::from), extras, action }
}

fn extras(index: u32, wire: &mut wire::Rule, at: At, cx: &mut Compiler) -> Option<Box<RuleExtras>> {
    if wire.parent_conditions.is_none() && wire.filters.is_none() && wire.tracks.is_none() {
        return None;
    }
    let tracks = wire.tracks.take().into_iter().flatten().zip(0..);
    Some(Box::new(RuleExtras {
        parents: parents(wire, at, cx),
        filters: filters(wire, at, cx),
        tracks: tracks.map(|(wire, nth)| track(wire, Origin::Track(index, nth), at, cx)).collect(),
    }))
}

fn share(wire: &wire::Rule) -> Option<Share> {
    Some(match (wire.range, wire.coverage) {
        (Some(range), _) => Share::Range(range),
        (None, Some(Some(0.0))) => Share::Nobody,
        // JavaScript compares a null coverage as 0.
        (None, coverage) => Share::Coverage(coverage?.unwrap_or(0.0)),
    })
}

fn check_coverage(wire: &wire::Rule, at: At, cx: &mut Compiler) {
    let message = match wire.coverage {
        Some(None) if wire.range.is_none() && wire.ranges.is_none() => {
            "a null coverage counts as 0"
        }
        Some(Some(coverage)) if !(0.0..=1.0).contains(&coverage) => {
            "coverage is not between 0 and 1"
        }
        _ => return,
    };
    cx.report(Problem::Weights, at.key("coverage"), message);
}

fn bucketer(wire: &wire::Rule, default_seed: &str, at: At, cx: &mut Compiler) -> Bucketer {
    let fallback =
        filled(&wire.fallback_attribute).filter(|_| wire.disable_sticky_bucketing != Some(true));
    Bucketer {
        attribute: cx.attribute(filled(&wire.hash_attribute).unwrap_or(IDENTITY), IDENTITY),
        fallback: fallback.map(|name| cx.attribute(name, IDENTITY)),
        seed: seed(
            filled(&wire.seed).unwrap_or(default_seed),
            wire.hash_version,
            cx.hash_version.into(),
            at,
            cx,
        ),
    }
}

fn seed(text: &str, version: Option<f64>, default: f64, at: At, cx: &mut Compiler) -> Seed {
    let version = version.filter(|version| *version != 0.0).unwrap_or(default);
    let seed = Seed::new(text, version);
    if let Seed::UnknownVersion = seed {
        let message = format!("unknown hash version {version}");
        cx.report(Problem::UnknownOperator, at.key("hashVersion"), message);
    }
    seed
}

fn parents(wire: &wire::Rule, at: At, cx: &mut Compiler) -> Box<[Parent]> {
    let at = at.key("parentConditions");
    let parent = |(index, wire): (usize, &wire::Parent)| Parent {
        flag: cx.refer(Kind::Flag, &wire.id, at.index(index)),
        condition: Condition::of(&wire.condition, at.index(index), cx),
        gate: wire.gate == Some(true),
    };
    wire.parent_conditions.as_deref().unwrap_or_default().iter().enumerate().map(parent).collect()
}

fn filters(wire: &wire::Rule, at: At, cx: &mut Compiler) -> Box<[Filter]> {
    let at = at.key("filters");
    let filter = |(index, wire): (usize, &wire::Filter)| {
        // JavaScript joins a missing seed to the value as this word.
        let text = wire.seed.as_deref().unwrap_or("undefined");
        let bucketer = Bucketer {
            attribute: cx.attribute(filled(&wire.attribute).unwrap_or(IDENTITY), IDENTITY),
            fallback: None,
            seed: seed(text, wire.hash_version, 2.0, at.index(index), cx),
        };
        Filter { bucketer, ranges: wire.ranges[..].into() }
    };
    wire.filters.as_deref().unwrap_or_default().iter().enumerate().map(filter).collect()
}

fn trial(wire: &mut wire::Rule, flag: &str, origin: Origin, at: At, cx: &mut Compiler) -> Trial {
    let contextual = wire.contextual_variations.take().filter(|_| origin != Origin::Whole);
    let values = contextual.or(wire.variations.take()).unwrap_or_default();
    let count = values.len();
    let coverage = wire.coverage.map_or(1.0, |coverage| coverage.unwrap_or(0.0));
    let weights = wire.weights.as_deref().unwrap_or_default();
    let is_tracked = matches!(origin, Origin::Track(..));
    if !is_tracked {
        check_coverage(wire, at, cx);
        check_variations(wire, count, at, cx);
    }
    let key = filled(&wire.key).unwrap_or(flag);
    let meta = wire.meta.as_deref().unwrap_or_default();
    let variations = values.into_iter().enumerate();

    // With a list of filters, even an empty one, the namespace does not apply.
    let namespace = wire.namespace.as_ref().filter(|_| wire.filters.is_none());
    let namespace = namespace.map(|(name, start, end)| (Seed::namespace(name), (*start, *end)));
    let bandit = filled(&wire.contextual_bandit_ref).filter(|_| !is_tracked);
    let bandit = bandit.map(|bandit| BanditUse {
        bandit: cx.refer(Kind::Bandit, bandit, at.key("contextualBanditRef")),
        weights: wire.weights.clone().unwrap_or(bucketing::equal_weights(count).collect()).into(),
        coverage: wire.ranges.is_none().then_some(coverage),
    });
    Trial {
        key: key.into(),
        name: filled(&wire.name).map(Box::from),
        phase: filled(&wire.phase).map(Box::from),
        sample: FixedState::default().hash_one((
            key,
            filled(&wire.phase),
            filled(&wire.seed).unwrap_or(key),
            wire.bucket_version.unwrap_or(0),
        )),
        origin,
        condition: Condition::of(&wire.condition, at, cx),
        bucketer: bucketer(wire, key, at, cx),
        variations: variations.map(|(i, value)| variation(i as u32, value, meta.get(i))).collect(),
        ranges: match &wire.ranges {
            Some(ranges) => ranges[..].into(),
            None => bucketing::ranges(count, coverage, weights).collect(),
        },
        sticky: (wire.disable_sticky_bucketing != Some(true)).then(|| BucketVersions {
            current: wire.bucket_version.unwrap_or(0),
            min: wire.min_bucket_version.unwrap_or(0),
        }),
        extras: (namespace.is_some() || bandit.is_some())
            .then(|| Box::new(TrialExtras { namespace, bandit, ..TrialExtras::default() })),
    }
}

fn check_variations(wire: &wire::Rule, count: usize, at: At, cx: &mut Compiler) {
    if count < 2 {
        cx.report(Problem::Malformed, at.key("variations"), "an experiment needs two variations");
    } else if wire.ranges.as_ref().is_some_and(|ranges| ranges.len() > count) {
        let message = format!("there are more ranges than the {count} variations");
        cx.report(Problem::DanglingReference, at.key("ranges"), message);
    } else if let (None, Some(weights)) = (&wire.ranges, &wire.weights) {
        check_weights(weights, count, at, cx);
    }
}

fn check_weights(weights: &[f64], count: usize, at: At, cx: &mut Compiler) {
    if !bucketing::weights_fit(weights, count) {
        let (given, sum) = (weights.len(), weights.iter().sum::<f64>() as f32);
        let message = format!(
            "{given} weights for {count} variations add up to {sum}, so equal weights apply"
        );
        cx.report(Problem::Weights, at.key("weights"), message);
    }
}

fn variation(index: u32, value: Value, meta: Option<&wire::Meta>) -> Variation {
    let key = meta.and_then(|meta| filled(&meta.key));
    Variation {
        value,
        key: key.unwrap_or(itoa::Buffer::new().format(index)).into(),
        name: meta.and_then(|meta| filled(&meta.name)).map(Box::from),
        index,
        keyed: key.is_some(),
        passthrough: meta.is_some_and(|meta| meta.passthrough == Some(true)),
    }
}

/// An experiment outside a feature: an inline one, or one of a payload's `experiments`.
fn standalone(mut wire: wire::Rule, cx: &mut Compiler) -> serde_json::Result<Trial> {
    if wire.key.is_none() || wire.variations.as_ref().is_none_or(Vec::is_empty) {
        return Err(Error::custom("an experiment needs a key and variations"));
    }
    let at = At::Root;
    let mut trial = trial(&mut wire, "", Origin::Whole, at, cx);
    let patterns = at.key("urlPatterns");
    let url_targets = wire.url_patterns.as_ref().map(|targets| {
        let targets = targets.iter().enumerate();
        targets.map(|(index, target)| UrlTarget::new(target, patterns.index(index), cx)).collect()
    });
    let force = wire.force.as_ref().and_then(Value::as_f64);
    let status = wire.status.as_deref();
    trial.extras = Some(Box::new(TrialExtras {
        parents: parents(&wire, at, cx),
        filters: filters(&wire, at, cx),
        url_targets,
        force: force.map(|index| if index < 0.0 { usize::MAX } else { index as usize }),
        inactive: wire.active == Some(false) || status == Some("draft"),
        stopped: status == Some("stopped"),
        manual: wire.manual == Some(true),
        persist_query_string: wire.persist_query_string == Some(true),
        ..*trial.extras.take().unwrap_or_default()
    }));
    Ok(trial)
}

fn track(mut wire: wire::Track, origin: Origin, at: At, cx: &mut Compiler) -> Track {
    let result = wire.result;
    // The server has applied the condition, and the groups it names are not in the payload.
    wire.experiment.condition = Value::Null;
    Track {
        trial: trial(&mut wire.experiment, "", origin, at.key("tracks"), cx),
        variation: variation(result.variation_id, result.value, Some(&result.meta)),
        attribute: cx.attribute(filled(&result.hash_attribute).unwrap_or(IDENTITY), IDENTITY),
        hash_value: result.hash_value,
        bucket: result.bucket,
        leaf: result.leaf_id.map(|id| Leaf {
            id,
            weights: result.variation_weights.map(Vec::into),
            bandit_version: result.bandit_version,
        }),
        in_experiment: result.in_experiment != Some(false),
        hash_used: result.hash_used != Some(false),
        sticky_bucket_used: result.sticky_bucket_used == Some(true),
    }
}

fn bandit(wire: wire::Bandit, cx: &mut Compiler) -> Bandit {
    let (at, bandit_version) = (At::Root.key("contexts"), wire.bandit_version);
    let leaves = wire.contexts.into_iter().flatten().enumerate().map(|(index, wire)| {
        check_weights(&wire.weights, wire.weights.len(), at.index(index), cx);
        let leaf = Leaf { id: wire.leaf_id, weights: Some(wire.weights.into()), bandit_version };
        (Condition::of(&wire.condition, at.index(index), cx), leaf)
    });
    Bandit { leaves: leaves.collect(), fallback: Leaf { id: -1, weights: None, bandit_version } }
}
