//! Logs what is wrong with a definition, once for each version of it.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};

use flag_core::FlagSet;

/// Past this many, findings are forgotten and can be logged again.
const REMEMBERED: usize = 100_000;

#[derive(Default)]
pub(super) struct Findings {
    said: HashSet<u64>,
    hasher: RandomState,
}

impl Findings {
    pub(super) fn announce(&mut self, flags: &FlagSet) {
        if !tracing::event_enabled!(tracing::Level::WARN) {
            return;
        }
        if self.said.len() > REMEMBERED {
            self.said.clear();
        }
        for diagnostic in flags.diagnostics() {
            let version = diagnostic.key.as_deref().and_then(|key| Some(flags.flag(key)?.source()));
            if self.said.insert(self.hasher.hash_one((diagnostic.to_string(), version))) {
                tracing::warn!(severity = %diagnostic.severity, "{diagnostic}");
            }
        }
    }
}
