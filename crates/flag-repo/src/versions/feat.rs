//! feat's patches, each of which leads from one version to the next.

use std::collections::BTreeMap;

use flag_core::FlagSet;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::{Next, read};
use crate::{Error, ErrorKind, OlderPart};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound = "'de: 'a")]
struct Patch<'a> {
    #[serde(deserialize_with = "version")]
    from: u64,
    #[serde(deserialize_with = "version")]
    to: u64,
    etag: Option<Value>,
    generated_at: Option<Value>,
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
    for (name, value) in [("etag", &patch.etag), ("generatedAt", &patch.generated_at)] {
        if let Some(value) = value {
            editor.replace_member(name, value);
        }
    }
    editor.set_revision(patch.to);
    Ok(Next::Accepted(editor.finish().into()))
}

/// A patch that does not fit still shows that its version exists. This is the highest such version,
/// until the flags reach it or it is given up.
#[derive(Default)]
pub(super) struct Gap(Option<u64>);

impl Gap {
    /// An update that leaves `ours` short of the gap is applied, but counts as older.
    pub(super) fn check(
        &mut self,
        next: Next,
        ours: Option<&FlagSet>,
        adopts: &[OlderPart],
    ) -> Next {
        if adopts.iter().any(|part| matches!(part, OlderPart::Document | OlderPart::Gap(_))) {
            self.0 = None;
        }
        let reached = match &next {
            Next::Accepted(flags) | Next::Older(Some(flags), _) => flags.revision(),
            Next::Same | Next::Older(None, _) => ours.and_then(FlagSet::revision),
            Next::Gap { to } => {
                self.0 = self.0.max(Some(*to));
                return next;
            }
            Next::Outdated => return next,
        };
        let Some((to, reached)) = self.0.zip(reached).filter(|(to, reached)| reached < to) else {
            self.0 = None;
            return next;
        };
        let message =
            format!("the stream skipped to version {to}, and we have only version {reached}");
        let gap = (OlderPart::Gap(to), Error::new(ErrorKind::Server, message));
        match next {
            Next::Accepted(flags) => Next::Older(Some(flags), vec![gap]),
            Next::Older(flags, mut parts) => {
                parts.push(gap);
                Next::Older(flags, parts)
            }
            _ => Next::Older(None, vec![gap]),
        }
    }
}
