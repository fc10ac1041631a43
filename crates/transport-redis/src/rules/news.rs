//! Which of a writer's versions are news to Redis. A stale source can hold flags that the other
//! writers have left behind on purpose, by an adoption or a deletion, and must not bring them back.

use std::collections::BTreeMap;
use std::time::Duration;

use super::head::{Head, Position};
use super::order::{Edition, compared};

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// Redis has not had this version, or has lost it with its data.
    News,
    /// It is from a cache file, and has not been compared with Redis yet.
    Cached,
    /// Redis has this version or a higher one.
    Stored,
    /// Another writer has put a lower one in its place, or has deleted it.
    TakenBack,
}

#[derive(Default)]
pub(super) struct News {
    /// Each of our versions under its name, with what has become of it.
    fates: BTreeMap<String, (u64, Fate)>,
    /// Our digest at the last look, and where Redis was.
    last_look: Option<(String, Position)>,
    /// How old the cache file was, and when.
    cache_age: Option<(Duration, Duration)>,
}

impl News {
    /// Some of a cache file's versions can stay when others become live, as a silent key's do.
    pub(super) fn start_from_cache(&mut self, now: Duration, ours: &Edition, age: Duration) {
        if self.cache_age.is_some() {
            return;
        }
        self.cache_age = Some((age, now));
        let cached = |(name, &version): (&String, _)| (name.clone(), (version, Fate::Cached));
        self.fates = ours.versions.iter().map(cached).collect();
    }

    pub(super) fn look(&mut self, now: Duration, ours: &Edition, head: &Head) {
        let look = (ours.digest.clone(), head.position());
        let has_lost_data = match &self.last_look {
            Some(last) if *last == look => return,
            Some((_, last)) => last.lineage != look.1.lineage || last.is_after(&look.1),
            None => false,
        };
        self.last_look = Some(look);
        let cache_is_later = self
            .cache_age
            .is_some_and(|(age, then)| age.saturating_add(now - then) <= head.since_change());

        let theirs = head.versions();
        let mut fates = BTreeMap::new();
        for (name, version) in compared(&ours.versions, &theirs) {
            let fate = match self.fate(name, version) {
                _ if theirs.get(name) >= Some(&version) => Fate::Stored,
                Fate::Stored if has_lost_data => Fate::News,
                Fate::Cached if cache_is_later => Fate::News,
                Fate::Stored | Fate::Cached | Fate::TakenBack => Fate::TakenBack,
                Fate::News => Fate::News,
            };
            fates.insert(name.to_owned(), (version, fate));
        }
        self.fates = fates;
    }

    /// Whether to store `ours` would bring back something that was taken back.
    pub(super) fn would_undo(&self, ours: &Edition) -> bool {
        ours.versions.iter().any(|(name, &version)| self.fate(name, version) == Fate::TakenBack)
    }

    fn fate(&self, name: &str, version: u64) -> Fate {
        match self.fates.get(name) {
            Some(&(known, fate)) if known == version => fate,
            _ => Fate::News,
        }
    }
}
