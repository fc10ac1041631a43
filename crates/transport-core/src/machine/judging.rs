//! What the answer to a fetch shows.

use std::time::Duration;

use flag_repo::{Applied, Error, ErrorKind, Report, Standing, UpdateKind};

use super::fetching::{Flight, Setback};
use super::{Applying, Delivery, FOR_EVER, Held, Machine};
use crate::Fetched;

impl Machine {
    pub(super) fn fetched(&mut self, mut answer: Fetched, held: Held) {
        let Some(mut flight) = self.fetching.flight.take() else { return };
        self.fetching.answered = Some(self.now);
        if let Some(wait) = answer.retry_after {
            let why = answer.fault.clone().unwrap_or_else(|| self.wants_no_request(wait));
            self.fetching.embargo = Some((self.now + wait.min(FOR_EVER), why));
        }
        let Some(document) = answer.document.clone() else {
            if answer.fault.is_none() && !flight.tagged && !self.fetching.accepted {
                let message = "it says that its document is unchanged, but we hold none of its";
                answer.fault = Some(self.error(ErrorKind::Server, message));
            }
            if let (Some(ours), Some(new)) = (&mut self.fetching.tag, answer.tag.take()) {
                *ours = new;
            }
            return self.conclude(flight, answer, true);
        };
        let proves = answer.fault.is_none()
            && answer.stale.is_none()
            && !answer.last
            && !self.streaming.has_gap();
        let standing = if proves { Standing::Proof } else { Standing::Unproven };
        let mut delivery = Delivery::new(answer.kind, document, standing);

        // Whoever waits for the first flags is to find the reason for their staleness there already.
        if answer.unconfirmed
            && !held.has_flags
            && let Some(why) = answer.stale.clone()
        {
            self.report(Report::Degraded(why));
        }
        let follows_ours = answer.kind == UpdateKind::Replacement;
        let predates_ours = answer.age.zip(held.age).is_some_and(|(theirs, ours)| theirs > ours);
        // A copy that was last confirmed before our cache file was written is no live answer.
        if answer.unconfirmed || held.from_cache && predates_ours {
            let is_later = follows_ours || answer.age.is_some() && !predates_ours;
            delivery.standing = if is_later { Standing::Unproven } else { Standing::Overtaken };
            delivery.unconfirmed_age = Some(answer.age.unwrap_or_default());
            flight.brought_copy = true;
        }
        if flight.overtaken {
            delivery.standing = Standing::Overtaken;
            // It follows the last answer, but not necessarily the push.
            if follows_ours {
                delivery.kind = UpdateKind::Document;
            }
        }
        self.apply(delivery, Applying::Fetched(flight, answer));
    }

    /// The repository has had the fetched document.
    pub(super) fn judge(
        &mut self,
        flight: Flight,
        mut answer: Fetched,
        result: Result<Applied, Error>,
    ) {
        if result != Ok(Applied::Unchanged) {
            self.streaming.last_event_id = None;
        }
        let is_live = !flight.brought_copy;
        match result {
            Ok(Applied::Older(why)) if is_live && answer.fault.is_none() => {
                self.went_back(flight, answer, why);
            }
            Ok(Applied::Older(_) | Applied::Outdated) if !is_live && !flight.overtaken => {
                self.fetching.accepted = false;
                let older = self.error(ErrorKind::Server, "its flags are not newer than ours");
                let why = match answer.stale {
                    Some(why) => Error::new(why.kind(), format_args!("{older}; {why}")),
                    None => older,
                };
                self.set_back(flight, why, self.interval());
            }
            // It lost to a push, which can have been one feature and so proved nothing.
            Ok(Applied::Outdated) if answer.fault.is_none() => {
                if self.whole.is_none_or(|whole| whole < flight.started) {
                    let delay = self.fetching.backoff.next_delay();
                    self.retry_after(delay);
                }
                self.reply(flight.callers, &Ok(()));
            }
            Ok(applied) => {
                self.fetching.accepted = super::is_accepted(&applied);
                if self.fetching.accepted && !flight.overtaken {
                    self.fetching.tag = answer.tag.take();
                }
                self.conclude(flight, answer, applied == Applied::Unchanged);
            }
            Err(error) => {
                self.fetching.accepted = false;
                self.failed(flight, error, false);
            }
        }
    }

    /// A live answer is older than ours. It is a replica that lags, until it has lasted too long.
    fn went_back(&mut self, flight: Flight, answer: Fetched, why: Error) {
        self.fetching.accepted = false;
        match answer.document.clone() {
            Some(document) if self.fetching.rollback.confirms(self.now) => {
                self.fetching.rollback.reset();
                let standing =
                    if answer.stale.is_some() { Standing::Unproven } else { Standing::Proof };
                let delivery = Delivery::new(UpdateKind::Replacement, document, standing);
                self.apply(delivery, Applying::Adopted(flight, answer, why));
            }
            _ => {
                let pace = self.fetching.rollback.pace(self.now);
                self.set_back(flight, why, self.interval().min(pace));
            }
        }
    }

    /// The answer's document, if it had one, is in the repository. It is `the_same` as we had.
    fn conclude(&mut self, flight: Flight, answer: Fetched, the_same: bool) {
        if let Some(fault) = answer.fault {
            return self.failed(flight, fault, answer.last);
        }
        if let Some(interval) = answer.interval {
            self.fetching.asked_interval = interval;
        }
        if answer.last {
            self.fetching.ended = true;
            self.finish(Ok(()));
            return self.reply(flight.callers, &Ok(()));
        }
        if let Some(why) = answer.stale {
            return self.set_back(flight, why, self.interval());
        }
        if the_same {
            self.fetching.rollback.ours_came_back(self.now);
        }
        self.lapses = answer.lifetime.map(|lifetime| self.now + lifetime.min(FOR_EVER));
        if let Some(patch) = self.streaming.take_gap(flight.epoch) {
            return self.apply(patch.clone(), Applying::Bridged(flight, patch));
        }
        self.fetch_succeeded(flight.epoch);
        self.reply(flight.callers, &Ok(()));
    }

    /// The upstream has answered, but the answer does not show that the flags are current.
    fn set_back(&mut self, flight: Flight, why: Error, delay: Duration) {
        self.doubt(why);
        self.fetching.backoff.reset();
        self.fetching.setback = Some(Setback { retry_at: self.now + delay, result: Ok(()) });
        self.retry_after(delay);
        self.reply(flight.callers, &Ok(()));
    }

    /// The fetch has failed. If it `is_last`, there are to be no more.
    fn failed(&mut self, flight: Flight, error: Error, is_last: bool) {
        let delay = self.fetching.backoff.next_delay().min(FOR_EVER);
        let result = Err(error.clone());
        self.fetching.setback =
            Some(Setback { retry_at: self.now + delay, result: result.clone() });
        // A caller's own fetch, or one that a push has made needless, says nothing of the flags.
        let needless = self.covered() && (!flight.needed || self.whole >= Some(flight.started));
        if is_last && self.profile.polls {
            self.fetching.ended = true;
            self.finish(Err(error));
        } else if !needless {
            if self.covered() {
                self.report(Report::Degraded(error));
            } else {
                self.doubt(error);
            }
            self.retry_after(delay);
            self.reopen_for_flags();
        }
        self.reply(flight.callers, &result);
    }

    /// A demand that came during the fetch stands.
    fn retry_after(&mut self, delay: Duration) {
        self.fetching.due.get_or_insert(self.now + delay.min(FOR_EVER));
    }

    pub(super) fn fetch_succeeded(&mut self, epoch: u64) {
        self.prove_by_fetch(epoch);
        self.confirm_whole();
        self.tell_of_stream_fault();
    }

    pub(super) fn wants_no_request(&self, time: Duration) -> Error {
        self.error(ErrorKind::Server, format_args!("it wants no request for {time:?}"))
    }
}
