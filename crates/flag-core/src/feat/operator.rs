//! The twenty operators on attributes. The other two are on segments.

use std::sync::Arc;

use serde_json::Value;

use super::version::Version;
use crate::Problem;
use crate::eval::scope::{Mode, Scope};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::matching::order::Order;
use crate::matching::pattern::Pattern;
use crate::matching::string_set::StringSet;
use crate::matching::truth::Truth;
use crate::matching::{date, js};
use crate::rules::attribute::Wants;

/// feat's engine refuses longer patterns, counted in UTF-16 code units.
const PATTERN_LENGTH: usize = 512;

/// Holds if any operand matches or, when negated, if none does.
#[derive(Debug)]
pub(super) struct Operator {
    operands: Operands,
    negated: bool,
}

#[derive(Debug)]
enum Operands {
    /// Numbers and strings compare as text; everything else is in `others`.
    OneOf {
        texts: StringSet,
        others: Box<[Value]>,
    },
    Empty,
    Patterns(Box<[Arc<Pattern>]>),
    Numbers(Order, Box<[js::Exact]>),
    Instants(Order, Box<[f64]>),
    Versions(Order, Box<[Version<Box<str>>]>),
    Unknown,
}

impl Operator {
    pub(super) fn new(name: &str, values: &[Value], at: At, cx: &mut Compiler) -> Self {
        // The documented shape writes every operand as a string.
        let documented = cx.environment.is_some();
        let order = match name.strip_prefix("semver_").unwrap_or(name) {
            "gt" | "after" => Order::Greater,
            "lt" | "before" => Order::Less,
            "gte" => Order::GreaterOrEqual,
            "lte" => Order::LessOrEqual,
            _ => Order::Equal,
        };
        let strings = values.iter().filter_map(Value::as_str);
        let literals = |of: fn(&str) -> Pattern| {
            Operands::Patterns(strings.clone().map(of).map(Arc::new).collect())
        };
        let operands = match name {
            "is_one_of" | "is_not_one_of" => one_of(values, documented),
            "is_empty" | "is_not_empty" => Operands::Empty,
            "contains" | "does_not_contain" => literals(Pattern::substring),
            "starts_with" => literals(|text| Pattern::Prefix(text.into())),
            "ends_with" => literals(|text| Pattern::Suffix(text.into())),
            "matches_regex" => Operands::Patterns(
                strings.filter_map(|s| pattern(s, at.key("values"), cx)).collect(),
            ),
            "gt" | "gte" | "lt" | "lte" => {
                Operands::Numbers(order, cx.operands(values, "a number", number, at))
            }
            "before" | "after" => {
                let instant = |v: &Value| {
                    date::instant(v).or_else(|| Some(number(v).filter(|_| documented)?.0))
                };
                Operands::Instants(order, cx.operands(values, "a date", instant, at))
            }
            "semver_eq" | "semver_gt" | "semver_gte" | "semver_lt" | "semver_lte" => {
                let version = |value: &Value| Some(Version::parse(value.as_str()?)?.into_owned());
                Operands::Versions(
                    order,
                    cx.operands(values, "a version of three parts", version, at),
                )
            }
            _ => {
                let message = format!("unknown operator {name:?}");
                cx.report(Problem::UnknownOperator, at.key("operator"), message);
                Operands::Unknown
            }
        };
        Self {
            operands,
            negated: matches!(name, "is_not_one_of" | "is_not_empty" | "does_not_contain"),
        }
    }

    /// `operands` are those of the document.
    pub(super) fn wants(&self, operands: &[Value]) -> Wants {
        match &self.operands {
            Operands::OneOf { .. } if Wants::of_list(operands) == Wants::Number => Wants::Numeric,
            Operands::OneOf { others, .. } if others.is_empty() => Wants::TextOrNumber,
            Operands::OneOf { others, .. } if operands.iter().all(|it| others.contains(it)) => {
                operands.first().map_or(Wants::Anything, Wants::type_of)
            }
            Operands::Patterns(_) | Operands::Versions(..) => Wants::Text,
            Operands::Numbers(..) => Wants::Numeric,
            Operands::Instants(..) => Wants::Instant,
            _ => Wants::Anything,
        }
    }

    #[inline]
    pub(super) fn test(
        &self,
        actual: Option<&Value>,
        scope: &mut Scope<'_, '_, impl Mode>,
    ) -> Truth {
        let found = match (&self.operands, actual) {
            (Operands::Patterns(patterns), Some(Value::String(text))) => {
                Truth::any(patterns, |pattern| scope.search(pattern, text))
            }
            (operands, Some(actual)) => operands.any(actual).into(),
            (operands, None) => matches!(operands, Operands::Empty).into(),
        };
        if self.negated { !found } else { found }
    }
}

impl Operands {
    fn any(&self, actual: &Value) -> bool {
        fn ordered<T: PartialOrd>(order: &Order, actual: Option<T>, operands: &[T]) -> bool {
            actual
                .is_some_and(|actual| operands.iter().any(|operand| order.holds(&actual, operand)))
        }
        match (self, actual) {
            (Self::OneOf { texts, .. }, Value::String(_) | Value::Number(_)) => {
                js::with_text(actual, |text| texts.contains(text))
            }
            (Self::OneOf { others, .. }, _) => others.iter().any(|other| js::same(other, actual)),
            (Self::Empty, _) => actual.is_null() || *actual == "",

            (Self::Numbers(order, operands), _) => ordered(order, number(actual), operands),
            (Self::Instants(order, operands), _) => ordered(order, date::instant(actual), operands),
            (Self::Versions(order, operands), Value::String(text)) => Version::parse(text)
                .is_some_and(|actual| operands.iter().any(|v| order.holds(&actual, &v.as_ref()))),
            _ => false,
        }
    }
}

fn one_of(values: &[Value], documented: bool) -> Operands {
    let is_text = |value: &&Value| value.is_string() || value.is_number();
    let booleans = [true, false].into_iter().filter(|boolean| {
        documented
            && values
                .iter()
                .any(|value| value.as_str().and_then(|s| s.parse().ok()) == Some(*boolean))
    });
    Operands::OneOf {
        texts: values.iter().filter(is_text).map(js::text).collect(),
        others: values
            .iter()
            .filter(|v| !is_text(v))
            .cloned()
            .chain(booleans.map(Value::Bool))
            .collect(),
    }
}

fn number(value: &Value) -> Option<js::Exact> {
    (value.is_number() || value.is_string())
        .then(|| js::Exact::of(value))
        .filter(|n| n.0.is_finite())
}

fn pattern(source: &str, at: At, cx: &mut Compiler) -> Option<Arc<Pattern>> {
    let why = if source.encode_utf16().count() > PATTERN_LENGTH {
        "feat refuses patterns of more than 512 characters"
    } else if repeats_a_repetition(source) {
        "feat refuses a group with `+`, `*` or `|` in it that is followed by `+` or `*`"
    } else {
        return cx.pattern(source, false, at);
    };
    cx.invalid_pattern(source, why, at);
    None
}

/// feat's guard against backtracking. It reads the text and not the syntax, so escapes count too.
fn repeats_a_repetition(source: &str) -> bool {
    let pieces = source.split(')');
    pieces.clone().zip(pieces.skip(1)).any(|(before, after)| {
        before.split_once('(').is_some_and(|(_, inside)| inside.contains(['+', '*', '|']))
            && js::trim(after).starts_with(['+', '*'])
    })
}
