//! The flags that a server has evaluated for users other than the client's own.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_core::{Context, FlagSet, Inputs, ParseOptions};
use flag_repo::{Error, ErrorKind, Report, Repository};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use tokio::time::Instant;
use transport_http::{Audience, Connector};

use crate::lock;
use crate::recent::Recent;
use crate::task::{attempt, runtime, unblock};

/// A failure answers for its user for this long, so that an outage is not met with a flood.
const FAILURE_LIFETIME: Duration = Duration::from_secs(1);

type Flags = Option<Arc<FlagSet>>;
type Fetch = Shared<BoxFuture<'static, Result<Arc<FlagSet>, Error>>>;

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub(super) users: usize,
    pub(super) lifetime: Duration,
    pub(super) timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { users: 1000, lifetime: Duration::from_secs(60), timeout: Duration::from_secs(2) }
    }
}

pub(crate) struct Remote {
    connector: Connector,
    parse: ParseOptions,
    settings: Settings,
    /// Where faults are reported.
    repository: Arc<dyn Repository>,
    users: Mutex<Recent<Audience, User>>,
}

#[derive(Default)]
struct User {
    /// With when it began, and the connector's news then.
    fetch: Option<(Fetch, Instant, u64)>,
    last_good: Flags,
}

impl Remote {
    pub(super) fn new(
        connector: Connector,
        parse: ParseOptions,
        settings: Settings,
        repository: Arc<dyn Repository>,
    ) -> Self {
        let (parse, users) =
            (parse.format(connector.format()), Mutex::new(Recent::new(settings.users)));
        Self { connector, parse, settings, repository, users }
    }

    /// The user's flags; or else the last that the user had, and why.
    pub(crate) async fn flags(
        &self,
        context: &Context,
        inputs: &Inputs,
        open: Result<(), Error>,
    ) -> (Flags, Option<Error>) {
        let (fetch, last_good) = {
            let (audience, news) =
                (self.connector.audience_for(context, inputs), self.connector.news());
            let mut users = lock(&self.users);
            let user = users.entry(&audience);
            let current = user.fetch.take().filter(|(fetch, since, then)| {
                let lifetime = match fetch.clone().now_or_never() {
                    None => Duration::MAX,
                    Some(Err(_)) => FAILURE_LIFETIME,
                    Some(Ok(flags)) => {
                        user.last_good = Some(flags);
                        self.settings.lifetime
                    }
                };
                *then == news && since.elapsed() < lifetime
            });
            let start = || {
                Ok((
                    open.and_then(|()| self.fetch(audience, user.last_good.clone()))?,
                    Instant::now(),
                    news,
                ))
            };
            let fetch = current.map_or_else(start, Ok::<_, Error>);
            (fetch.map(|it| user.fetch.insert(it).0.clone()), user.last_good.clone())
        };
        match attempt(self.settings.timeout, async { fetch?.await }).await {
            Ok(flags) => (Some(flags), None),
            Err(error) => {
                let error = error.at("cannot fetch a user's flags");
                self.repository.report(Report::Degraded(error.clone()));
                (last_good, Some(error))
            }
        }
    }

    /// It is a task of its own, so that a caller who gives up does not cut it off for the others.
    fn fetch(&self, audience: Audience, previous: Flags) -> Result<Fetch, Error> {
        let (connector, parse) = (self.connector.clone(), self.parse.clone());
        // Most definitions are the same for everyone, and so are kept once.
        let similar = previous.or_else(|| self.repository.snapshot().loaded().cloned());
        let task = runtime()?.spawn(async move {
            let document = connector.document_for(&audience).await?;
            let compile = move || match similar {
                Some(similar) => Ok(parse.reparse(&document, &similar)?),
                None => Ok(parse.parse(&document)?),
            };
            unblock(compile).await.map(Arc::new)
        });
        Ok(task
            .map(|ended| ended.map_err(|error| Error::new(ErrorKind::Other, error))?)
            .boxed()
            .shared())
    }
}
