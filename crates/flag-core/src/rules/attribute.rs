//! How a rule uses an attribute.

use std::ops::Range;

use serde_json::Value;

use crate::Context;
use crate::eval::wording::SHOWN;
use crate::matching::date;
use crate::matching::path::{Path, below};

/// A spreadsheet counts days from 1900. As milliseconds, these would be the first minutes of 1970.
const SPREADSHEET_DAYS: Range<f64> = 1.0..100_000.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AttributeUse {
    pub(crate) name: String,
    /// Where a context can have it, each as the names that lead there. The first that it has counts.
    pub(super) places: Vec<Vec<Box<str>>>,
    /// An object of this name hides the place that is the attribute's name without it.
    pub(super) kind: Option<&'static str>,
    pub(super) is_hashed: bool,
    pub(super) wants: Wants,
}

/// The values that a test can match. For a list, this is asked of its items.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Wants {
    Anything,
    Text,
    Number,
    Boolean,
    List,
    /// A number, or text that can be read as only one number.
    Numeric,
    /// An ISO date, with or without a time.
    Date,
    /// That, or epoch milliseconds.
    Instant,
    TextOrNumber,
    /// A boolean, or text that reads as one.
    Truth,
    /// Anything but an object.
    Scalar,
}

impl AttributeUse {
    pub(crate) fn tested(path: &Path, wants: Wants) -> Self {
        let mut names = vec![path.head.as_str().into()];
        names.extend(path.rest.iter().cloned());
        let it =
            Self { name: path.text(), places: vec![names], kind: None, is_hashed: false, wants };
        if path.is_identity() { it.or_else(&["targetingKey"]) } else { it }
    }

    pub(crate) fn hashed(path: &Path) -> Self {
        Self::tested(path, Wants::Anything).into_hashed()
    }

    pub(crate) fn into_hashed(self) -> Self {
        Self { is_hashed: true, ..self }
    }

    /// Adds a place where the attribute can be instead.
    pub(crate) fn or_else(mut self, names: &[&str]) -> Self {
        self.places.push(names.iter().map(|name| (*name).into()).collect());
        self
    }

    /// For an attribute of `kind`, adds the top of a context that has no object of that name.
    pub(crate) fn or_without(self, kind: &'static str, path: &Path) -> Self {
        Self { kind: Some(kind), ..self.or_else(&Vec::from_iter(path.text().split('.'))) }
    }

    /// Its name in a context that has no object for its kind, if it can be there.
    pub(super) fn name_without_kind(&self) -> Option<&str> {
        self.name.strip_prefix(self.kind?)?.strip_prefix('.')
    }

    pub(super) fn has_kind_in(&self, context: &Context) -> bool {
        self.kind.and_then(|kind| context.get(kind)).is_some_and(Value::is_object)
    }

    /// A list's `length` is not a stored value, so it is put in `spare`.
    pub(super) fn value_in<'a>(
        &self,
        context: &'a Context,
        spare: &'a mut Option<Value>,
    ) -> Option<&'a Value> {
        let hidden = self.name_without_kind().filter(|_| self.has_kind_in(context));
        let (value, rest) = self.places.iter().find_map(|names| {
            if hidden.is_some_and(|name| name.split('.').eq(names.iter().map(AsRef::as_ref))) {
                return None;
            }
            let (head, rest) = names.split_first()?;
            let value = context.get(head)?;
            below(value, rest, &mut None).is_some_and(|it| !it.is_null()).then_some((value, rest))
        })?;
        below(value, rest, spare)
    }
}

impl Wants {
    /// For a test that compares without converting.
    pub(crate) fn type_of(operand: &Value) -> Self {
        match operand {
            // Anything shorter, such as "1234-01", is as likely to be a code.
            Value::String(text) if text.len() >= "2024-11-30".len() && is_date(text) => Self::Date,
            Value::String(_) => Self::Text,
            Value::Number(_) => Self::Number,
            Value::Bool(_) => Self::Boolean,
            _ => Self::Anything,
        }
    }

    /// The type of a list's members, if those that a wording shows have only one.
    pub(crate) fn of_list(members: &[Value]) -> Self {
        let mut types = members.iter().take(SHOWN).map(Self::type_of);
        let first = types.next().unwrap_or(Self::Anything);
        types.fold(first, |so_far, next| match (so_far, next) {
            _ if so_far == next => next,
            (Self::Text, Self::Date) | (Self::Date, Self::Text) => Self::Text,
            _ => Self::Anything,
        })
    }

    /// For a test that turns any value into text. A boolean becomes `true`, and so is never `TRUE`.
    pub(crate) fn as_text_against(operands: &[Value]) -> Self {
        let is_boolean = |text: &str| text.parse::<bool>().is_ok();
        let mut texts = operands.iter().filter_map(Value::as_str);
        let misses_booleans =
            !texts.clone().any(is_boolean) && texts.any(|it| is_boolean(&it.to_lowercase()));
        if misses_booleans { Self::TextOrNumber } else { Self::Scalar }
    }

    pub(super) fn accepts(self, value: &Value) -> bool {
        match (self, value) {
            (Self::Anything, _) | (Self::List, Value::Array(_)) => true,
            (_, Value::Array(items)) => items.is_empty() || items.iter().any(|it| self.accepts(it)),
            (Self::Text | Self::TextOrNumber, Value::String(_))
            | (Self::Number | Self::Numeric | Self::TextOrNumber, Value::Number(_))
            | (Self::Boolean | Self::Truth, Value::Bool(_)) => true,
            (Self::Numeric, Value::String(text)) => is_plain_number(text.trim()),
            (Self::Date | Self::Instant, Value::String(text)) => is_date(text),
            (Self::Instant, Value::Number(number)) => {
                number.as_f64().is_some_and(|it| !SPREADSHEET_DAYS.contains(&it))
            }
            (Self::Truth, Value::String(text)) => text.to_lowercase().parse::<bool>().is_ok(),
            (Self::Scalar, value) => !value.is_object(),
            _ => false,
        }
    }

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Text | Self::Scalar | Self::Anything => "text",
            Self::Number | Self::Numeric => "a number",
            Self::Date | Self::Instant => "an ISO date",
            Self::TextOrNumber => "text or a number",
            Self::Boolean | Self::Truth => "a boolean",
            Self::List => "a list",
        }
    }
}

pub(crate) fn is_date(text: &str) -> bool {
    date::parse(text).is_some()
}

/// Whether `text` is digits with at most a sign and a decimal point, and means the same everywhere.
fn is_plain_number(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|it| it.is_ascii_digit());
    let Some((whole, fraction)) = digits.split_once('.') else { return is_digits(digits) };
    // In much of Europe, 1.200 is twelve hundred.
    let can_be_thousands = fraction.len() == 3 && whole.len() <= 3 && !whole.starts_with('0');
    is_digits(whole) && is_digits(fraction) && !can_be_thousands
}
