//! What feat's format forbids although its engine runs it.

use serde_json::Value;

use super::{Flag, wire};
use crate::json::type_name;
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::matching::Map;
use crate::{Problem, ValueType};

pub(super) fn check_variations(
    variations: &[wire::Variation],
    first_with_id: &Map<&str, u32>,
    value_type: Option<&str>,
    cx: &mut Compiler,
) {
    let fits: fn(&Value) -> bool = match value_type {
        Some("boolean") => Value::is_boolean,
        Some("string") => Value::is_string,
        Some("number") => Value::is_number,
        _ => |_| true,
    };
    let at = At::Root.key("variations");
    for (index, variation) in variations.iter().enumerate() {
        let (id, at) = (&*variation.id, at.index(index));
        if !fits(&variation.value) {
            let (found, wanted) = (type_name(&variation.value), value_type.unwrap_or_default());
            let message =
                format!("the variation {id:?} is {found}, but the flag's type is {wanted}");
            cx.report(Problem::Malformed, at.key("value"), message);
        }
        if first_with_id.get(id) != Some(&(index as u32)) {
            cx.report(
                Problem::OddMember,
                at,
                format!("the variation {id:?} is there twice, and the first counts"),
            );
        }
    }
}

/// A flag that states no type has that of its default.
pub(super) fn check_against_default(flag: &Flag, cx: &mut Compiler) {
    let (flag_type, at) = (ValueType::of(flag.default_value()), At::Root.key("variations"));
    for (index, (_, value)) in flag.variations.iter().enumerate() {
        cx.check_served(value, flag_type, at.index(index).key("value"));
    }
}

/// Exactly one of a variation and a rollout must be set. `members` are their names.
pub(super) fn check_serving(has: (bool, bool), members: (&str, &str), at: At, cx: &mut Compiler) {
    let (variation, rollout) = members;
    let message = match has {
        (true, true) => {
            format!("both `{variation}` and `{rollout}` are set, so the rollout is ignored")
        }
        (false, false) => {
            format!("neither `{variation}` nor `{rollout}` is set, so it serves nothing of its own")
        }
        _ => return,
    };
    cx.report(Problem::OddMember, at, message);
}

pub(super) fn check_weight(weight: f64, at: At, cx: &mut Compiler) {
    if weight < 0.0 || weight.fract() != 0.0 {
        cx.report(
            Problem::Weights,
            at.key("weight"),
            format!("the weight {weight} is not a whole number of 0 or more"),
        );
    }
}

pub(super) fn check_kind(kind: &str, at: At, cx: &mut Compiler) {
    if !cx.context_kinds.is_empty() && !cx.context_kinds.iter().any(|declared| declared == kind) {
        cx.report(
            Problem::OddMember,
            at,
            format!("the kind {kind:?} is not among the datafile's `contextKinds`"),
        );
    }
}
