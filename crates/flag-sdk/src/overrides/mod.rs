//! Values that take the place of a flag's own, for development and QA.

pub(crate) mod baggage;
mod environment;
mod file;

use flag_core::{Context, Flag, Value, ValueType};

pub use self::environment::EnvOverrides;
pub use self::file::FileOverrides;

/// Can replace a flag's value before its rules are consulted. A closure over the key and the
/// context is one. A flag that another has as a prerequisite keeps its own value there.
pub trait Interceptor: Send + Sync + 'static {
    /// The value to give instead, if any. `flag` is the definition, where a source has one.
    fn intercept(&self, key: &str, flag: Option<Flag<'_>>, context: &Context) -> Option<Value>;

    /// Whether it also replaces the value of a flag that FeatureHub has locked: no.
    fn overrides_locks(&self) -> bool {
        false
    }

    /// A message for each override that fits none of these flags. A client logs them once its
    /// sources have loaded.
    fn misfits(&self, sources: &[crate::Snapshot]) -> Vec<String> {
        let _ = sources;
        Vec::new()
    }
}

impl<F: Fn(&str, &Context) -> Option<Value> + Send + Sync + 'static> Interceptor for F {
    fn intercept(&self, key: &str, _: Option<Flag<'_>>, context: &Context) -> Option<Value> {
        self(key, context)
    }
}

/// Text as a value of the flag's type, if it is one. With no type to go by, it is JSON if it can be.
pub(crate) fn from_text(text: &str, flag: Option<Flag<'_>>) -> Option<Value> {
    let json = || serde_json::from_str::<Value>(text).ok();
    match flag.map_or(ValueType::Null, Flag::value_type) {
        ValueType::String => Some(text.into()),
        ValueType::Boolean => {
            text.trim().to_ascii_lowercase().parse::<bool>().ok().map(Value::Bool)
        }
        _ if text.is_empty() => Some(Value::Null),
        ValueType::Number => json().filter(Value::is_number),
        ValueType::Json => json(),
        _ => json().or_else(|| Some(text.into())),
    }
}
