//! Reads members of an unusual type as a JavaScript SDK does, by giving them the usual one.
//!
//! This runs only for a definition that did not parse, so ordinary ones do not pay for it.

use super::compiler::Compiler;
use super::place::At;
use crate::json::type_name;
use crate::matching::js;
use crate::{Problem, Value};

/// What a member should be.
pub(crate) enum Shape {
    /// Text. Anything falsy counts as absent.
    Text,
    /// Text that must be there. If it is not, it is empty and matches nothing.
    RequiredText,
    /// A boolean, by JavaScript's truthiness.
    Truth,
    /// A number, as `Number()` gives it. What is no number counts as 0.
    Number,
    /// An array of these. Anything falsy counts as absent.
    List(&'static Shape),
    /// An object with these members, and any others.
    Object(&'static [(&'static str, Shape)]),
    /// An object whose members are all of this shape.
    Map(&'static Shape),
    /// Gives what the value counts as, or `None` if it counts as absent.
    Custom(fn(&Value) -> Option<Value>),
}

impl Shape {
    /// Repairs what is within `value`. Where it cannot, the definition stays malformed.
    pub(crate) fn repair(&self, value: &mut Value, at: At<'_>, cx: &mut Compiler) {
        match (self, value) {
            (Self::Object(shapes), Value::Object(members)) => {
                for (name, shape) in *shapes {
                    let found = members.remove(*name);
                    if let Some(member) = shape.read(found, at.key(name), cx) {
                        members.insert((*name).to_owned(), member);
                    }
                }
            }
            (Self::Map(shape), Value::Object(members)) => {
                members
                    .iter_mut()
                    .for_each(|(name, member)| shape.repair(member, at.key(name), cx));
            }
            (Self::List(shape), Value::Array(items)) => {
                for (index, item) in items.iter_mut().enumerate() {
                    *item = shape.read(Some(item.take()), at.index(index), cx).unwrap_or_default();
                }
            }
            _ => {}
        }
    }

    /// What a member counts as, with a warning if that is not what it says.
    fn read(&self, found: Option<Value>, at: At<'_>, cx: &mut Compiler) -> Option<Value> {
        let is_required = matches!(self, Self::RequiredText);
        let mut found = found.or(is_required.then_some(Value::Null))?;
        let read = match (self, &found) {
            (Self::Text | Self::RequiredText, Value::String(_)) => return Some(found),
            (Self::RequiredText, Value::Null) => Some("".into()),
            (Self::Text | Self::RequiredText, Value::Number(_))
                if is_required || js::truthy(&found) =>
            {
                return Some(found);
            }
            (Self::Text, _) => js::truthy(&found).then(|| js::text(&found).into()),
            (Self::RequiredText, _) => Some(js::text(&found).into()),
            (Self::Truth, _) => Some(js::truthy(&found).into()),
            (Self::Number, _) => Some(number(&found).unwrap_or(0.0).into()),
            (Self::Custom(read), _) => read(&found),
            (Self::List(_) | Self::Object(_) | Self::Map(_), _) if !js::truthy(&found) => None,
            (Self::List(_) | Self::Object(_) | Self::Map(_), _) => {
                self.repair(&mut found, at, cx);
                return Some(found);
            }
        };
        // Null is how many programs write a member that is absent.
        let is_plain = found.is_null() && !is_required && !matches!(self, Self::Number);
        if !is_plain && !read.as_ref().is_some_and(|read| js::same(read, &found)) {
            report(&found, read.as_ref(), at, cx);
        }
        read
    }
}

pub(crate) fn report(found: &Value, read: Option<&Value>, at: At<'_>, cx: &mut Compiler) {
    let read: String =
        read.map_or("absent".to_owned(), Value::to_string).chars().take(60).collect();
    cx.report(
        Problem::OddMember,
        at,
        format!("this is {}, which counts as {read}", type_name(found)),
    );
}

/// `Number(value)`, unless that is NaN. An infinity becomes the largest number that JSON has.
pub(crate) fn number(value: &Value) -> Option<f64> {
    Some(js::number(value).clamp(f64::MIN, f64::MAX)).filter(|number| !number.is_nan())
}
