use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use flag_core::{Context, Flag, Value, decode_text, limits};
use flag_repo::Error;
use serde_json::Map;

use super::Interceptor;
use crate::read_file;

/// Overrides from a JSON file of keys and values, such as `{"checkout-v2": true}`. Clones share
/// them, so keep one to [`reload`](Self::reload).
#[derive(Clone, Debug)]
pub struct FileOverrides {
    path: PathBuf,
    values: Arc<ArcSwap<Map<String, Value>>>,
}

impl FileOverrides {
    /// Reads the file.
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, Error> {
        let overrides = Self { path: path.into(), values: Arc::default() };
        overrides.reload().map(|()| overrides)
    }

    /// Reads the file again. After an error the overrides are as they were.
    pub fn reload(&self) -> Result<(), Error> {
        let bytes = read_file(&self.path, limits::DOCUMENT_BYTES)?;
        let values = decode_text(&bytes)
            .map_err(Error::from)
            .and_then(|text| Ok(serde_json::from_str(&text)?));
        self.values.store(Arc::new(values.map_err(|error| error.at(self.path.display()))?));
        Ok(())
    }
}

impl Interceptor for FileOverrides {
    fn intercept(&self, key: &str, _: Option<Flag<'_>>, _: &Context) -> Option<Value> {
        self.values.load().get(key).cloned()
    }
}
