//! A vendor's stream as an upstream: its polls, and its events as notices.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, Provenance, async_trait};
use futures_util::stream::{self, StreamExt};
use transport_core::{Backoff, Fetched, Notice, Notices, Profile, Upstream};
use transport_http::{Connector, RelayNote, Response, StreamEvent};
use transport_poll::{Existence, Polling};

use crate::events::{Frame, frames};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) connector: Connector,
    pub(crate) idle_timeout: Duration,
    pub(crate) interval: Option<Duration>,
    pub(crate) polls: bool,
    pub(crate) restarts: Option<Backoff>,
    pub(crate) adopt_older_after: Duration,
}

pub(crate) struct Streaming {
    polling: Polling,
    reader: Arc<EventReader>,
}

/// Turns events into notices, and passes on what they show of the key.
struct EventReader {
    settings: Settings,
    existence: Existence,
}

impl Streaming {
    pub(crate) fn new(settings: Settings) -> Self {
        let polling = Polling::new(settings.connector.clone(), settings.interval);
        let existence = polling.existence();
        if settings.polls {
            existence.trust_success();
        }
        Self { polling, reader: Arc::new(EventReader { settings, existence }) }
    }

    async fn open(&self, last_event_id: Option<&str>) -> Result<Option<Notices>, Error> {
        let Settings { connector, polls, .. } = &self.reader.settings;
        let rules = connector.rules();
        if *polls && rules.stream_offer.is_some() {
            self.polling.stream_offered().await;
        }
        let response = connector.open_stream(&connector.audience(), last_event_id).await;
        // Beside polls, a stream that is out of reach says nothing of the key.
        if response.is_err() && !polls {
            self.reader.existence.stream_answered(false);
        }
        let mut response = response?;
        match response.status().as_u16() {
            200 if is_event_stream(&response) => Ok(Some(Arc::clone(&self.reader).read(response))),
            200 => {
                self.reader.existence.stream_answered(false);
                let error = Error::new(ErrorKind::Server, "its answer is not an event stream");
                Err(error.at(response.origin()))
            }
            204 if rules.stream_stop_ends_polls => {
                Ok(Some(stream::iter([Ok(Notice::stop())]).boxed()))
            }
            204 => Ok(None),
            status if rules.stream_refusals.contains(&status) => {
                Err(self.reader.refused(connector.refusal(&mut response).await))
            }
            _ => {
                self.reader.existence.stream_answered(false);
                Err(connector.refusal(&mut response).await)
            }
        }
    }
}

fn is_event_stream(response: &Response) -> bool {
    let media_type = response.header("content-type").map(str::to_ascii_lowercase);
    media_type.is_none_or(|media_type| media_type.starts_with("text/event-stream"))
}

/// A relay sends a note whenever its flags or their staleness change.
fn notice_of_relay(last: RelayNote, note: RelayNote) -> Notice {
    if note.is_stale {
        Notice::behind()
    } else if last.is_stale {
        Notice::changed()
    } else {
        Notice::heartbeat()
    }
}

impl EventReader {
    fn read(self: Arc<Self>, response: Response) -> Notices {
        // The transport judges the silences.
        let chunks = stream::try_unfold(response, |mut response| async move {
            Ok(response.chunk(Duration::MAX).await?.map(|chunk| (chunk, response)))
        });
        let frames = frames(chunks.boxed(), self.settings.connector.max_bytes());
        let relay = RelayNote::default();
        frames.scan(relay, move |relay, frame| ready(self.notice(frame, relay))).boxed()
    }

    /// `None` ends the stream without a fault. `relay` is the last that a relay has said on it.
    fn notice(
        &self,
        frame: Result<Frame, Error>,
        relay: &mut RelayNote,
    ) -> Option<Result<Notice, Error>> {
        let event = match frame {
            Ok(Frame::Alive) => return Some(Ok(Notice::heartbeat())),
            Ok(Frame::Retry(delay)) => return Some(Ok(Notice::retry(delay))),
            Ok(Frame::Relay(note)) => {
                let last = std::mem::replace(relay, note);
                return Some(Ok(notice_of_relay(last, note)));
            }
            Ok(Frame::Event { name, data, id }) => {
                self.settings.connector.read_event(&name, data, &id)
            }
            // Servers and proxies drop streams as a matter of course.
            Err(error) if error.kind() == ErrorKind::Network => StreamEvent::Goodbye,
            Err(error) => return Some(Err(error)),
        };
        match event {
            StreamEvent::Notice(notice) => {
                if notice.is_document() {
                    self.existence.stream_answered(true);
                }
                Some(Ok(match relay.changed_at {
                    // Its push would count as proof, so the flags are left to the fetch.
                    _ if relay.is_stale => Notice::heartbeat(),
                    Some(time) => notice.changed_at(time),
                    None => notice,
                }))
            }
            StreamEvent::Refusal(error) => Some(Err(self.refused(error))),
            _ => {
                self.existence.stream_answered(false);
                None
            }
        }
    }

    /// The error for a stream that refuses the key, which is permanent if it is not to be retried.
    fn refused(&self, error: Error) -> Error {
        if self.settings.connector.rules().stream_refusals_pass {
            self.existence.stream_refused(error)
        } else {
            error.permanent()
        }
    }
}

#[async_trait]
impl Upstream for Streaming {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        self.polling.fetch(tag).await
    }

    async fn subscribe(&self) -> Result<Option<Notices>, Error> {
        self.open(None).await
    }

    async fn resume(&self, id: &str) -> Result<Option<Notices>, Error> {
        self.open(Some(id)).await
    }

    fn profile(&self) -> Profile {
        let settings = &self.reader.settings;
        let mut profile = self.polling.profile();
        profile.polls = settings.polls;
        profile.restarts = settings.restarts.clone();
        profile.subscription_restarts = settings.restarts.clone();
        profile.idle_timeout = Some(settings.idle_timeout);
        profile.opens_with_document = settings.connector.rules().stream_opens_with_flags;
        profile
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.polling.set_context(context, inputs)
    }

    fn started(&self, flags: Provenance) {
        self.polling.started(flags);
    }

    fn reconnect(&self) {
        self.polling.reconnect();
    }

    fn stopped(&self) {
        self.polling.stopped();
    }
}
