use std::sync::Arc;
use std::time::Duration;

use flag_repo::{
    Applied, Error, ErrorKind, Report, Repository, Rollback, Standing, Transport, Update,
    UpdateKind, async_trait,
};
use futures_util::StreamExt;
use tokio::sync::{Mutex, Notify};
use tokio::time::{Instant, sleep, timeout};

use crate::Redis;
use crate::store::{Store, TICK};
use crate::target::{CONNECT_TIMEOUT, RESPONSE_TIMEOUT};

/// A subscription is tested this often, since a dead one is silent.
const PING: Duration = Duration::from_secs(15);

/// A [`Transport`] for the flags that [`Writer`](crate::Writer)s publish. They are ready while a
/// writer confirms them, and otherwise stale.
#[derive(Debug)]
pub struct Reader {
    store: Store,
    /// Reads take turns on it, so that an older one cannot land last.
    held: Mutex<Held>,
    start: Instant,
}

#[derive(Debug, Default)]
struct Held {
    digest: String,
    /// Where in which history of the key the flags are.
    place: (String, u64),
    /// Why the document with that digest was not applied.
    refusal: Option<Refusal>,
    rollback: Rollback,
}

#[derive(Debug)]
enum Refusal {
    Unreadable(Error),
    Older(Error, String),
}

impl Reader {
    /// A reader of the flags that are published under `name`.
    pub fn new(redis: Redis, name: &str) -> Self {
        Self { store: Store::new(redis, name), held: Mutex::default(), start: Instant::now() }
    }

    /// A repository that is `shared` can compile away from the runtime's workers.
    async fn check(
        &self,
        repository: &dyn Repository,
        shared: Option<&Arc<dyn Repository>>,
    ) -> Result<(), Error> {
        let apply = async |kind, standing, document: String| {
            let work = move |repository: &dyn Repository| {
                let mut update = Update::document(&document).with_origin("Redis");
                (update.kind, update.standing) = (kind, standing);
                match repository.apply(update) {
                    Ok(Applied::Older(why)) => Some(Refusal::Older(why, document)),
                    result => result.err().map(Refusal::Unreadable),
                }
            };
            let Some(shared) = shared.cloned() else { return work(repository) };
            let failed = |error| Some(Refusal::Unreadable(Error::new(ErrorKind::Other, error)));
            tokio::task::spawn_blocking(move || work(&*shared)).await.unwrap_or_else(failed)
        };
        let held = &mut *self.held.lock().await;
        let result = async {
            let fields = self
                .store
                .read(&held.digest, &["document", "lineage", "serial", "validUntil"])
                .await?;
            let empty = || {
                Error::new(
                    ErrorKind::Storage,
                    format_args!("Redis holds no flags under {:?}", self.store.key),
                )
            };
            let mut fields = fields.ok_or_else(empty)?;
            let lease = Duration::from_millis(
                fields.number("validUntil").saturating_sub(fields.number("now")),
            );
            let standing = if lease.is_zero() { Standing::Unproven } else { Standing::Proof };
            let place = (fields.text("lineage").to_owned(), fields.number("serial"));
            if let Some(document) = fields.0.remove("document") {
                // Within one history the writers have judged. A Redis that lost its data can
                // have been filled by one that lags.
                let follows = place.0 == held.place.0 && place.1 > held.place.1;
                let kind = if follows { UpdateKind::Replacement } else { UpdateKind::Document };
                held.refusal = apply(kind, standing, document).await;
                held.digest = fields.text("digest").to_owned();
            }
            match &held.refusal {
                Some(Refusal::Older(_, document))
                    if !lease.is_zero() && held.rollback.confirms(self.start.elapsed()) =>
                {
                    held.refusal = apply(UpdateKind::Replacement, standing, document.clone()).await;
                }
                _ => {}
            }
            if let Some(Refusal::Older(why, _) | Refusal::Unreadable(why)) = &held.refusal {
                return Err(why.clone());
            }
            held.place = place;
            held.rollback.reset();
            Ok(lease)
        };
        match result.await {
            Ok(Duration::ZERO) => {
                repository.report(Report::Interrupted(Error::new(
                    ErrorKind::Timeout,
                    "no writer confirms the flags in Redis",
                )));
            }
            Ok(lease) => [Report::Confirmed, Report::ValidFor(lease)]
                .into_iter()
                .for_each(|it| repository.report(it)),
            Err(error) => {
                repository.report(Report::Interrupted(error.clone()));
                return Err(error);
            }
        }
        Ok(())
    }

    /// Passes on each message, until the subscription fails.
    async fn listen(&self, turn: usize, news: &Notify) -> Option<()> {
        let subscribe = async {
            let mut channel = self.store.redis.target.node(turn).await?.get_async_pubsub().await?;
            channel.subscribe(&self.store.key).await.map(|()| channel.split())
        };
        let (mut sink, mut messages) = timeout(CONNECT_TIMEOUT, subscribe).await.ok()?.ok()?;
        loop {
            news.notify_one();
            match timeout(PING, messages.next()).await {
                Ok(message) => drop(message?),
                Err(_) => timeout(RESPONSE_TIMEOUT, sink.ping::<()>()).await.ok()?.ok()?,
            }
        }
    }
}

#[async_trait]
impl Transport for Reader {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        let news = Notify::new();
        let read = async {
            loop {
                self.check(&*repository, Some(&repository)).await.ok();
                timeout(TICK, news.notified()).await.ok();
            }
        };
        let listen = async {
            for turn in fastrand::usize(..64).. {
                self.listen(turn, &news).await;
                sleep(TICK.mul_f32(0.5 + fastrand::f32())).await;
            }
        };
        tokio::select! { biased; never = read => never, () = listen => Ok(()) }
    }

    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.check(repository, None).await
    }
}
