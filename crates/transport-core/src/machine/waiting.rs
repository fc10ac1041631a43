//! The rule for versions that go back: an older answer counts as lag until it has lasted the whole
//! wait. Each part of a document that has a version of its own has a wait of its own.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use flag_repo::{Applied, Error, OlderPart, Report, Rollback, Standing, UpdateKind};

use super::fetching::Flight;
use super::messages::is_accepted;
use super::trust::Trust;
use super::{Applying, Delivery, Machine};
use crate::Fetched;

/// The time between the first fetches that are to close a gap.
const GAP_RETRY: Duration = Duration::from_secs(3);

/// For each part that is older, how long it has been so.
#[derive(Debug, Default)]
pub(super) struct Waits(HashMap<OlderPart, Rollback>);

impl Waits {
    /// Something as new as our flags has come, or what came earlier no longer bears on them.
    pub(super) fn restart(&mut self) {
        self.0.clear();
    }

    /// The parts that `older` does not name are as new as ours.
    pub(super) fn restart_others(&mut self, older: &Error) {
        let parts = parts_of(older);
        self.0.retain(|part, _| parts.contains(part));
    }

    /// A patch that skips is newer than our flags, but does not bring a gap nearer to closing.
    pub(super) fn restart_all_but_gaps(&mut self) {
        self.0.retain(|part, _| matches!(part, OlderPart::Gap(_)));
    }

    /// Counts an older answer. If that ends the wait for some parts, it returns them instead, and
    /// the answer counts for the others once it has been applied again.
    fn count(&mut self, older: &Error, asked: Duration, rule: &Rollback) -> Vec<OlderPart> {
        let (mut counted, mut due) = (HashMap::new(), Vec::new());
        for part in parts_of(older) {
            let mut rollback = self.0.get(&part).unwrap_or(rule).clone();
            if rollback.confirms(asked) {
                self.0.remove(&part);
                due.push(part);
            } else {
                counted.insert(part, rollback);
            }
        }
        if due.is_empty() {
            self.0 = counted;
        }
        due
    }
}

/// The parts that are older. A repository of a user's own need not name any.
fn parts_of(older: &Error) -> HashSet<OlderPart> {
    if older.older_parts().is_empty() {
        return HashSet::from([OlderPart::Document]);
    }
    older.older_parts().iter().map(|(part, _)| part.clone()).collect()
}

impl Machine {
    /// A live answer is older than what we have had.
    pub(super) fn fetched_older(&mut self, flight: Flight, answer: Fetched, older: Error) {
        if let Some(fault) = answer.fault {
            // A fetch that has failed in part is no answer, so it is not counted.
            let explained = self.rule().explain(&older);
            let why = fault.at(format_args!("{explained}; but a failure holds that up"));
            let mut waits = self.take_waits(&why);
            waits.restart_others(&older);
            self.trust = Trust::Waiting(waits);
            return self.failed(flight, why, false);
        }
        match self.streaming.gap().map(|gap| gap.patch.clone()) {
            Some(patch) => self.apply(patch, Applying::Bridged(flight, answer, older)),
            None => self.count_older(flight, answer, &older),
        }
    }

    /// The repository has had the patch of a gap again, which the fetched document may lead up to.
    pub(super) fn bridged(
        &mut self,
        flight: Flight,
        answer: Fetched,
        older: &Error,
        result: Result<Applied, Error>,
    ) {
        match result {
            Ok(applied) if is_accepted(&applied) => self.conclude(flight, answer, true),
            Ok(Applied::Older(still_older)) => self.count_older(flight, answer, &still_older),
            _ => self.count_older(flight, answer, older),
        }
    }

    fn count_older(&mut self, flight: Flight, answer: Fetched, older: &Error) {
        let rule = self.rule();
        let why = rule.explain(older);
        let mut waits = self.take_waits(&why);
        let due = waits.count(older, flight.started, &rule);
        self.trust = Trust::Waiting(waits);
        if !due.is_empty() {
            let warning = self.warning_of(&due, older);
            return self.adopt(flight, answer, due, warning);
        }

        let mut delay = self.interval().min(rule.fetch_interval());
        if let Some(gap) = self.streaming.gap() {
            delay = delay.min(GAP_RETRY.max(self.now.saturating_sub(gap.since) / 8));
        }
        self.set_back(flight, why, delay);
        if self.streaming.awaits_fetch() {
            self.want_reopening();
        }
    }

    fn rule(&self) -> Rollback {
        Rollback::new(self.profile.adopt_older_after)
    }

    /// The waits that are running, for the caller to put back as [`Trust::Waiting`].
    fn take_waits(&mut self, why: &Error) -> Waits {
        match std::mem::replace(&mut self.trust, Trust::Unconfirmed) {
            Trust::Waiting(waits) => waits,
            // Only the first fault of an outage is logged, and this one must be seen.
            Trust::Failing => {
                self.report(Report::Degraded(why.clone()));
                Waits::default()
            }
            _ => Waits::default(),
        }
    }

    /// It tells of the first of the parts that are adopted.
    fn warning_of(&self, adopted: &[OlderPart], older: &Error) -> Error {
        let why = match older.older_parts().iter().find(|(part, _)| adopted.contains(part)) {
            Some((_, why)) => why.clone().at(&self.profile.origin),
            None => older.clone(),
        };
        match adopted {
            [OlderPart::Gap(_)] => why.at("gave up a version that never came"),
            _ => self.rule().explain(&why).at("adopted an older version"),
        }
    }

    fn adopt(&mut self, flight: Flight, answer: Fetched, parts: Vec<OlderPart>, warning: Error) {
        self.keep_polling();
        // What the stream has brought was judged against flags that no longer count.
        if self.streaming.is_at_odds() {
            self.reconnect_now();
        }
        let is_whole = parts.contains(&OlderPart::Document);
        let kind = if is_whole { UpdateKind::Replacement } else { answer.kind };
        let document = answer.document.clone().unwrap_or_default();
        let delivery =
            Delivery { adopts: parts, ..Delivery::new(kind, document, Standing::Unproven) };
        self.apply(delivery, Applying::Adopted(flight, answer, warning));
    }
}
