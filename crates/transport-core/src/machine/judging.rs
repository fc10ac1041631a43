//! What the answer to a fetch shows.

use std::time::Duration;

use flag_repo::{Applied, Error, ErrorKind, Report, Standing, UpdateKind};

use super::fetching::{Flight, Setback, Tag, Weight};
use super::messages::is_accepted;
use super::{Action, Applying, Delivery, FOR_EVER, Held, Machine};
use crate::Fetched;

impl Machine {
    pub(super) fn fetched(&mut self, answer: Fetched, held: Held) {
        let Some(mut flight) = self.fetching.flight.take() else { return };
        self.fetching.answered = Some(self.now);
        if let Some(wait) = answer.retry_after {
            let why = answer.fault.clone().unwrap_or_else(|| self.wants_no_request(wait));
            self.fetching.embargo = Some((self.now + wait.min(FOR_EVER), why));
        }
        let Some(document) = answer.document.clone() else {
            return self.unchanged(flight, answer);
        };
        let mut delivery = Delivery::new(answer.kind, document, standing_of(&answer));
        delivery.changed_at = answer.changed_at;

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
            let wins_ties = is_later && flight.weight != Weight::Overtaken;
            delivery.standing = match (wins_ties, follows_ours) {
                (true, true) => Standing::Unproven,
                (true, false) => Standing::Unrelated,
                (false, _) => Standing::Earlier,
            };
            delivery.unconfirmed_age = Some(answer.age.unwrap_or_default());
            flight.weight = Weight::Copy;
        } else if flight.weight == Weight::Overtaken {
            delivery.standing = Standing::Overtaken;
            // It follows the last answer, but not necessarily the push.
            if follows_ours {
                delivery.kind = UpdateKind::Document;
            }
        }
        self.apply(delivery, Applying::Fetched(flight, answer));
    }

    /// The answer has no document.
    fn unchanged(&mut self, flight: Flight, mut answer: Fetched) {
        if answer.fault.is_none() && self.fetching.tag == Tag::NoDocument {
            let message = "it says that its document is unchanged, but we hold none of its";
            answer.fault = Some(self.error(ErrorKind::Server, message));
        }
        if answer.fault.is_none() {
            self.trust.restart_wait();
        }
        if let (Tag::Known(ours), Some(new)) = (&mut self.fetching.tag, answer.tag.take()) {
            *ours = new;
        }
        self.conclude(flight, answer, false);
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
        match result {
            Ok(applied) if is_accepted(&applied) => {
                self.trust.restart_wait();
                self.fetching.tag = match answer.tag.take() {
                    Some(tag) if flight.weight != Weight::Overtaken => Tag::Known(tag),
                    _ => Tag::Unknown,
                };
                // The first flags can be a cache's copy like any others.
                let brought_news = applied != Applied::Unchanged && self.last_whole.is_some();
                self.conclude(flight, answer, brought_news);
            }
            // It lost to a push, which can have been one feature and so proved nothing.
            Ok(_) if flight.weight == Weight::Overtaken && answer.fault.is_none() => {
                if self.last_whole.is_none_or(|whole| whole < flight.started) {
                    let delay = self.fetching.backoff.next_delay();
                    self.retry_after(delay);
                }
                self.reply(flight.callers, &Ok(()));
            }
            refused => self.refused(flight, answer, refused),
        }
    }

    /// The repository has kept our flags, because the document is older or cannot be read.
    fn refused(&mut self, flight: Flight, answer: Fetched, result: Result<Applied, Error>) {
        self.fetching.tag.document_was_refused();
        self.actions.push_back(Action::DropConnections);
        match result {
            Err(error) => self.failed(flight, error, false),
            Ok(Applied::Older(why)) if flight.weight == Weight::Live && !answer.last => {
                self.fetched_older(flight, answer, why);
            }
            Ok(_) if answer.fault.is_some() || answer.last => self.conclude(flight, answer, false),
            Ok(_) => {
                let not_newer = self.error(ErrorKind::Server, "its flags are not newer than ours");
                let why = match answer.stale {
                    Some(why) => Error::new(why.kind(), format_args!("{not_newer}; {why}")),
                    None => not_newer,
                };
                self.set_back(flight, why, self.interval());
            }
        }
    }

    /// The answer's document, if it had one, has been applied.
    pub(super) fn conclude(&mut self, flight: Flight, answer: Fetched, brought_news: bool) {
        if let Some(fault) = answer.fault {
            return self.failed(flight, fault, answer.last);
        }
        if let Some(interval) = answer.interval {
            self.fetching.asked_interval = interval;
        }
        if answer.last {
            self.finish_by_fetch(Ok(()));
            return self.reply(flight.callers, &Ok(()));
        }
        if let Some(why) = answer.stale {
            return self.set_back(flight, why, self.interval());
        }
        self.lapses = answer.lifetime.map(|lifetime| self.now + lifetime.min(FOR_EVER));
        // A fetch that was called for meanwhile is about something that this one can have missed.
        if self.fetching.due.is_none() {
            let recheck_at = self.now + self.interval();
            self.streaming.fetch_succeeded(flight.started, brought_news, recheck_at);
        }
        self.confirm_whole();
        self.tell_after_good_fetch();
        self.reply(flight.callers, &Ok(()));
    }

    /// The upstream has answered, but the answer does not show that the flags are current.
    pub(super) fn set_back(&mut self, flight: Flight, why: Error, delay: Duration) {
        self.restarts.note_working(self.now);
        self.doubt(why);
        self.fetching.backoff.reset();
        self.fetching.setback = Some(Setback { retry_at: self.now + delay, result: Ok(()) });
        self.retry_after(delay);
        self.reply(flight.callers, &Ok(()));
    }

    /// The fetch has failed. If it `is_last`, there are to be no more.
    pub(super) fn failed(&mut self, flight: Flight, error: Error, is_last: bool) {
        let delay = self.fetching.backoff.next_delay().min(FOR_EVER);
        let result = Err(error.clone());
        self.fetching.setback =
            Some(Setback { retry_at: self.now + delay, result: result.clone() });
        // A caller's own fetch, or one that a push has made needless, says nothing of the flags.
        let is_streamed = self.trust.is_streamed();
        let needless = is_streamed && (!flight.needed || self.last_whole >= Some(flight.started));
        if is_last && self.profile.polls {
            self.finish_by_fetch(Err(error));
        } else if !needless {
            if is_streamed {
                self.tell_of_poll_fault(error);
            } else {
                self.stop_working(error);
            }
            self.retry_after(delay);
            self.want_reopening();
        }
        self.reply(flight.callers, &result);
    }

    fn finish_by_fetch(&mut self, end: Result<(), Error>) {
        self.finish(end);
        self.fetching.ended = self.end.is_some();
    }

    /// A demand that came during the fetch stands.
    fn retry_after(&mut self, delay: Duration) {
        self.fetching.due.get_or_insert(self.now + delay.min(FOR_EVER));
    }

    pub(super) fn wants_no_request(&self, time: Duration) -> Error {
        self.error(ErrorKind::Server, format_args!("it wants no request for {time:?}"))
    }
}

fn standing_of(answer: &Fetched) -> Standing {
    let has_flaw = answer.fault.is_some() || answer.stale.is_some() || answer.last;
    if has_flaw { Standing::Unproven } else { Standing::Proof }
}
