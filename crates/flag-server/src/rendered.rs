//! Each flag's possible results as JSON text, so that a bulk answer only copies them.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use flag_sdk::{Evaluation, Reason, Snapshot, UserFlags};
use foldhash::fast::RandomState;
use sha2::{Digest, Sha256};

use crate::changes::are_same;
use crate::ofrep;
use crate::scope::Scope;

/// A flag's results past this many are written anew each time.
const RESULTS_KEPT: usize = 8;

#[derive(Default)]
pub(crate) struct Rendered(ArcSwap<Version>);

#[derive(Default)]
struct Version {
    /// Holding these keeps their addresses from going to anything else.
    sources: Vec<Snapshot>,
    /// By the address of the flag's definition.
    flags: HashMap<usize, [Place; RESULTS_KEPT], RandomState>,
    last_length: AtomicUsize,
}

type Place = OnceLock<Box<(Identity, Text)>>;

/// What tells apart the results of one definition. Its value and its variant are parts of that
/// definition, so their addresses do.
#[derive(PartialEq)]
struct Identity {
    value: usize,
    variant: Option<usize>,
    rule: Option<usize>,
    reason: Reason,
    is_provisional: bool,
}

struct Text {
    json: Vec<u8>,
    digest: u128,
}

/// The start of a bulk answer: `{"flags":[` and the results.
pub(crate) struct Results {
    pub(crate) json: Vec<u8>,
    pub(crate) count: usize,
    /// The sum of the results' digests.
    pub(crate) digest: u128,
}

impl Rendered {
    pub(crate) fn results(
        &self,
        sources: Vec<Snapshot>,
        user: &UserFlags,
        scope: &Scope,
    ) -> Results {
        let version = self.version(sources);
        let mut json = Vec::with_capacity(version.last_length.load(Ordering::Relaxed) + 1024);
        json.extend_from_slice(br#"{"flags":["#);
        let mut results = Results { json, count: 0, digest: 0 };
        user.for_each_flag(|key, evaluation| {
            if !scope.has(key) {
                return;
            }
            match version.kept(key, evaluation) {
                Some(text) => results.push(text),
                None => results.push(&Text::new(key, evaluation)),
            }
        });
        version.last_length.store(results.json.len(), Ordering::Relaxed);
        results
    }

    fn version(&self, sources: Vec<Snapshot>) -> Arc<Version> {
        let held = self.0.load_full();
        if are_same(&held.sources, &sources) {
            return held;
        }
        let all = sources.iter().flat_map(|flags| flags.flags());
        let flags = all.map(|flag| (flag.source().as_ptr().addr(), Default::default())).collect();
        let new = Arc::new(Version { sources, flags, last_length: AtomicUsize::new(0) });
        self.0.store(Arc::clone(&new));
        new
    }
}

impl Version {
    fn kept(&self, key: &str, evaluation: Evaluation<'_>) -> Option<&Text> {
        // An override's value is no part of the definition.
        let definition = evaluation.source().filter(|_| evaluation.reason() != Reason::Override)?;
        let identity = || Identity {
            value: std::ptr::from_ref(evaluation.value()).addr(),
            variant: evaluation.variant().map(|name| name.as_ptr().addr()),
            rule: evaluation.rule_index(),
            reason: evaluation.reason(),
            is_provisional: evaluation.is_provisional(),
        };
        let (places, wanted) = (self.flags.get(&definition.as_ptr().addr())?, identity());
        places.iter().find_map(|place| {
            let (held, text) =
                &**place.get_or_init(|| Box::new((identity(), Text::new(key, evaluation))));
            (*held == wanted).then_some(text)
        })
    }
}

impl Text {
    fn new(key: &str, evaluation: Evaluation<'_>) -> Self {
        let written = match ofrep::outcome(key, evaluation) {
            Ok(success) => serde_json::to_vec(&success),
            Err(failure) => serde_json::to_vec(&failure),
        };
        // Writing JSON values and text to memory cannot fail.
        let json = written.unwrap_or_default();
        let digest =
            Sha256::digest(&json).first_chunk().map_or(0, |half| u128::from_le_bytes(*half));
        Self { json, digest }
    }
}

impl Results {
    fn push(&mut self, text: &Text) {
        if self.count > 0 {
            self.json.push(b',');
        }
        self.json.extend_from_slice(&text.json);
        self.count += 1;
        self.digest = self.digest.wrapping_add(text.digest);
    }
}
