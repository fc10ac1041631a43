//! Building blocks for the formats' wire types.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::matching::js;

/// A string that borrows from the document where it can. A number is read as its text, since
/// people write ids and seeds both ways.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Text<'a>(Cow<'a, str>);

impl<'a> Text<'a> {
    /// The content of a JSON string. If its escapes are not valid, they stay as they are written.
    pub(crate) fn of_literal(literal: &'a str) -> Option<Self> {
        let content = literal.strip_prefix('"')?.strip_suffix('"')?;
        let unescaped = content.contains('\\').then(|| {
            serde_json::from_str(&super::lenient::mend(literal))
                .ok()
                .map(|text: String| Self(text.into()))
        });
        unescaped.flatten().or(Some(Self(content.into())))
    }
}

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Text<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(deserializer, "0")
    }
}

/// For a member that JavaScript tests for truth, so that the number 0 counts as absent.
pub(crate) fn unless_zero<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Text<'de>>, D::Error> {
    struct UnlessZero<'a>(Text<'a>);

    impl<'de> Deserialize<'de> for UnlessZero<'de> {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            Text::read(deserializer, "").map(Self)
        }
    }

    Ok(Option::deserialize(deserializer)?.map(|text: UnlessZero| text.0))
}

impl<'a> Text<'a> {
    /// `zero` is the text of the number 0.
    fn read<'de: 'a, D: Deserializer<'de>>(
        deserializer: D,
        zero: &'static str,
    ) -> Result<Self, D::Error> {
        struct Read(&'static str);

        impl<'de> Visitor<'de> for Read {
            type Value = Cow<'de, str>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string")
            }

            fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
                Ok(text.into())
            }

            fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
                Ok(text.to_owned().into())
            }

            fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
                Ok(if number == 0 { self.0.into() } else { number.to_string().into() })
            }

            fn visit_i64<E>(self, number: i64) -> Result<Self::Value, E> {
                Ok(number.to_string().into())
            }

            fn visit_f64<E>(self, number: f64) -> Result<Self::Value, E> {
                Ok(js::text(&Value::from(number)).into())
            }
        }

        deserializer.deserialize_any(Read(zero)).map(Text)
    }
}

/// The text, unless it is absent or empty.
pub(crate) fn filled<'a>(text: &'a Option<Text<'_>>) -> Option<&'a str> {
    text.as_deref().filter(|text| !text.is_empty())
}

/// For a member that can be null: reads null as the type's default.
pub(crate) fn or_default<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: Deserialize<'de> + Default,
    D: Deserializer<'de>,
{
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// For a member whose null is not the same as its absence.
pub(crate) fn present<'de, T, D>(deserializer: D) -> Result<Option<T>, D::Error>
where
    T: Deserialize<'de>,
    D: Deserializer<'de>,
{
    T::deserialize(deserializer).map(Some)
}

/// Parses a definition. Derived types would also take an array for an object, so this checks.
pub(crate) fn object<'a, T: Deserialize<'a>>(source: &'a str) -> serde_json::Result<T> {
    if source.starts_with('{') {
        serde_json::from_str(source)
    } else {
        Err(Error::custom("expected an object"))
    }
}
