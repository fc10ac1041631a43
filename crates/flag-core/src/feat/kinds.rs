//! Attributes of multi-kind contexts.

use std::sync::Arc;

use serde_json::Value;

use crate::eval::scope::{Mode, Scope};
use crate::load::compiler::Compiler;
use crate::matching::path::{Path, below};
use crate::rules::attribute::{AttributeUse, Wants};

/// A path such as `user.address.country`, whose first name is a kind.
#[derive(Debug)]
pub(super) struct KindPath {
    whole: Arc<Path>,
    /// For the `user` kind, the path without it: a context with no `user` object is the user.
    at_top: Option<Arc<Path>>,
    is_user_key: bool,
}

impl KindPath {
    /// A path that is only a kind means its key.
    pub(super) fn new(path: &str, cx: &mut Compiler) -> Self {
        let Some((kind, attribute)) = path.split_once('.') else { return Self::key_of(path, cx) };
        // No single name is ".", so neither path gets a stand-in; `get` sees to that.
        Self {
            whole: cx.path(path, "."),
            at_top: (kind == "user").then(|| cx.path(attribute, ".")),
            is_user_key: path == "user.key",
        }
    }

    pub(super) fn key_of(kind: &str, cx: &mut Compiler) -> Self {
        Self::new(&[kind, ".key"].concat(), cx)
    }

    /// Reads the attribute. `spare` is for [`below`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn get<'a: 'v, 'v>(
        &self,
        scope: &Scope<'a, '_, impl Mode>,
        spare: &'v mut Option<Value>,
    ) -> Option<&'v Value> {
        // Most contexts are flat, and have what is asked for.
        if let Some(path) = self.at_top.as_ref().filter(|path| path.rest.is_empty())
            && scope.context.find(&self.whole.head).is_none()
        {
            let key = || scope.context.targeting_key().filter(|_| self.is_user_key);
            if let Some(found) =
                scope.context.find(&path.head).or_else(key).filter(|it| !it.is_null())
            {
                return Some(found);
            }
        }
        self.search(scope, spare)
    }

    #[inline(never)]
    fn search<'a: 'v, 'v>(
        &self,
        scope: &Scope<'a, '_, impl Mode>,
        spare: &'v mut Option<Value>,
    ) -> Option<&'v Value> {
        let (path, head) = scope.layered(|context| {
            let kind = context.find(&self.whole.head).and_then(Value::as_object);
            let found = match (kind, &self.at_top) {
                (Some(kind), _) => {
                    kind.get(&**self.whole.rest.first()?).map(|v| (1, &self.whole, v))
                }
                (None, Some(path)) => context.find(&path.head).map(|value| (0, path, value)),
                (None, None) => None,
            };
            match found {
                None | Some((.., Value::Null)) if self.is_user_key => {
                    Some((&[][..], context.targeting_key()?))
                }
                found => found.map(|(done, path, value)| (&path.rest[done..], value)),
            }
        })?;
        below(head, path, spare)
    }

    /// The same places as those in which [`get`](Self::get) looks.
    pub(super) fn attribute(&self, wants: Wants) -> AttributeUse {
        let mut attribute = AttributeUse::tested(&self.whole, wants);
        if let Some(path) = &self.at_top {
            attribute = attribute.or_without("user", path);
        }
        if self.is_user_key { attribute.or_else(&["targetingKey"]) } else { attribute }
    }

    pub(super) fn text(&self) -> String {
        self.whole.text()
    }
}
