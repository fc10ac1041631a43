use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::{Error, ErrorKind, Provenance, async_trait};
use tokio::sync::watch;
use transport_core::{Backoff, Fetched, Profile, Upstream};
use transport_http::{Audience, Connector, PollAnswer, RelayNote, Response};

use crate::keys::Keys;
use crate::requests::Requests;
use crate::{Existence, lock};

/// A vendor's polls as an [`Upstream`]: its ETags, `max-age` and statuses. Use it to add a
/// subscription of your own, as `transport-sse` does; otherwise use [`Poller`](crate::Poller).
pub struct Polling {
    requests: Arc<Requests>,
    chosen_interval: Option<Duration>,
    pub(crate) passive: bool,
    /// The delays after which the source or a key starts again when it has ended, if it ever does.
    pub(crate) restarts: Option<Backoff>,
    /// For each key.
    existence: Vec<Existence>,
    /// It is used only if there are several.
    keys: Mutex<Keys>,
    pub(crate) stream_offered: watch::Sender<bool>,
}

/// One key's answer.
pub(crate) struct Answer {
    /// Absent for a 304.
    pub(crate) document: Option<Vec<u8>>,
    pub(crate) etag: Option<String>,
    pub(crate) is_last: bool,
    pub(crate) cache_control: CacheControl,
    /// Why the flags may not be current, if a relay says so.
    pub(crate) staleness: Option<Error>,
    pub(crate) relay: RelayNote,
}

enum Failure {
    UnknownKey(Error),
    Other(Error),
}

/// What an answer says of the interval.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum CacheControl {
    #[default]
    AsBefore,
    Usual,
    MaxAge(Duration),
}

impl CacheControl {
    pub(crate) fn max_age(self) -> Option<Duration> {
        if let Self::MaxAge(max_age) = self { Some(max_age) } else { None }
    }
}

impl Polling {
    /// Polls at `interval`, or else at the vendor's usual one or the server's `max-age`.
    pub fn new(connector: Connector, interval: Option<Duration>) -> Self {
        let existence: Vec<_> = (0..connector.key_count()).map(|_| Existence::default()).collect();
        if existence.len() > 1 {
            existence.iter().for_each(Existence::trust_success);
        }
        Self {
            existence,
            requests: Arc::new(Requests::new(connector)),
            chosen_interval: interval,
            passive: false,
            restarts: None,
            keys: Mutex::default(),
            stream_offered: watch::Sender::new(false),
        }
    }

    /// What is known of the first key.
    pub fn existence(&self) -> Existence {
        self.existence.first().cloned().unwrap_or_default()
    }

    /// Completes once an answer has said that there is a stream.
    pub async fn stream_offered(&self) {
        self.stream_offered.subscribe().wait_for(|offered| *offered).await.ok();
    }

    fn connector(&self) -> &Connector {
        &self.requests.connector
    }

    async fn fetch_only_key(
        &self,
        audience: &Audience,
        etag: Option<&str>,
    ) -> Result<Fetched, Error> {
        let answer = self.ask(0, audience, etag).await?;
        let mut fetched = match (answer.document, answer.etag) {
            (Some(document), Some(etag)) => Fetched::document(document).with_tag(etag),
            (Some(document), None) => Fetched::document(document),
            (None, _) => Fetched::unchanged(),
        };
        if answer.cache_control != CacheControl::AsBefore {
            fetched = fetched.with_interval(answer.cache_control.max_age());
        }
        if let Some(time) = answer.relay.changed_at {
            fetched = fetched.changed_at(time);
        }
        if let Some(why) = answer.staleness {
            fetched = fetched.unconfirmed(why);
        }
        if let Some(age) = answer.relay.age {
            fetched = fetched.with_age(age);
        }
        Ok(if answer.is_last { fetched.last() } else { fetched })
    }

    async fn fetch_each_key(
        &self,
        audience: &Audience,
        tag: Option<&str>,
    ) -> Result<Fetched, Error> {
        // A round that is dropped half way must leave no trace.
        let mut round = lock(&self.keys).clone();
        let mut news = !round.begin(self.existence.len(), audience, tag);
        if self.restarts.is_some() {
            round.restart_those_due();
        }
        let mut ends = Vec::new();
        for (index, key) in round.keys.iter_mut().enumerate() {
            if key.end.is_none() {
                let answer = self.ask(index, audience, key.etag.as_deref()).await;
                news |= key.record(index, answer);
                if let Some(delays) = &self.restarts {
                    ends.extend(key.plan_restart(index, delays));
                }
            }
        }
        // The repository warns only of an outage's first fault. The end of all keys is the source's.
        if !round.have_all_ended() {
            for error in ends {
                tracing::warn!(%error, "a key of a flag source has ended");
            }
        }
        let fetched = round.conclude(news);
        *lock(&self.keys) = round;
        fetched
    }

    /// Polls one key, and notes what that shows of its existence.
    async fn ask(
        &self,
        key: usize,
        audience: &Audience,
        etag: Option<&str>,
    ) -> Result<Answer, Error> {
        let existence = self.existence.get(key).cloned().unwrap_or_default();
        match self.request(key, audience, etag).await {
            Ok(answer) => {
                existence.answered(true);
                Ok(answer)
            }
            Err(Failure::UnknownKey(error)) => Err(existence.deny(error)),
            Err(Failure::Other(error)) => {
                existence.answered(false);
                // An error page can be one replica's alone.
                if error.kind() == ErrorKind::Document {
                    self.reconnect();
                }
                Err(error)
            }
        }
    }

    async fn request(
        &self,
        key: usize,
        audience: &Audience,
        etag: Option<&str>,
    ) -> Result<Answer, Failure> {
        let mut response = self.requests.send(key, audience, etag).await.map_err(Failure::Other)?;
        let (mut document, mut is_last) = (None, false);
        if response.status().as_u16() != 304 || etag.is_none() {
            match self.connector().read_poll(&mut response).await.map_err(Failure::Other)? {
                PollAnswer::Document(body) => document = Some(body),
                PollAnswer::LastDocument(body) => (document, is_last) = (Some(body), true),
                PollAnswer::UnknownKey(error) => return Err(Failure::UnknownKey(error)),
            }
        }
        if let Some((name, value)) = self.connector().rules().stream_offer
            && response.header(name) == Some(value)
        {
            self.stream_offered.send_replace(true);
        }
        let etag = response.headers().get("etag").map(|etag| etag.as_bytes().to_vec());
        let etag = etag.and_then(|etag| String::from_utf8(etag).ok());
        let cache_control = self.cache_control(&response, document.is_some());
        let relay = RelayNote::of_response(&response).unwrap_or_default();
        let staleness = relay.staleness(response.origin());
        Ok(Answer { document, etag, is_last, cache_control, staleness, relay })
    }

    fn cache_control(&self, response: &Response, has_document: bool) -> CacheControl {
        let counts = self.chosen_interval.is_none() || self.connector().rules().max_age_wins;
        match response.max_age().filter(|_| counts) {
            Some(max_age) => CacheControl::MaxAge(max_age),
            None if has_document || response.headers().contains_key("cache-control") => {
                CacheControl::Usual
            }
            None => CacheControl::AsBefore,
        }
    }
}

#[async_trait]
impl Upstream for Polling {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        self.requests.check_embargo()?;
        let audience = self.connector().audience();
        let fetched = match self.existence.len() {
            1 => self.fetch_only_key(&audience, tag).await?,
            _ => self.fetch_each_key(&audience, tag).await?,
        };
        let wait = self.requests.check_embargo().err().and_then(|error| error.retry_after());
        Ok(match wait {
            Some(wait) => fetched.with_retry_after(wait),
            None => fetched,
        })
    }

    fn profile(&self) -> Profile {
        let mut profile = self.connector().profile();
        profile.interval = self.chosen_interval.unwrap_or(profile.interval);
        profile.passive = self.passive;
        profile.restarts = self.restarts.clone();
        if self.connector().is_server_evaluated() {
            profile.description.evaluator = Some(self.requests.clone());
        }
        profile
    }

    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        self.connector().set_context(context, inputs)
    }

    fn started(&self, flags: Provenance) {
        for existence in &self.existence {
            // What an earlier run was told does not count against this one.
            existence.stream_answered(false);
            // Live flags from before the run are those of a parent process.
            if flags >= Provenance::Cache {
                existence.confirm();
            }
        }
    }

    fn reconnect(&self) {
        self.connector().close_idle_connections();
    }

    fn stopped(&self) {
        self.connector().close_idle_connections();
    }
}

impl fmt::Debug for Polling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Polling").field(self.connector()).finish()
    }
}
