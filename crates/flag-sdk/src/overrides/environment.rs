use std::collections::HashMap;
use std::fmt;

use flag_core::{Context, Flag, Value};

use super::{Interceptor, from_text};

/// Overrides from environment variables. With the prefix `FLAG_`, the variable
/// `FLAG_CHECKOUT_V2=true` turns `checkout-v2` on.
///
/// Case does not matter, and all that is not a letter or digit counts as `_`. The text is read as
/// the flag's type, and is ignored if it does not fit.
#[derive(Clone)]
pub struct EnvOverrides(HashMap<String, String>);

impl EnvOverrides {
    /// Reads the variables that start with `prefix`, once.
    pub fn new(prefix: &str) -> Self {
        let all = std::env::vars_os();
        Self::from_variables(
            prefix,
            all.filter_map(|(name, text)| name.into_string().ok().zip(text.into_string().ok())),
        )
    }

    /// The same for variables from elsewhere, such as a `.env` file.
    pub fn from_variables(
        prefix: &str,
        variables: impl IntoIterator<Item = (impl AsRef<str>, impl Into<String>)>,
    ) -> Self {
        let ours = variables.into_iter().filter_map(|(name, text)| {
            Some((normal(name.as_ref().strip_prefix(prefix)?), text.into()))
        });
        Self(ours.collect())
    }
}

fn normal(name: &str) -> String {
    name.chars().map(|c| if c.is_alphanumeric() { c.to_ascii_uppercase() } else { '_' }).collect()
}

impl Interceptor for EnvOverrides {
    fn intercept(&self, key: &str, flag: Option<Flag<'_>>, _: &Context) -> Option<Value> {
        if self.0.is_empty() { None } else { from_text(self.0.get(&normal(key))?, flag) }
    }
}

impl fmt::Debug for EnvOverrides {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EnvOverrides").field(&self.0.keys()).finish()
    }
}
