//! One fetch of every key.

use flag_repo::Error;
use http::HeaderValue;

use crate::machine::Answer;
use crate::protocol::Polled;
use crate::{Audience, Connector};

/// What the last answers said of each key.
#[derive(Clone, Default)]
pub(super) struct Keys {
    audience: Audience,
    keys: Vec<Key>,
    /// Keys that have just been found not to exist, while others do.
    pub(super) lost: Vec<Error>,
}

#[derive(Clone, Default)]
struct Key {
    etag: Option<HeaderValue>,
    /// The last document, kept only if there are others to merge it with.
    document: Option<Vec<u8>>,
    /// Why the key is polled no more.
    end: Option<Result<(), Error>>,
}

impl Keys {
    pub(super) async fn fetch(
        mut self,
        connector: Connector,
        audience: Audience,
        conditional: bool,
        has_flags: bool,
    ) -> (Self, Answer) {
        if self.audience != audience {
            self = Self { audience, ..Self::default() };
        }
        self.keys.resize(connector.key_count(), Key::default());
        let (mut answer, mut news, several) = (Answer::default(), false, self.keys.len() > 1);
        for (index, key) in self.keys.iter_mut().enumerate().filter(|(_, key)| key.end.is_none()) {
            key.etag.take_if(|_| !conditional);
            match key.ask(&connector, index, &self.audience, &mut answer).await {
                Ok(new) => news |= new,
                Err(error) if key.end.is_some() && several => {
                    self.lost.push(error.at(format_args!("key {}", index + 1)));
                }
                Err(error) => answer.failure = Some(error),
            }
        }
        let ends: Option<Vec<_>> = self.keys.iter().map(|key| key.end.clone()).collect();
        if let Some(end) = ends.and_then(|ends| ends.into_iter().max_by_key(Result::is_ok)) {
            (answer.last, answer.failure) = (true, end.err());
        }
        // A key that has not answered yet must not lose the flags that a cache holds for it.
        let whole = self.keys.iter().all(|key| key.document.is_some() || key.end.is_some());
        match self.keys.as_mut_slice() {
            [only] => (answer.document, only.end) = (only.document.take().map(Into::into), None),
            keys if news && (whole || !has_flags) => {
                let documents = keys.iter().filter_map(|key| key.document.as_deref());
                answer.document = Some(Connector::merge(documents).into());
            }
            keys if news => keys.iter_mut().for_each(|key| key.etag = None),
            _ => {}
        }
        (self, answer)
    }
}

impl Key {
    /// Returns whether the key has a new document.
    async fn ask(
        &mut self,
        connector: &Connector,
        index: usize,
        audience: &Audience,
        answer: &mut Answer,
    ) -> Result<bool, Error> {
        let (protocol, secrets) = (connector.protocol(), &connector.0.client.secrets);
        let mut response = connector.fetch(index, audience, self.etag.as_ref()).await?;
        answer.retry_after = answer.retry_after.max(response.retry_after());
        let status = response.status().as_u16();
        let new = status != 304 || self.etag.is_none();
        match protocol.polled(status) {
            _ if !new => {}
            polled @ (Polled::Document | Polled::LastDocument) => {
                self.document = Some(connector.document(&mut response).await?);
                self.etag = response.headers().get("etag").cloned();
                self.end = matches!(polled, Polled::LastDocument).then_some(Ok(()));
            }
            Polled::Gone => {
                let error = response.refusal(secrets, None).await;
                self.end = Some(Err(error.clone()));
                return Err(error);
            }
            Polled::Fault(meaning) => return Err(response.refusal(secrets, meaning).await),
        }
        answer.max_age = response.max_age().or(answer.max_age);
        answer.offers_stream |= protocol.offers_stream(&response);
        Ok(new)
    }
}
