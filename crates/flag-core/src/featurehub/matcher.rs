//! The seven attribute types under the eleven conditionals.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde_json::Value;

use super::version::Version;
use super::wire;
use crate::Problem;
use crate::eval::scope::{Mode, Scope};
use crate::load::compiler::Compiler;
use crate::load::place::At;
use crate::matching::order::Order;
use crate::matching::pattern::Pattern;
use crate::matching::scratch::Scratch;
use crate::matching::string_set::StringSet;
use crate::matching::truth::Truth;
use crate::matching::{date, js};
use crate::rules::attribute::Wants;

const DAY_MILLIS: f64 = 86_400_000.0;

/// Holds if any operand matches the value or, when negated, if none does. A value that is not
/// of the type fails both ways.
#[derive(Debug)]
pub(super) struct Matcher {
    operands: Operands,
    negated: bool,
}

#[derive(Debug)]
enum Operands {
    Strings(StringSet),
    OrderedStrings(Order, Box<[Box<str>]>),
    /// On the text of a string, or of a quantity.
    Patterns(Option<Quantity>, Box<[Arc<Pattern>]>),
    Quantities(Quantity, Order, Box<[js::Exact]>),
    Versions(Order, Box<[Version]>),
    Booleans(Box<[bool]>),
    Networks(Box<[IpNet]>),
    Invalid,
}

/// The types that compare as numbers.
#[derive(Clone, Copy, Debug)]
enum Quantity {
    Number,
    Date,
    DateTime,
}

impl Matcher {
    pub(super) fn new(wire: &wire::Attribute, at: At, cx: &mut Compiler) -> Self {
        let (field_type, conditional) = (&*wire.field_type, &*wire.conditional);
        let order = match conditional {
            "EQUALS" | "NOT_EQUALS" => Some(Order::Equal),
            "INCLUDES" | "EXCLUDES" if field_type != "STRING" => Some(Order::Equal),
            "GREATER" => Some(Order::Greater),
            "GREATER_EQUALS" => Some(Order::GreaterOrEqual),
            "LESS" => Some(Order::Less),
            "LESS_EQUALS" => Some(Order::LessOrEqual),
            _ => None,
        };
        let quantity = match field_type {
            "NUMBER" => Some(Quantity::Number),
            "DATE" => Some(Quantity::Date),
            "DATETIME" => Some(Quantity::DateTime),
            _ => None,
        };
        let on_text =
            matches!(conditional, "INCLUDES" | "EXCLUDES" | "STARTS_WITH" | "ENDS_WITH" | "REGEX");
        let values = &wire.values;
        let texts = || values.iter().filter(|value| !value.is_null()).map(js::text);
        let operands = match (field_type, quantity, order) {
            ("STRING", _, Some(Order::Equal)) => Operands::Strings(texts().collect()),
            ("STRING", _, Some(order)) => {
                Operands::OrderedStrings(order, texts().map(Box::from).collect())
            }
            ("STRING", _, None) | (_, Some(_), None) if on_text => {
                let patterns = texts().filter_map(|text| pattern(wire, text, at, cx));
                Operands::Patterns(quantity, patterns.collect())
            }
            (_, Some(quantity), Some(order)) => {
                let name = if let Quantity::Number = quantity { "a number" } else { "a date" };
                Operands::Quantities(
                    quantity,
                    order,
                    cx.operands(values, name, |v| quantity.exact(v), at),
                )
            }
            ("SEMANTIC_VERSION", _, Some(order)) => {
                Operands::Versions(order, cx.operands(values, "a version", Version::of, at))
            }
            ("BOOLEAN", _, Some(Order::Equal)) => {
                Operands::Booleans(values.iter().map(boolean).collect())
            }
            ("IP_ADDRESS", _, Some(Order::Equal)) => {
                Operands::Networks(cx.operands(values, "an address", network, at))
            }
            _ => {
                let message =
                    format!("there is no conditional {conditional:?} for type {field_type:?}");
                cx.report(Problem::UnknownOperator, at.key("conditional"), message);
                Operands::Invalid
            }
        };
        Self { operands, negated: matches!(conditional, "NOT_EQUALS" | "EXCLUDES") }
    }

    pub(super) fn searches_text(&self) -> bool {
        matches!(self.operands, Operands::Patterns(..))
    }

    /// `values` are those of the document.
    pub(super) fn wants(&self, values: &[Value]) -> Wants {
        match self.operands {
            Operands::Quantities(Quantity::Number, ..)
            | Operands::Patterns(Some(Quantity::Number), _) => Wants::Numeric,
            Operands::Quantities(..) | Operands::Patterns(Some(_), _) => Wants::Instant,
            Operands::Versions(..) => Wants::TextOrNumber,
            Operands::Booleans(_) => Wants::Truth,
            Operands::Networks(_) => Wants::Text,
            Operands::Invalid => Wants::Anything,
            _ => Wants::as_text_against(values),
        }
    }

    #[inline]
    pub(super) fn matches(&self, value: &Value, scope: &mut Scope<'_, '_, impl Mode>) -> bool {
        let found = match (&self.operands, value) {
            (Operands::Strings(set), Value::String(text)) => Some(set.contains(text)),
            (operands, _) => operands.any(value, scope),
        };
        found == Some(!self.negated)
    }
}

impl Operands {
    /// Whether any operand matches; `None` if the value is not of the type, or that is unknown.
    fn any(&self, value: &Value, scope: &mut Scope<'_, '_, impl Mode>) -> Option<bool> {
        if value.is_object() || value.is_array() {
            return None;
        }
        Some(match self {
            Self::Strings(set) => js::with_text(value, |text| set.contains(text)),
            Self::OrderedStrings(order, operands) => js::with_text(value, |text| {
                operands.iter().any(|operand| order.accepts(js::compare(text, operand)))
            }),
            Self::Patterns(quantity, patterns) => {
                let any = |text: &str| Truth::any(patterns, |pattern| scope.search(pattern, text));
                let truth = match quantity {
                    Some(quantity) => quantity.with_text(value, any)?,
                    None => js::with_text(value, any),
                };
                (truth != Truth::Unknown).then_some(truth.holds())?
            }
            Self::Quantities(quantity, order, operands) => {
                let actual = quantity.exact(value)?;
                operands.iter().any(|operand| order.holds(&actual, operand))
            }
            Self::Versions(order, operands) => {
                let actual = Version::of(value)?;
                operands.iter().any(|operand| order.holds(&actual, operand))
            }
            Self::Booleans(operands) => operands.contains(&boolean(value)),
            Self::Networks(operands) => {
                let actual = network(value)?;
                operands.iter().any(|operand| operand.contains(&actual))
            }
            Self::Invalid => return None,
        })
    }
}

impl Quantity {
    fn exact(self, value: &Value) -> Option<js::Exact> {
        Some(js::Exact::near(self.of(value)?, value))
    }
    fn of(self, value: &Value) -> Option<f64> {
        match (self, value) {
            (Self::Number, Value::Number(number)) => Some(js::float(number)),
            (Self::Number, Value::String(text)) => {
                text.trim().parse().ok().filter(|n: &f64| n.is_finite())
            }
            (Self::Number, _) => None,
            (Self::Date, _) => Some((date::instant(value)? / DAY_MILLIS).floor() * DAY_MILLIS),
            (Self::DateTime, _) => date::instant(value),
        }
    }

    /// Dates read as `2024-11-30`, and date-times as `2024-11-30T10:00:00Z`.
    fn with_text<T>(self, value: &Value, read: impl FnOnce(&str) -> T) -> Option<T> {
        let quantity = self.of(value)?;
        let mut text = Scratch::new();
        match self {
            Self::Number => js::push_text(value, &mut text),
            Self::Date => date::write_date(quantity as i64, &mut text)?,
            Self::DateTime => {
                date::write_date_time(((quantity / 1e3).floor() * 1e3) as i64, &mut text)?
            }
        }
        Some(read(text.as_str()))
    }
}

fn pattern(
    wire: &wire::Attribute,
    text: String,
    at: At,
    cx: &mut Compiler,
) -> Option<Arc<Pattern>> {
    Some(Arc::new(match &*wire.conditional {
        "REGEX" => {
            cx.check_slashes(&text, &wire.field_name, at.key("values"));
            return cx.pattern(&text, false, at.key("values"));
        }
        "STARTS_WITH" => Pattern::Prefix(text.into()),
        "ENDS_WITH" => Pattern::Suffix(text.into()),
        _ => Pattern::substring(&text),
    }))
}

fn boolean(value: &Value) -> bool {
    *value == true || *value == "true"
}

/// An address is a network of one.
fn network(value: &Value) -> Option<IpNet> {
    let text = value.as_str()?.trim();
    match text.split_once('/') {
        Some((text, length)) => IpNet::new(address(text)?, length.parse().ok()?).ok(),
        None => Some(address(text)?.to_canonical().into()),
    }
}

/// FeatureHub reads a part with leading zeros as decimal, which the standard library refuses.
fn address(text: &str) -> Option<IpAddr> {
    text.parse().ok().or_else(|| {
        let mut parts =
            text.split('.').map(|part| part.parse().ok().filter(|_| !part.starts_with('+')));
        let octets: [u8; 4] = [parts.next()??, parts.next()??, parts.next()??, parts.next()??];
        parts.next().is_none().then(|| octets.into())
    })
}
