//! feat's patches, each of which leads from one version to the next.

use std::collections::BTreeMap;

use flag_core::FlagSet;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{Next, read};
use crate::Error;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a")]
struct Patch<'a> {
    #[serde(deserialize_with = "version")]
    from: u64,
    #[serde(deserialize_with = "version")]
    to: u64,
    flags: Option<BTreeMap<String, &'a RawValue>>,
    removed_flags: Option<Vec<String>>,
    segments: Option<BTreeMap<String, &'a RawValue>>,
    removed_segments: Option<Vec<String>>,
}

fn version<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    super::whole_number(&Deserialize::deserialize(deserializer)?)
        .ok_or_else(|| serde::de::Error::custom("a version is not a whole number"))
}

pub(super) fn patch(base: &FlagSet, bytes: &[u8]) -> Result<Next, Error> {
    let patch: Patch = read("patch", bytes)?;
    match base.revision() {
        Some(ours) if patch.to <= ours => return Ok(Next::Outdated),
        Some(ours) if patch.from == ours => {}
        _ => return Ok(Next::Gap { to: patch.to }),
    }
    let mut editor = base.edit();
    for (key, flag) in patch.flags.iter().flatten() {
        editor.set_flag(key, flag.get())?;
    }
    for (key, segment) in patch.segments.iter().flatten() {
        editor.set_segment(key, segment.get())?;
    }
    for key in patch.removed_flags.iter().flatten() {
        editor.remove_flag(key);
    }
    for key in patch.removed_segments.iter().flatten() {
        editor.remove_segment(key);
    }
    editor.set_revision(patch.to);
    Ok(Next::Accepted(editor.finish().into()))
}
