//! What has become of each of a writer's versions in Redis. A stale source can hold flags that the
//! other writers have left behind on purpose, and can lack others. Storing it must undo neither.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::contribution::Contribution;
use super::head::{Head, Position};
use super::order::{Edition, compared, rank_in, ranks_in};

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    /// Redis has not had this version, or has lost it with its data.
    Unstored,
    /// It is from a cache file, and has not been compared with Redis yet.
    Cached,
    /// Redis has this version or a higher one.
    Stored,
    /// Another writer has put a lower one in its place, or has deleted it.
    TakenBack,
}

#[derive(Default)]
pub(super) struct Fates {
    /// Each of our versions under its name, with what has become of it.
    versions: BTreeMap<String, (u64, Fate)>,
    /// The names in Redis that we have or have had.
    known: BTreeSet<String>,
    last_look: Option<Look>,
    /// How old the cache file was, and when.
    cache_age: Option<(Duration, Duration)>,
}

#[derive(PartialEq)]
struct Look {
    our_digest: String,
    their_digest: String,
    position: Position,
}

impl Fates {
    /// Some of a cache file's versions can stay when others become live, as a silent key's do.
    pub(super) fn start_from_cache(&mut self, now: Duration, ours: &Edition, age: Duration) {
        if self.cache_age.is_some() {
            return;
        }
        self.cache_age = Some((age, now));
        let cached = |(name, &version): (&String, _)| (name.clone(), (version, Fate::Cached));
        self.versions = ours.versions.iter().map(cached).collect();
        self.known.extend(ours.versions.keys().cloned());
    }

    pub(super) fn look(&mut self, now: Duration, ours: &Edition, head: &Head) {
        let look = Look {
            our_digest: ours.digest.clone(),
            their_digest: head.digest().to_owned(),
            position: head.position(),
        };
        if self.last_look.as_ref() == Some(&look) {
            return;
        }
        let last_look = self.last_look.replace(look);
        let has_lost_data = last_look.is_some_and(|last| !last.may_lead_to(head));
        // Flags that were stored unconfirmed can be older than their storing, as another file's are.
        let their_age = head.since_change().max(head.age());
        let cache_is_later =
            self.cache_age.is_some_and(|(age, then)| age.saturating_add(now - then) <= their_age);

        let theirs = head.versions();
        // A stale writer's list has nothing of a key that it never heard from.
        let their_ranks = ranks_in(&theirs);
        let is_of_unheard_key = |name| {
            !head.was_ever_confirmed() && rank_in(name).is_some_and(|it| !their_ranks.contains(&it))
        };
        let mut versions = BTreeMap::new();
        for (name, version) in compared(&ours.versions, &theirs) {
            let fate = match self.fate(name, version) {
                _ if theirs.get(name) >= Some(&version) => Fate::Stored,
                Fate::Stored if has_lost_data => Fate::Unstored,
                Fate::Cached if cache_is_later || is_of_unheard_key(name) => Fate::Unstored,
                Fate::Stored | Fate::Cached | Fate::TakenBack => Fate::TakenBack,
                Fate::Unstored => Fate::Unstored,
            };
            versions.insert(name.to_owned(), (version, fate));
        }
        self.versions = versions;
        self.known.extend(ours.versions.keys().cloned());
        self.known.retain(|name| theirs.contains_key(name));
    }

    /// Whether to store `ours` would bring back something that was taken back.
    pub(super) fn would_undo(&self, ours: &Edition) -> bool {
        ours.versions.iter().any(|(name, &version)| self.fate(name, version) == Fate::TakenBack)
    }

    /// Whether it would delete a feature that we have never had, such as a silent key's.
    pub(super) fn would_delete_unknown(&self, head: &Head) -> bool {
        head.versions().keys().any(|name| !self.known.contains(name))
    }

    /// What we can change in Redis's list. If all of ours `came_later` than that, the list of each key
    /// that we have heard from stands as it is.
    pub(super) fn contribution(
        &self,
        ours: &Edition,
        head: &Head,
        came_later: bool,
    ) -> Contribution {
        let theirs = head.versions();
        let is_lower = |&(name, version): &(&str, u64)| theirs.get(name) > Some(&version);
        let older = compared(&ours.versions, &theirs).filter(is_lower);
        // An older list can have what was deleted since, and can lack what was added. Without names by
        // key, all of ours is one list.
        let older_lists: BTreeSet<_> = older.map(|(name, _)| rank_in(name)).collect();
        let is_of_current_list = |name: &str| match rank_in(name) {
            None => older_lists.is_empty(),
            rank => !older_lists.contains(&rank) && !older_lists.contains(&None),
        };
        let our_ranks = ranks_in(&ours.versions);
        let is_of_later_list =
            |name: &str| came_later && rank_in(name).is_some_and(|rank| our_ranks.contains(&rank));

        let mut contribution = Contribution::default();
        for (name, &(_, fate)) in &self.versions {
            let is_news = match fate {
                Fate::Unstored => theirs.contains_key(name) || is_of_current_list(name),
                // An equal version can have another value.
                Fate::Stored => is_of_later_list(name) && is_of_current_list(name),
                Fate::Cached | Fate::TakenBack => false,
            };
            if is_news {
                contribution.changed.insert(name.clone());
            }
        }
        for name in theirs.keys().filter(|name| !ours.versions.contains_key(*name)) {
            if (self.known.contains(name) || is_of_later_list(name)) && is_of_current_list(name) {
                contribution.deleted.insert(name.clone());
            }
        }
        contribution
    }

    fn fate(&self, name: &str, version: u64) -> Fate {
        match self.versions.get(name) {
            Some(&(known, fate)) if known == version => fate,
            _ => Fate::Unstored,
        }
    }
}

impl Look {
    /// Whether writers can have gone on from what we saw. Past the end of Redis's list of digests
    /// nothing tells, and they are taken to have.
    fn may_lead_to(&self, head: &Head) -> bool {
        let position = head.position();
        if !position.is_after(&self.position) {
            return position == self.position && head.digest() == self.their_digest;
        }
        let changes = position.serial - self.position.serial;
        changes > head.earlier().count() as u64 || head.earlier().any(|it| it == self.their_digest)
    }
}
