use serde_json::{Number, Value};

use super::bucketing::BUCKETS;
use super::matcher::Matcher;
use super::{Attribute, Feature, IDENTITY, Percentage, Strategy, wire};
use crate::eval::wording::Wording;
use crate::json::wire::{filled, object};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::load::reach::Reach;
use crate::matching::Map;
use crate::vendor::Body;
use crate::{Problem, ValueType};

pub(crate) fn compile(source: &str, cx: &mut Compiler) -> serde_json::Result<Body> {
    let mut wire: wire::Feature = object(source)?;
    let value_type = match wire.value_type.as_deref() {
        Some("BOOLEAN") => ValueType::Boolean,
        Some("STRING") => ValueType::String,
        Some("NUMBER") => ValueType::Number,
        Some("JSON") => ValueType::Json,
        _ => ValueType::of(&wire.value),
    };
    for value in wire.strategies.iter_mut().map(|it| &mut it.value).chain([&mut wire.value]) {
        if let Some(typed) = value.as_str().and_then(|text| from_text(text, value_type)) {
            *value = typed;
        }
    }
    let at = At::Root.key("strategies");
    check(&wire.strategies, at, cx);
    // A JSON feature's values travel as text.
    if value_type != ValueType::Json {
        cx.check_served(&wire.value, value_type, At::Root.key("value"));
        for (index, strategy) in wire.strategies.iter().enumerate() {
            cx.check_served(&strategy.value, value_type, at.index(index).key("value"));
        }
    }
    let strategies = wire.strategies.into_iter().enumerate();
    Ok(Body::FeatureHub(Box::new(Feature {
        id: wire.id.as_deref().unwrap_or_default().into(),
        value: wire.value,
        value_type,
        locked: wire.locked == Some(true),
        applied: wire.applied.as_str().filter(|id| !id.is_empty()).map(Box::from),
        properties: wire.properties.as_object_mut().map(std::mem::take).unwrap_or_default(),
        strategies: strategies.map(|(index, wire)| strategy(wire, at.index(index), cx)).collect(),
    })))
}

/// Edge sends a shared strategy's number or boolean as text.
fn from_text(text: &str, value_type: ValueType) -> Option<Value> {
    let text = text.trim();
    match value_type {
        ValueType::Number => {
            let whole = text.parse().ok().and_then(Number::from_i128);
            whole.or_else(|| Number::from_f64(text.parse().ok()?)).map(Value::Number)
        }
        ValueType::Boolean => text.to_ascii_lowercase().parse().ok().map(Value::Bool),
        _ => None,
    }
}

/// A percentage of 0 counts as none.
fn share(wire: &wire::Strategy) -> Option<f64> {
    wire.percentage.filter(|share| *share != 0.0)
}

fn check(strategies: &[wire::Strategy], at: At, cx: &mut Compiler) {
    let mut reach = Reach::new();
    let mut totals = Map::<Vec<&str>, f64>::default();
    for (index, wire) in strategies.iter().enumerate() {
        let (at, targeted) = (at.index(index), !wire.attributes.is_empty());
        let Some(mut total) = share(wire) else {
            if targeted {
                reach.rule(index, Some(&wire.attributes), true, at, cx);
            } else {
                let message = format!(
                    "rule {index} has no percentage and no attributes, so it matches nobody"
                );
                cx.report(Problem::Unreachable, at, message);
            }
            continue;
        };
        reach.rule(index, targeted.then_some(&wire.attributes), false, at, cx);
        if !targeted {
            let sum = totals
                .entry(wire.percentage_attributes.iter().map(|a| &**a).collect())
                .or_default();
            *sum += total;
            total = *sum;
        }
        if !(0.0..=BUCKETS).contains(&total) {
            let message = format!("the percentages come to {}%", total / BUCKETS * 100.0);
            cx.report(Problem::Weights, at.key("percentage"), message);
        }
    }
}

fn strategy(wire: wire::Strategy, at: At, cx: &mut Compiler) -> Strategy {
    let percentage = share(&wire).map(|share| Percentage {
        share,
        key: wire.percentage_attributes.iter().map(|name| cx.attribute(name, IDENTITY)).collect(),
    });
    let at = at.key("attributes");
    let attributes = wire.attributes.iter().enumerate().map(|(index, wire)| Attribute {
        field: cx.attribute(&wire.field_name, IDENTITY),
        matcher: Matcher::new(wire, at.index(index), cx),
        is_now: wire.field_name.eq_ignore_ascii_case("now")
            && matches!(&*wire.field_type, "DATE" | "DATETIME"),
        wording: Wording::of_list(&wire.conditional, &wire.values),
    });
    let attributes = attributes.collect();
    Strategy { id: filled(&wire.id).map(Box::from), percentage, attributes, value: wire.value }
}
