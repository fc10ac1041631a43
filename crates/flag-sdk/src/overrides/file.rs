use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use flag_core::{Context, Flag, Value, ValueType, decode_text, limits, parse_json};
use flag_repo::{Error, ErrorKind, Snapshot};
use serde_json::Map;

use super::Interceptor;
use crate::read_file;

/// Overrides from a JSON file of keys and values, such as `{"checkout-v2": true}`, or from
/// FeatureHub's YAML file with `flagValues`. Clones share them, so keep one to [`reload`](Self::reload).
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
        let values = decode_text(&bytes).map_err(Error::from).and_then(|text| parse(&text));
        self.values.store(Arc::new(values.map_err(|error| error.at(self.path.display()))?));
        Ok(())
    }

    /// The overrides, by key.
    pub fn values(&self) -> Map<String, Value> {
        Map::clone(&self.values.load())
    }
}

fn parse(text: &str) -> Result<Map<String, Value>, Error> {
    let unfenced: Vec<_> =
        text.lines().map(|line| if line.starts_with("```") { "" } else { line }).collect();
    let text = &unfenced.join("\n");
    let mut document = if text.trim_start().starts_with(['{', '[', '/', '<']) {
        parse_json(text)?
    } else {
        yaml(text)?
    };
    if let Some(wrapped) =
        document.get_mut("flagValues").filter(|it| it.is_object() || it.is_null())
    {
        document = wrapped.as_object_mut().map(std::mem::take).unwrap_or_default().into();
    }
    match document {
        Value::Object(values) => Ok(values),
        _ => Err(Error::new(
            ErrorKind::Document,
            "expected a JSON object, or YAML with `flagValues`",
        )),
    }
}

fn yaml(text: &str) -> Result<Value, Error> {
    let options = serde_saphyr::options! {
        budget: serde_saphyr::budget! { max_depth: 32, max_aliases: 1000, max_nodes: 250_000, max_total_scalar_bytes: 16 << 20 },
        // Or else the country `NO` would be false.
        strict_booleans: true,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(text, options)
        .map_err(|error| Error::new(ErrorKind::Document, error).at("invalid YAML"))
}

impl Interceptor for FileOverrides {
    fn intercept(&self, key: &str, _: Option<Flag<'_>>, _: &Context) -> Option<Value> {
        self.values.load().get(key).cloned()
    }

    fn misfits(&self, sources: &[Snapshot]) -> Vec<String> {
        let misfit = |(key, value): (&String, &Value)| {
            let (flag, given) =
                (sources.iter().find_map(|flags| flags.flag(key)), ValueType::of(value));
            let why = match flag.map(Flag::value_type) {
                None => "fits no flag".to_owned(),
                _ if flag.is_some_and(Flag::is_locked) => {
                    "is ignored, since the flag is locked".to_owned()
                }
                Some(ValueType::Null | ValueType::Json) => return None,
                Some(own) if own == given || value.is_null() => return None,
                Some(own) => format!("is a {given} value, and the flag's type is {own}"),
            };
            Some(format!("{}: the override {key:?} {why}", self.path.display()))
        };
        self.values.load().iter().filter_map(misfit).collect()
    }
}
