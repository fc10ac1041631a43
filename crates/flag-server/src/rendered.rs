//! Each flag's possible results as JSON text, so that a bulk answer only copies them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use flag_sdk::{Evaluation, Reason, Snapshot, UserFlags};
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
    /// In the order in which a user's flags are evaluated, so that none has to be searched for.
    flags: Vec<FlagResults>,
    last_length: AtomicUsize,
}

struct FlagResults {
    /// The address of the flag's definition.
    definition: usize,
    first: Slot,
    others: OnceLock<Box<[Slot; RESULTS_KEPT - 1]>>,
}

type Slot = OnceLock<(Identity, Text)>;

/// What tells apart the results of one definition. Its value and its variation are parts of that
/// definition, so their addresses do.
#[derive(PartialEq)]
struct Identity {
    value: usize,
    variation: Option<usize>,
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
        let mut flags = version.flags.iter();
        user.for_each_flag(|key, evaluation| {
            let flag = flags.next();
            if !scope.has(key) {
                return;
            }
            match flag.and_then(|flag| flag.kept(key, &evaluation)) {
                Some(text) => results.push(text),
                None => results.push(&Text::new(key, &evaluation)),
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
        let mut flags = Vec::new();
        for (index, source) in sources.iter().enumerate() {
            let is_hidden =
                |key| sources[..index].iter().any(|earlier| earlier.flag(key).is_some());
            for flag in source.flags().filter(|flag| !is_hidden(flag.key())) {
                let definition = flag.source().as_ptr().addr();
                flags.push(FlagResults {
                    definition,
                    first: OnceLock::new(),
                    others: OnceLock::new(),
                });
            }
        }
        let new = Arc::new(Version { sources, flags, last_length: AtomicUsize::new(0) });
        self.0.store(Arc::clone(&new));
        new
    }
}

impl FlagResults {
    #[inline]
    fn kept(&self, key: &str, evaluation: &Evaluation<'_>) -> Option<&Text> {
        // The user can have a later version of the flags, and an override is no part of either.
        let is_ours = evaluation.source()?.as_ptr().addr() == self.definition;
        if !is_ours || evaluation.reason() == Reason::Override {
            return None;
        }
        let wanted = Identity::of(evaluation);
        let write = || (Identity::of(evaluation), Text::new(key, evaluation));
        let (held, text) = self.first.get_or_init(write);
        if *held == wanted {
            return Some(text);
        }
        let others = self.others.get_or_init(Box::default).iter();
        others
            .map(|place| place.get_or_init(write))
            .find(|(held, _)| *held == wanted)
            .map(|(_, text)| text)
    }
}

impl Identity {
    #[inline]
    fn of(evaluation: &Evaluation<'_>) -> Self {
        Self {
            value: std::ptr::from_ref(evaluation.value()).addr(),
            variation: evaluation.variation().map(|name| name.as_ptr().addr()),
            rule: evaluation.rule_index(),
            reason: evaluation.reason(),
            is_provisional: evaluation.is_provisional(),
        }
    }
}

impl Text {
    #[cold]
    fn new(key: &str, evaluation: &Evaluation<'_>) -> Self {
        let written = match ofrep::outcome(key, *evaluation) {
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
    #[inline]
    fn push(&mut self, text: &Text) {
        if self.count > 0 {
            self.json.push(b',');
        }
        self.json.extend_from_slice(&text.json);
        self.count += 1;
        self.digest = self.digest.wrapping_add(text.digest);
    }
}
