//! Seeded property tests: no payload or context causes a panic, and explanations agree.

#![cfg(test)]

mod common;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use flag_core::{Check, Context, FlagSet, Inputs, ParseErrorKind, ParseOptions};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

/// The samples and the documents of the named cases, which between them use every construct.
static DOCUMENTS: LazyLock<Vec<Value>> = LazyLock::new(|| {
    let cases = [
        include_str!("../../../conformance/cases/growthbook.json"),
        include_str!("../../../conformance/cases/featurehub.json"),
        include_str!("../../../conformance/cases/sentry.json"),
        include_str!("../../../conformance/cases/feat.json"),
    ];
    let cases = cases
        .iter()
        .flat_map(|text| serde_json::from_str::<BTreeMap<String, Value>>(text).unwrap());
    let documents = cases.filter_map(|(_, case)| case.get("document").cloned());
    let samples = common::SAMPLES.map(|sample| serde_json::from_str::<Value>(sample).unwrap());
    documents.chain(samples.iter().cycle().take(40).cloned()).collect()
});

const WORDS: &str = "id a f targetingKey userkey user key plan version now pro user-1 staff paying \
    1.2.3 v2.4.0-rc.1 2024-01-05T08:00:00Z 192.0.2.1/24 ^(a+)+(?=b)\\1 [z-a] 😀 \
    $or $and $nor $not $in $ini $all $elemMatch $size $regex $vgt $lt $eq $exists $inGroup $savedGroup \
    force variations weights ranges coverage filters namespace tracks parentConditions meta hashVersion \
    NUMBER DATE DATETIME IP_ADDRESS REGEX LESS ENDS_WITH matches_regex before semver_lt segment_not_match";

fn word() -> impl Strategy<Value = String> {
    prop_oneof![9 => select(WORDS.split(' ').collect::<Vec<_>>()).prop_map(str::to_owned), 1 => ".{0,8}"]
}

fn any_json() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        1 => Just(Value::Null),
        1 => any::<bool>().prop_map(Value::from),
        2 => select(vec![-1.0, 0.0, 0.5, 1.0, 2.0, 1e21, f64::MAX, f64::MIN]).prop_map(Value::from),
        1 => any::<i64>().prop_map(Value::from),
        5 => word().prop_map(Value::from),
    ];
    scalar.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((word(), inner), 0..3).prop_map(Value::from_iter),
        ]
    })
}

/// Goes down `path`, then adds a member to the object there or replaces any other value.
fn mutate(value: &mut Value, path: &[Index], name: String, new: Value) {
    let children: Vec<&mut Value> = match value {
        Value::Array(items) => items.iter_mut().collect(),
        Value::Object(members) => members.values_mut().collect(),
        _ => Vec::new(),
    };
    if let (Some((step, rest)), count @ 1..) = (path.split_first(), children.len()) {
        return mutate(children.into_iter().nth(step.index(count)).unwrap(), rest, name, new);
    }
    if value.is_object() { value[name] = new } else { *value = new }
}

fn document() -> impl Strategy<Value = Value> {
    let mutation = (prop::collection::vec(any::<Index>(), 2..10), word(), any_json());
    (select(&DOCUMENTS[..]), prop::collection::vec(mutation, 0..4)).prop_map(
        |(mut document, mutations)| {
            mutations
                .into_iter()
                .for_each(|(path, name, new)| mutate(&mut document, &path, name, new));
            document
        },
    )
}

fn context() -> impl Strategy<Value = Context> {
    ("user-[0-9]{1,2}", prop::collection::vec((word(), any_json()), 0..6)).prop_map(
        |(key, more)| {
            let user = Context::new(key).with("plan", "pro").version("2.5.0");
            more.into_iter().fold(user, |user, (name, value)| user.with(name, value))
        },
    )
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn an_explanation_ends_on_the_evaluation(document in document(), context in context(), strict: bool) {
        let parsed = ParseOptions::new().strict_types(strict).parse(document.to_string().as_bytes());
        let Ok(flags) = parsed else { return Ok(()) };
        let inputs = Inputs::new();
        for flag in flags.flags() {
            let evaluation = flags.evaluate(flag.key(), &context);
            let explanation = flags.explain(flag.key(), &context, &inputs);
            prop_assert_eq!(json!(evaluation), json!(explanation.evaluation));
            if let Some(decided) = evaluation.rule_index() {
                let last = explanation.steps.last().unwrap();
                let is_that_rule = matches!(last.check, Check::Rule { index, .. } if index == decided);
                prop_assert!(last.passed && is_that_rule);
            }
        }
    }

    #[test]
    fn a_damaged_text_loads_only_if_it_is_still_json(
        document in document(),
        pretty: bool,
        edits in prop::collection::vec((any::<Index>(), 0..3_usize, r#"[\[\]{}",:\\ \x02\x0cé1]{0,2}"#), 1..3),
    ) {
        let mut text = if pretty { format!("{document:#}") } else { document.to_string() }.into_bytes();
        for (place, removed, added) in edits {
            let start = place.index(text.len() + 1);
            text.splice(start..text.len().min(start + removed), added.bytes());
        }
        let is_json = str::from_utf8(&text).is_ok_and(|it| serde_json::from_str::<serde::de::IgnoredAny>(it).is_ok());
        let kind = FlagSet::parse(&text).err().map(|error| error.kind());
        prop_assert_eq!(!is_json, matches!(kind, Some(ParseErrorKind::Syntax | ParseErrorKind::Encoding)));
    }

    #[test]
    fn whatever_loads_can_be_audited_listed_and_written_back(document in document()) {
        let Ok(flags) = FlagSet::parse(document.to_string().as_bytes()) else { return Ok(()) };
        let reported = |key| flags.diagnostics().iter().any(|found| found.key.as_deref() == Some(key));
        prop_assert!(flags.flags().all(|flag| !flag.is_malformed() || reported(flag.key())));
        prop_assert_eq!(flags.catalog().len(), flags.len());
        let again = FlagSet::parse(flags.to_document().as_bytes()).unwrap();
        prop_assert_eq!(again.changes_since(&flags), vec![]);
    }

    #[test]
    fn any_condition_and_its_negation_never_both_match(condition in any_json(), context in context(), strict: bool) {
        let flag = |condition| json!({"rules": [{"condition": condition, "force": true}]});
        let document = json!({"yes": flag(json!({"$and": [condition]})), "no": flag(json!({"$not": condition}))});
        let flags = ParseOptions::new().strict_types(strict).parse(document.to_string().as_bytes()).unwrap();
        prop_assert!(flags.evaluate("yes", &context).is_off() || flags.evaluate("no", &context).is_off());
    }

    #[test]
    fn a_context_gives_back_what_was_last_set(pairs in prop::collection::vec(("[ab]{0,12}", any::<u8>()), 0..300)) {
        let context = pairs.iter().fold(Context::default(), |context, (name, n)| context.with(name, *n));
        let expected = BTreeMap::from_iter(pairs);
        prop_assert_eq!(context.iter().len(), expected.len());
        prop_assert!(expected.iter().all(|(name, n)| context.get(name) == Some(&json!(n))));
    }
}
