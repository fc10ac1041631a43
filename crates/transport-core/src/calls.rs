//! Calls to an upstream, which end in time and keep its panics to themselves.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use flag_repo::{Error, ErrorKind};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};

use crate::machine::{Ending, Signal};
use crate::{Fetched, Profile, Upstream};

#[derive(Clone)]
pub(crate) struct Calls {
    pub(crate) upstream: Arc<dyn Upstream>,
    pub(crate) profile: Arc<Profile>,
}

impl Calls {
    pub(crate) fn fetch(self, tag: Option<String>) -> BoxFuture<'static, Fetched> {
        Box::pin(async move {
            let fetch = async { self.upstream.fetch(tag.as_deref()).await };
            self.guard("answer", fetch).await.unwrap_or_else(Fetched::failure)
        })
    }

    /// The last signal is always [`Signal::Ended`].
    pub(crate) fn subscribe(self, resume_from: Option<String>) -> BoxStream<'static, Signal> {
        let open = async move {
            let subscribe = async {
                match &resume_from {
                    Some(id) => self.upstream.resume(id).await,
                    None => self.upstream.subscribe().await,
                }
            };
            let only = |ending| stream::iter([Signal::Ended(ending)]).boxed();
            let notices = match self.guard("subscription", subscribe).await {
                Ok(Some(notices)) => AssertUnwindSafe(notices).catch_unwind(),
                Ok(None) => return only(Ending::NoStream),
                Err(error) => return only(Ending::Fault(error)),
            };
            let signals = notices.map(move |notice| match notice {
                Ok(Ok(notice)) => Signal::Notice(notice),
                Ok(Err(error)) => Signal::Ended(Ending::Fault(error)),
                Err(_) => Signal::Ended(Ending::Fault(self.panicked())),
            });
            stream::iter([Signal::Opened]).chain(signals).chain(only(Ending::Routine)).boxed()
        };
        stream::once(open).flatten().boxed()
    }

    pub(crate) fn reconnect(&self) {
        // After a panic the old connections stay, which only makes lag last longer.
        std::panic::catch_unwind(AssertUnwindSafe(|| self.upstream.reconnect())).ok();
    }

    async fn guard<T>(
        &self,
        awaited: &str,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let call = AssertUnwindSafe(call).catch_unwind();
        let outcome = match self.profile.time_limit {
            Some(limit) => tokio::time::timeout(limit, call).await.map_err(|_| {
                let message = format!("no {awaited} within {limit:?}");
                Error::new(ErrorKind::Timeout, message).at(&self.profile.origin)
            })?,
            None => call.await,
        };
        outcome.unwrap_or_else(|_| Err(self.panicked()))
    }

    fn panicked(&self) -> Error {
        Error::new(ErrorKind::Other, "it panicked").at(&self.profile.origin)
    }
}
