//! Compares flag-sdk with the vendors: their recorded answers, their official suite, our own
//! named cases, and scripted servers.

pub mod cases;
pub mod compare;
pub mod http;
pub mod kit;
pub mod log;
#[cfg(doctest)]
mod manual;
pub mod nginx;
pub mod recorded;
pub mod redis;
pub mod relay;
pub mod relayed;
pub mod report;
pub mod scenarios;
pub mod server;
pub mod suite;
pub mod workloads;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

/// The JSON files in one of this package's folders, in the order of their names.
pub fn files_in(folder: &str) -> Result<Vec<PathBuf>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    let entries = folder.read_dir().with_context(|| folder.display().to_string())?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "json"));
    files.sort();
    Ok(files)
}

/// Reads a JSON file.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let read = || {
        Ok::<_, anyhow::Error>(serde_json::from_str(&flag_core::decode_text(&std::fs::read(
            path,
        )?)?)?)
    };
    read().with_context(|| path.display().to_string())
}

fn free_port() -> Result<u16> {
    Ok(std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
