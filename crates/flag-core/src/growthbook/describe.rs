//! A feature's rules in plain words.

use super::bucketing::Bucketer;
use super::model::{Action, Feature, Parent, Share, Trial};
use crate::RuleKind;
use crate::rules::attribute::AttributeUse;
use crate::rules::words;
use crate::rules::writer::Writer;
use crate::set::entry::Kind;
use crate::vendor::Body;

pub(crate) fn describe<'a>(feature: &'a Feature, out: &mut Writer<'a>) {
    for (index, rule) in feature.rules.iter().enumerate() {
        if let Some(extras) = &rule.extras {
            for parent in &extras.parents {
                prerequisite(parent, out);
            }
            for filter in &extras.filters {
                out.share(hashed(&filter.bucketer), &filter.ranges);
            }
        }
        let (kind, outcome) = match &rule.action {
            Action::Force { condition, rollout: None, value } => {
                condition.describe(true, out);
                (RuleKind::Targeting, words::value(value))
            }
            Action::Force { condition, rollout: Some(rollout), value } => {
                condition.describe(true, out);
                let range = match rollout.share {
                    Share::Range(range) => range,
                    Share::Coverage(coverage) => (0.0, coverage.min(1.0)),
                    Share::Nobody => (0.0, 0.0),
                };
                out.share(hashed(&rollout.bucketer), &[range]);
                (RuleKind::Rollout, words::value(value))
            }
            Action::Experiment(trial) => (RuleKind::Experiment, experiment(trial, out)),
            Action::Continue => (RuleKind::Targeting, "what the next rule gives".to_owned()),
            Action::Unreadable => {
                (RuleKind::Targeting, "no value, since the rule cannot be read".to_owned())
            }
        };
        out.end_rule((index, rule.id.as_deref()), kind, outcome);
    }
}

fn hashed(bucketer: &Bucketer) -> AttributeUse {
    let attribute = AttributeUse::hashed(&bucketer.attribute);
    match &bucketer.fallback {
        Some(fallback) => attribute.or_else(&[fallback.head.as_str()]),
        None => attribute,
    }
}

fn prerequisite<'a>(Parent { flag, condition, gate }: &'a Parent, out: &mut Writer<'a>) {
    let otherwise = if *gate { ", without which this flag has no value" } else { "" };
    out.under(format!("prerequisite {:?}{otherwise}", flag.key), |out| {
        condition.describe(false, out)
    });
}

fn experiment<'a>(trial: &'a Trial, out: &mut Writer<'a>) -> String {
    trial.condition.describe(true, out);
    let extras = trial.extras.as_deref();
    if let Some((_, range)) = extras.and_then(|extras| extras.namespace.as_ref()) {
        out.share(hashed(&trial.bucketer), &[*range]);
    }
    out.reads(hashed(&trial.bucketer));
    if let Some(used) = trial.bandit() {
        out.reads_all_in(|aside| {
            aside.refer(String::new(), (Kind::Bandit, &used.bandit), |body, aside| {
                let Body::Bandit(bandit) = body else { return };
                bandit.leaves.iter().for_each(|(condition, _)| condition.describe(true, aside));
            });
        });
    }
    let mut shares = Vec::new();
    for (variation, (from, to)) in trial.variations.iter().zip(&trial.ranges) {
        let value = if variation.passthrough {
            "the next rule".into()
        } else {
            words::value(&variation.value)
        };
        shares.push(format!("{value} for {}", words::percent((to - from).max(0.0))));
    }
    let is_bandit = trial.bandit().is_some();
    format!(
        "{}, chosen by {} in the experiment {:?}{}",
        shares.join(", "),
        trial.bucketer.attribute.text(),
        trial.key,
        if is_bandit { ", whose bandit can change the shares" } else { "" }
    )
}
