//! What the news of a stream or a webhook shows.

use std::time::Duration;

use flag_repo::{Applied, Error, ErrorKind};

use super::fetching::{Tag, Weight};
use super::messages::{is_accepted, is_whole};
use super::streaming::{Gap, StreamState};
use super::{Action, Applying, Delivery, FOR_EVER, Machine};
use crate::notice::News;

/// The longest that a server's `retry:` puts us off.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);

impl Machine {
    pub(super) fn notice(&mut self, news: News) {
        match news {
            News::Heartbeat if self.trust.is_streamed() => self.report_confirmed(),
            News::Heartbeat => {}
            News::Retry(delay) => self.streaming.retry = delay.min(LONGEST_RETRY),
            News::Changed => self.demand_fetch(),
            News::Behind => self.stream_is_behind(),
            News::Update { kind, bytes, id, changed_at } => {
                let delivery = Delivery { changed_at, ..Delivery::pushed(kind, bytes) };
                self.streaming.last_event_id = None;
                self.apply(delivery.clone(), Applying::Streamed(delivery, id));
            }
            News::Pause(time) => self.pause(time.min(FOR_EVER)),
            News::Stop => self.finish(Ok(())),
        }
    }

    /// The repository has had an update from the stream.
    pub(super) fn streamed(
        &mut self,
        delivery: Delivery,
        id: Option<String>,
        result: Result<Applied, Error>,
    ) {
        match result {
            Ok(applied) if is_accepted(&applied) && is_whole(delivery.kind) => {
                self.streaming.set_state(StreamState::InStep);
                self.streaming.last_event_id = id;
                self.fetching.due = None;
                self.whole_was_pushed();
            }
            Ok(applied) if is_accepted(&applied) => {
                self.push_was_accepted();
                if self.trust.is_streamed() {
                    self.report_confirmed();
                }
            }
            Ok(Applied::Gap) => {
                self.streaming
                    .set_state(StreamState::Gap(Gap { patch: delivery, since: self.now }));
                if let Some(waits) = self.trust.waits() {
                    waits.restart_all_but_gaps();
                }
                // A 304 would vouch for flags that we know to be old.
                self.fetching.tag = Tag::NoDocument;
                self.doubt(self.error(ErrorKind::Server, "the stream skipped a version"));
                self.demand_fetch();
            }
            // A late event and a version that went back look alike, and only a fetch can tell. The
            // event is no fault of the stream's, so that goes on whatever becomes of the fetch.
            Ok(Applied::Outdated) => self.fetch_soon(),
            Ok(Applied::Older(why)) => {
                if let Some(waits) = self.trust.waits() {
                    waits.restart_others(&why);
                }
                if is_whole(delivery.kind) { self.stream_is_behind() } else { self.gap_narrowed() }
            }
            Ok(_) => self.stream_is_behind(),
            Err(error) => {
                self.doubt(error);
                self.demand_fetch();
            }
        }
    }

    fn stream_is_behind(&mut self) {
        self.streaming.set_state(StreamState::Behind);
        self.fetching.tag.forget();
        self.actions.push_back(Action::DropConnections);
        self.demand_fetch();
    }

    /// A patch has been applied that falls short of a gap. The one that left the gap may fit now.
    fn gap_narrowed(&mut self) {
        if let Some(patch) = self.streaming.gap().map(|gap| gap.patch.clone()) {
            self.apply(patch.clone(), Applying::Streamed(patch, None));
        }
    }

    /// The repository has had a document from a webhook.
    pub(super) fn webhook_was_applied(&mut self, caller: u64, result: Result<Applied, Error>) {
        match &result {
            Ok(applied) if is_accepted(applied) => {
                self.whole_was_pushed();
                // A webhook can be late, and nothing in it says so.
                self.fetch_within(self.interval());
            }
            Ok(_) => self.demand_fetch(),
            Err(error) => {
                self.doubt(error.clone());
                self.demand_fetch();
            }
        }
        self.reply(vec![caller], &result.map(drop));
    }

    fn push_was_accepted(&mut self) {
        self.trust.restart_wait();
        if let Some(flight) = &mut self.fetching.flight {
            flight.weight = Weight::Overtaken;
        }
    }

    fn whole_was_pushed(&mut self) {
        self.push_was_accepted();
        if self.fetching.tag == Tag::NoDocument {
            self.fetching.tag = Tag::Unknown;
        }
        self.confirm_whole();
    }
}
