//! All that is peculiar to a vendor on the wire: its requests, what each status and event means,
//! and what a connect proves. There is one file for each.

mod feat;
mod featurehub;
mod growthbook;
mod sentry;

use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Format, Inputs};
use flag_repo::{Error, UpdateKind};
use transport_core::Notice;
use url::Url;

pub(crate) use self::feat::Feat;
pub(crate) use self::featurehub::FeatureHub;
pub(crate) use self::growthbook::GrowthBook;
pub(crate) use self::sentry::Sentry;
use crate::config_error;
use crate::request::Request;

/// A vendor's ways, as far as a transport has to know them.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Rules {
    /// The usual time between polls.
    pub interval: Duration,
    /// Whether `max-age` overrides an interval that the user chose.
    pub max_age_wins: bool,
    /// The name and value of the header with which a poll's answer offers the stream, if not every
    /// host has one.
    pub stream_offer: Option<(&'static str, &'static str)>,
    /// Whether a stream starts with a whole document. If not, a connect proves nothing.
    pub stream_opens_with_flags: bool,
    /// The statuses with which the stream says that the key is no good.
    pub stream_refusals: &'static [u16],
    /// Whether such a refusal can be a passing fault.
    pub stream_refusals_pass: bool,
    /// Whether a 204 on the stream ends the polls too.
    pub stream_stop_ends_polls: bool,
    pub(crate) has_stream: bool,
    pub(crate) several_keys: bool,
    pub(crate) remote_evaluation: bool,
}

/// What an event of a vendor's stream means.
#[derive(Debug)]
#[non_exhaustive]
pub enum StreamEvent {
    /// News of the flags, or a heartbeat.
    Notice(Notice),
    /// The server is closing the connection, as it regularly does.
    Goodbye,
    /// The server does not know the key.
    Refusal(Error),
}

fn heartbeat() -> StreamEvent {
    StreamEvent::Notice(Notice::heartbeat())
}

/// What the status of a poll's answer means, other than 304.
pub(crate) enum Polled {
    Document,
    /// A document, and the server wants no more polls.
    LastDocument,
    /// The key does not exist.
    Gone,
    /// Try again. It can have a meaning that says more than the server's own words.
    Fault(Option<&'static str>),
}

pub(crate) trait Protocol: Sync + RefUnwindSafe {
    fn format(&self) -> Format;

    fn rules(&self) -> Rules;

    /// The base of the requests, and a key if the user's URL holds one.
    fn locate(&self, url: &str) -> Result<(Url, Option<String>), Error> {
        Ok((host(url)?, None))
    }

    /// Whether the server evaluates the flags for this key.
    fn evaluates(&self, _key: &str) -> bool {
        false
    }

    /// A context as a server that evaluates wants it.
    fn audience(&self, _: &Context, _: &Inputs) -> Option<Arc<str>> {
        None
    }

    fn document(&self, base: &Url, key: &str, audience: Option<&str>) -> Result<Request, Error>;

    /// An ETag as the server wants it back.
    fn etag<'a>(&self, etag: &'a [u8]) -> &'a [u8] {
        etag
    }

    fn polled(&self, status: u16) -> Polled {
        if status == 200 { Polled::Document } else { Polled::Fault(None) }
    }

    /// The flag document in the body of a poll's answer.
    fn unwrap(&self, body: Vec<u8>) -> Result<Vec<u8>, Error> {
        Ok(body)
    }

    fn stream(&self, _base: &Url, _key: &str, _audience: Option<&str>) -> Result<Request, Error> {
        Err(config_error(format_args!("{} has no stream; poll it", self.format())))
    }

    /// What an event means.
    fn event(&self, _event: Event<'_>, _server_evaluated: bool) -> StreamEvent {
        heartbeat()
    }
}

/// A server-sent event.
pub(crate) struct Event<'a> {
    pub(crate) name: &'a str,
    pub(crate) data: String,
    /// The last id that the stream has given.
    pub(crate) id: &'a str,
}

impl Event<'_> {
    /// The event as an update. One with no data is no more than a heartbeat.
    fn update(self, kind: UpdateKind, id: Option<&str>) -> StreamEvent {
        if self.data.trim().is_empty() {
            return heartbeat();
        }
        let notice = Notice::update(kind, self.data);
        StreamEvent::Notice(match id {
            Some(id) => notice.with_id(id),
            None => notice,
        })
    }
}

fn polls_every(seconds: u64) -> Rules {
    Rules { interval: Duration::from_secs(seconds), ..Rules::default() }
}

/// The text stays out of errors, since it can hold a key.
fn parse(what: &str, text: &str) -> Result<Url, Error> {
    let mut url = Url::parse(text)
        .map_err(|error| config_error(format_args!("the {what} is not valid: {error}")))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(config_error(format_args!("the {what} must start with https:// or http://")));
    }
    let path = url.path().trim_end_matches('/').to_owned();
    url.set_path(&path);
    url.set_fragment(None);
    Ok(url)
}

pub(crate) fn host(text: &str) -> Result<Url, Error> {
    let url = parse("URL", text)?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(config_error("the URL has a user name or password; send a header instead"));
    }
    Ok(url)
}
