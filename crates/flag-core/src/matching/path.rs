//! The attribute that a rule reads.

use serde_json::Value;

use super::name::Name;
use crate::Context;

/// A top-level attribute, and the members below it that a dotted path goes on to.
#[derive(Debug, PartialEq)]
pub(crate) struct Path {
    pub(crate) head: Name,
    pub(crate) rest: Vec<Box<str>>,
    /// Whether `head` is the vendor's identity attribute, for which `targetingKey` stands in.
    identity: bool,
}

impl Path {
    /// A name taken as it is, dots and all.
    pub(crate) fn flat(name: &str, identity: &str) -> Self {
        Self { head: Name::new(name), rest: Vec::new(), identity: name == identity }
    }

    pub(crate) const fn identity(head: Name) -> Self {
        Self { head, rest: Vec::new(), identity: true }
    }

    pub(crate) fn dotted(path: &str, identity: &str) -> Self {
        match path.split_once('.') {
            None => Self::flat(path, identity),
            Some((head, rest)) => Self {
                rest: rest.split('.').map(Box::from).collect(),
                ..Self::flat(head, identity)
            },
        }
    }

    /// The top-level attribute in one context.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn head_in<'a>(&self, context: &'a Context) -> Option<&'a Value> {
        match context.find(&self.head) {
            None | Some(Value::Null) if self.identity => context.targeting_key(),
            found => found,
        }
    }

    /// Follows the whole path, head included, within a value.
    pub(crate) fn within<'a>(
        &self,
        root: &'a Value,
        spare: &'a mut Option<Value>,
    ) -> Option<&'a Value> {
        descend(root, self.names(), spare)
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.head.as_str()).chain(self.rest.iter().map(|name| &**name))
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.identity
    }

    pub(crate) fn text(&self) -> String {
        self.names().collect::<Vec<_>>().join(".")
    }
}

/// Goes down from `value` through `names`. The `length` of a list is not a stored value, so it is
/// put in `spare`.
#[inline]
pub(crate) fn below<'a>(
    value: &'a Value,
    names: &[Box<str>],
    spare: &'a mut Option<Value>,
) -> Option<&'a Value> {
    if names.is_empty() {
        Some(value)
    } else {
        descend(value, names.iter().map(|name| &**name), spare)
    }
}

#[inline(never)]
fn descend<'a, 'n>(
    mut value: &'a Value,
    mut names: impl Iterator<Item = &'n str>,
    spare: &'a mut Option<Value>,
) -> Option<&'a Value> {
    while let Some(name) = names.next() {
        value = match value {
            Value::Object(members) => members.get(name)?,
            Value::Array(items) if name == "length" && names.next().is_none() => {
                return Some(spare.insert(items.len().into()));
            }
            Value::Array(items) => {
                let index = name.parse().ok()?;
                items.get(index).filter(|_| itoa::Buffer::new().format::<usize>(index) == name)?
            }
            _ => return None,
        };
    }
    Some(value)
}
