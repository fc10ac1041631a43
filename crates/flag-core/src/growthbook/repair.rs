//! What GrowthBook's JavaScript SDK makes of members that have an unusual type.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::wire;
use crate::Problem;
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::load::repair::Shape::{self, Custom, List, Number, Object, Text, Truth};
use crate::load::repair::{number, report};
use crate::matching::js;
use crate::set::entry::Kind;

const PARENT: Shape = Object(&[("id", Shape::RequiredText), ("gate", Truth)]);
const FILTER: Shape = Object(&[
    ("seed", Custom(|seed| Some(js::text(seed).into()))),
    ("ranges", List(&Custom(|it| (!it.is_null()).then(|| range(it, 0).into())))),
    ("hashVersion", Custom(hash_version)),
    ("attribute", Text),
]);
const META: Shape = Object(&[("key", Text), ("name", Text), ("passthrough", Truth)]);

const RULE: Shape = Object(&[
    ("id", Text),
    (
        "parentConditions",
        Custom(|it| if it.is_string() { None } else { objects(it).or(Some(it.clone())) }),
    ),
    ("parentConditions", List(&PARENT)),
    ("filters", List(&FILTER)),
    ("tracks", Custom(|it| Vec::<wire::Track>::deserialize(it).is_ok().then(|| it.clone()))),
    ("hashAttribute", Text),
    ("fallbackAttribute", Text),
    ("hashVersion", Custom(hash_version)),
    ("seed", Text),
    ("coverage", Custom(coverage)),
    ("range", Custom(|it| js::truthy(it).then(|| range(it, 0).into()))),
    ("key", Text),
    ("name", Text),
    ("phase", Text),
    ("variations", Custom(only_array)),
    ("contextualVariations", Custom(|it| only_array(it).or((!it.is_null()).then(|| json!([]))))),
    ("contextualBanditRef", Text),
    ("meta", Custom(objects)),
    ("meta", List(&META)),
    ("weights", Custom(only_array)),
    ("weights", List(&Number)),
    ("ranges", Custom(ranges)),
    ("namespace", Custom(namespace)),
    ("disableStickyBucketing", Truth),
    ("bucketVersion", Custom(version)),
    ("minBucketVersion", Custom(version)),
    ("active", Custom(|it| it.as_bool().map(Value::from))),
    ("status", Text),
    ("manual", Truth),
    ("persistQueryString", Truth),
]);

const BANDIT: Shape = Object(&[
    ("banditVersion", Custom(version)),
    ("contexts", List(&Object(&[("leafId", Custom(version)), ("weights", List(&Number))]))),
]);

pub(crate) fn repair(kind: Kind, definition: &mut Value, cx: &mut Compiler) {
    match kind {
        Kind::Flag => feature(definition, cx),
        Kind::Experiment => rule(definition, At::Root, cx),
        Kind::Bandit => BANDIT.repair(definition, At::Root, cx),
        Kind::SavedGroup | Kind::Segment => {}
    }
}

fn feature(feature: &mut Value, cx: &mut Compiler) {
    let at = At::Root.key("rules");
    let Some(rules) = feature.get_mut("rules") else { return };
    if !rules.is_null() && !js::truthy(rules) {
        report(&rules.take(), None, at, cx);
    }
    for (index, it) in rules.as_array_mut().into_iter().flatten().enumerate() {
        // Only an experiment on its own has this member.
        it.as_object_mut().and_then(|members| members.remove("urlPatterns"));
        rule(it, at.index(index), cx);
        // JavaScript throws once it gets to such a rule. If that is the first, nothing is left.
        if let (Err(error), 1..) = (wire::Rule::deserialize(&*it), index) {
            let message = format!("users who get to rule {index} have no value: {error}");
            cx.report(Problem::Malformed, at.index(index), message);
            *it = json!({wire::UNREADABLE: true});
        }
    }
}

fn rule(rule: &mut Value, at: At<'_>, cx: &mut Compiler) {
    let with_text =
        rule["weights"].as_array().filter(|it| it.iter().any(Value::is_string)).cloned();
    RULE.repair(rule, at, cx);
    let count = rule["variations"].as_array().map(Vec::len);
    if let Some(weights) =
        with_text.filter(|it| Some(it.len()) == count && rule["ranges"].is_null())
    {
        let message = "JavaScript joins weights that are text instead of adding them";
        cx.report(Problem::Weights, at.key("weights"), message);
        let coverage = rule.get("coverage").map_or(1.0, js::number).clamp(0.0, 1.0);
        match joined_ranges(&weights, coverage) {
            Some(ranges) => rule["ranges"] = ranges,
            None => rule["weights"] = Value::Null,
        }
    }
}

/// The ranges that JavaScript's `+` gives. `None` means that it falls back on equal weights.
fn joined_ranges(weights: &[Value], coverage: f64) -> Option<Value> {
    let plus = |a: &Value, b: &Value| match a.is_string() || b.is_string() {
        true => Value::from(js::text(a) + &js::text(b)),
        false => Value::from(js::number(a) + js::number(b)),
    };
    let (mut total, mut start, mut ranges) = (json!(0), json!(0), Vec::new());
    for weight in weights {
        total = plus(weight, &total);
        let end = plus(&start, &(coverage * js::number(weight)).into());
        ranges.push(range(&json!([start, end]), 0));
        start = plus(&start, weight);
    }
    number(&total).is_none_or(|total| (0.99..=1.01).contains(&total)).then(|| json!(ranges))
}

/// The two items from `first` on. Nothing lies within a range with an end that is no number.
fn range(value: &Value, first: usize) -> [f64; 2] {
    let end = |index| number(value.get(index)?);
    end(first).zip(end(first + 1)).map_or([0.0; 2], <[f64; 2]>::from)
}

fn ranges(value: &Value) -> Option<Value> {
    let items = value.as_array().into_iter().flatten();
    js::truthy(value).then(|| items.map(|item| json!(range(item, 0))).collect())
}

fn namespace(value: &Value) -> Option<Value> {
    let [start, end] = range(value, 1);
    js::truthy(value).then(|| json!([js::text(&value[0]), start, end]))
}

/// Only the number 0 excludes everyone. What merely counts as 0 takes the bucket 0, as null does.
fn coverage(value: &Value) -> Option<Value> {
    Some(match number(value) {
        Some(0.0) if !value.is_number() => Value::Null,
        coverage => coverage.unwrap_or(0.0).into(),
    })
}

/// Versions are compared with `===`, so `"2"` is an unknown one.
fn hash_version(value: &Value) -> Option<Value> {
    js::truthy(value).then(|| value.as_f64().unwrap_or(-1.0).into())
}

fn version(value: &Value) -> Option<Value> {
    Some(Value::from(number(value)? as u32))
}

fn only_array(value: &Value) -> Option<Value> {
    value.is_array().then(|| value.clone())
}

fn objects(value: &Value) -> Option<Value> {
    let object = |item: &Value| Value::from(item.as_object().cloned().unwrap_or_else(Map::new));
    Some(value.as_array()?.iter().map(object).collect())
}
