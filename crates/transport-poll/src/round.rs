//! One poll of every key: ETags, and what each status means.

use std::borrow::Cow;
use std::time::Duration;

use flag_core::Format;
use flag_repo::{Applied, Error, ErrorKind, Report, Repository, Update};
use http::HeaderValue;
use transport_http::{Audience, Connector};

/// FeatureHub's status for "here are the flags, and do not ask again".
const STALE_ENVIRONMENT: u16 = 236;

/// Why polling is over.
#[derive(Clone)]
pub(crate) enum End {
    Stopped,
    Failed(Error),
}

impl End {
    pub(crate) fn into_result(self) -> Result<(), Error> {
        match self {
            Self::Stopped => Ok(()),
            Self::Failed(error) => Err(error),
        }
    }
}

/// What the polls so far have taught us.
pub(crate) struct Session {
    keys: Vec<Key>,
    pub(crate) audience: Audience,
    pub(crate) max_age: Option<Duration>,
    pub(crate) retry_after: Option<Duration>,
    pub(crate) offers_stream: bool,
    pub(crate) end: Option<End>,
}

#[derive(Clone, Default)]
struct Key {
    etag: Option<HeaderValue>,
    /// The key's last document, kept only if there are others to merge it with.
    document: Option<Vec<u8>>,
    end: Option<End>,
}

impl Session {
    pub(crate) fn new(connector: &Connector) -> Self {
        Self {
            keys: vec![Key::default(); connector.key_count()],
            audience: connector.audience(),
            max_age: None,
            retry_after: None,
            offers_stream: false,
            end: None,
        }
    }

    pub(crate) fn forget_etags(&mut self) {
        self.keys.iter_mut().for_each(|key| key.etag = None);
    }

    /// Polls, applies and reports. It can be cancelled: ETags are kept only at the end.
    pub(crate) async fn poll(
        &mut self,
        connector: &Connector,
        audience: &Audience,
        repository: &dyn Repository,
    ) -> Result<(), Error> {
        if let Some(end) = self.end.clone() {
            end.into_result()?;
            return Err(Error::new(ErrorKind::Closed, "the server has asked us to stop polling"));
        }
        if self.audience != *audience {
            self.audience = audience.clone();
            self.keys.iter_mut().for_each(|key| (key.etag, key.document) = (None, None));
        }
        self.retry_after = None;
        let (mut keys, mut news, mut failure) = (self.keys.clone(), false, None);
        for (index, key) in keys.iter_mut().enumerate().filter(|(_, key)| key.end.is_none()) {
            match self.ask(connector, index, key).await {
                Ok(new) => news |= new,
                Err(error) if key.end.is_some() && self.keys.len() > 1 => {
                    repository.report(Report::Degraded(error.at(format!("key {}", index + 1))));
                }
                Err(error) => failure = Some(error),
            }
        }
        // A key that has not answered yet must not lose the flags that a cache holds for it.
        let whole = keys.iter().all(|key| key.document.is_some() || key.end.is_some());
        if news && (whole || repository.status().last_update.is_none()) {
            match connector.deliver(repository, audience, Update::document(&document(&keys)))? {
                None => return Ok(()),
                Some(Applied::Outdated | Applied::PartlyOutdated(_)) => {
                    keys.iter_mut().for_each(|key| key.etag = None);
                }
                Some(_) => {}
            }
        } else if news {
            keys.iter_mut().for_each(|key| key.etag = None);
        }
        if let [only] = keys.as_mut_slice() {
            only.document = None;
        }
        self.keys = keys;
        self.conclude(failure, repository)
    }

    /// Returns whether the key has a new document.
    async fn ask(
        &mut self,
        connector: &Connector,
        index: usize,
        key: &mut Key,
    ) -> Result<bool, Error> {
        let mut response = connector.fetch(index, &self.audience, key.etag.as_ref()).await?;
        self.retry_after = self.retry_after.max(response.retry_after());
        let status = response.status().as_u16();
        let new = match (status, connector.format()) {
            (304, _) if key.etag.is_some() => false,
            (200, _) | (STALE_ENVIRONMENT, Format::FeatureHub) => {
                key.document = Some(connector.document(&mut response).await?);
                key.etag = response.headers().get("etag").cloned();
                key.end = (status == STALE_ENVIRONMENT).then_some(End::Stopped);
                true
            }
            (404, Format::FeatureHub) => {
                key.end = Some(End::Failed(response.unexpected()));
                return Err(response.unexpected());
            }
            _ => return Err(response.unexpected()),
        };
        self.max_age = response.max_age().or(self.max_age);
        self.offers_stream |= response.header("x-sse-support") == Some("enabled");
        Ok(new)
    }

    fn conclude(
        &mut self,
        failure: Option<Error>,
        repository: &dyn Repository,
    ) -> Result<(), Error> {
        let ends: Option<Vec<_>> = self.keys.iter().map(|key| key.end.clone()).collect();
        self.end = ends.and_then(|ends| ends.into_iter().max_by_key(|e| matches!(e, End::Stopped)));
        let (report, result) = match (self.end.clone(), failure) {
            (Some(End::Stopped), _) => (Report::Stopped, Ok(())),
            (Some(End::Failed(error)), _) => (Report::Failed(error.clone()), Err(error)),
            (None, Some(error)) => (Report::Interrupted(error.clone()), Err(error)),
            (None, None) => (Report::Confirmed, Ok(())),
        };
        repository.report(report);
        result
    }
}

fn document(keys: &[Key]) -> Cow<'_, [u8]> {
    match keys {
        [Key { document: Some(document), .. }] => document.into(),
        _ => Connector::merge(keys.iter().filter_map(|key| key.document.as_deref())).into(),
    }
}
