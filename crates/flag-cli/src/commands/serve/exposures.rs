//! Exposures as JSON lines in a file.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result};
use clap::Args;
use flag_sdk::delivery::{Delivery, Record, RecordKind, Sender};
use flag_sdk::{Backoff, Context, Error, ErrorKind, Value, async_trait};
use serde_json::Map;
use tokio::sync::Mutex;

use crate::output::line_file::{self, LineFile};

/// The attributes that identify a user, beside the one that an experiment hashes.
const IDENTIFIERS: [&str; 2] = ["targetingKey", "id"];
/// A pipe is tried this often, since its reader can come for only a moment, or while the server ends.
const PIPE_RETRY: Duration = Duration::from_millis(100);

#[derive(Args, Clone, PartialEq)]
pub(super) struct ExposureArgs {
    /// Append the exposures of single evaluations to this file, as JSON lines
    #[arg(long, value_name = "FILE")]
    exposures: Option<PathBuf>,
    /// Write only a user's identifiers and these attributes there, in place of the whole context
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', requires = "exposures")]
    exposure_attributes: Option<Vec<String>>,
}

impl ExposureArgs {
    pub(super) fn keep_only_identifiers_by_default(&mut self) {
        self.exposure_attributes.get_or_insert_default();
    }

    pub(super) fn create_file(&self) -> Result<()> {
        if let Some(path) = &self.exposures {
            line_file::create(path).with_context(|| path.display().to_string())?;
        }
        Ok(())
    }

    pub(super) fn delivery(&self) -> Result<Option<Delivery>> {
        self.create_file()?;
        let Some(path) = self.exposures.clone() else { return Ok(None) };
        let file = Arc::new(Mutex::new(LineFile::new(path.clone())));
        let attributes = self.exposure_attributes.clone();
        let backoff = if line_file::is_pipe(&path) {
            Backoff::new(PIPE_RETRY, PIPE_RETRY).without_jitter()
        } else {
            Backoff::default()
        };
        Ok(Some(Delivery::new(ExposureFile { path, file, attributes }).backoff(backoff)))
    }
}

struct ExposureFile {
    path: PathBuf,
    /// A write that outlasts the client's patience keeps this, so the next try waits for its end.
    file: Arc<Mutex<LineFile>>,
    /// With `None`, the whole context is written.
    attributes: Option<Vec<String>>,
}

impl ExposureFile {
    fn lines(&self, batch: &[Record]) -> std::io::Result<Vec<u8>> {
        let mut lines = Vec::new();
        for record in batch {
            match &self.attributes {
                Some(names) => serde_json::to_writer(&mut lines, &with_only(names, record))?,
                None => serde_json::to_writer(&mut lines, record)?,
            }
            lines.push(b'\n');
        }
        Ok(lines)
    }

    async fn append(&self, batch: &[Record]) -> std::io::Result<()> {
        let lines = self.lines(batch)?;
        let mut file = Arc::clone(&self.file).lock_owned().await;
        tokio::task::spawn_blocking(move || file.append(lines)).await?
    }
}

#[async_trait]
impl Sender for ExposureFile {
    async fn send(&self, batch: &[Record]) -> Result<(), Error> {
        let written = self.append(batch).await;
        written.map_err(|error| Error::new(ErrorKind::Storage, error).at(self.path.display()))
    }
}

/// The record, with only the identifiers and the named attributes in its context.
fn with_only(names: &[String], record: &Record) -> Record {
    let hashed = match &record.kind {
        RecordKind::Exposure(outcome) => Some(outcome.hash_attribute.as_str()),
        _ => None,
    };
    let whole: Map<_, _> =
        record.context.iter().map(|(name, value)| (name.to_owned(), value.clone())).collect();
    let wanted: Vec<_> =
        names.iter().map(|name| name.trim()).chain(IDENTIFIERS).chain(hashed).collect();
    let mut context = Context::default();
    for (name, value) in pick(&whole, &wanted) {
        context.set(name, value);
    }
    let mut record = record.clone();
    record.context = context;
    record
}

/// The members that `paths` name. A dot can be part of a name, or lead into an object.
fn pick(object: &Map<String, Value>, paths: &[&str]) -> Map<String, Value> {
    let mut picked = Map::new();
    for (name, value) in object {
        let inner_paths: Vec<_> =
            paths.iter().filter_map(|path| path.strip_prefix(name)?.strip_prefix('.')).collect();
        if paths.contains(&name.as_str()) {
            picked.insert(name.clone(), value.clone());
        } else if let Value::Object(inner) = value
            && !inner_paths.is_empty()
        {
            let members = pick(inner, &inner_paths);
            if !members.is_empty() {
                picked.insert(name.clone(), members.into());
            }
        }
    }
    picked
}
