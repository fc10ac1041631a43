//! The context of a server that evaluates the flags itself.

use std::fmt;
use std::sync::Arc;

use flag_core::{Context, Inputs, Value};
use serde_json::Map;

/// Whom a request asks the flags for: a context, as a server that evaluates gets it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Audience {
    /// How many times the context has changed.
    pub(crate) generation: u64,
    /// FeatureHub's header or GrowthBook's request body.
    pub(crate) text: Option<Arc<str>>,
}

impl Audience {
    /// The audience that has this [`text`](Self::text).
    pub fn from_text(text: Option<&str>) -> Self {
        Self { generation: 0, text: text.map(Arc::from) }
    }

    /// FeatureHub's header or GrowthBook's request body. Contexts with one text get the same flags.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }
}

impl fmt::Debug for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Audience").field("generation", &self.generation).finish_non_exhaustive()
    }
}

/// The attributes by name, with `targetingKey` under the name that the vendor knows.
pub(crate) fn attributes(context: &Context, inputs: &Inputs, identity: &str) -> Map<String, Value> {
    let context = inputs.attributes(context);
    let lacks_identity = context.get(identity).is_none_or(Value::is_null);
    let mut all: Map<_, _> =
        context.iter().map(|(name, value)| (name.to_owned(), value.clone())).collect();
    if lacks_identity && let Some(key) = all.remove("targetingKey") {
        all.insert(identity.to_owned(), key);
    }
    all.sort_keys();
    all
}
