//! One connection, made in the background and made again when it has failed.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use flag_repo::{Error, ErrorKind};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use redis::{Cmd, FromRedisValue, RedisError};
use tokio::runtime::Handle;

use crate::target::{CONNECT_TIMEOUT, Link, Target};

type Attempt = Shared<BoxFuture<'static, Result<Link, Error>>>;

/// Where Redis is. It connects when it is first used, and clones share the connection.
///
/// | URL | Names |
/// | --- | --- |
/// | `redis://[USER:PASSWORD@]HOST[:PORT][/DB]` | One server |
/// | `redis+sentinel://[USER:PASSWORD@]HOST:PORT,…/PRIMARY[/DB]` | Sentinels |
/// | `redis+cluster://[USER:PASSWORD@]HOST:PORT,…` | Some nodes of a cluster |
///
/// With `rediss` in place of `redis`, it uses TLS.
#[derive(Clone)]
pub struct Redis {
    pub(crate) target: Arc<Target>,
    current: Arc<Mutex<(u64, Option<Attempt>)>>,
}

impl Redis {
    /// Checks the URL.
    pub fn new(url: &str) -> Result<Self, Error> {
        Ok(Self { target: Target::parse(url)?.into(), current: Arc::default() })
    }

    /// Trusts the certificate authorities in this PEM text, in place of the system's.
    #[must_use]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        Arc::make_mut(&mut self.target).roots = Some(pem.into());
        Self { current: Arc::default(), ..self }
    }

    /// Runs a command that is safe to repeat. An error about the command itself is `Refused`.
    ///
    /// It is public for the client's stores, and is not part of the stable API.
    #[doc(hidden)]
    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        let mut retried = false;
        loop {
            let (number, attempt) = self.attempt()?;
            let result = match attempt.await.inspect_err(|_| self.discard(number))? {
                Link::Node(mut link) => command.query_async(&mut link).await,
                Link::Cluster(mut link) => command.query_async(&mut link).await,
            };
            let error = match result {
                Ok(answer) => return Ok(answer),
                Err(error) => error,
            };
            // After a failover the old primary is a replica. Redis 6 says so within a script's error.
            let demoted =
                error.code() == Some("READONLY") || error.to_string().contains("READONLY");
            if demoted || error.is_io_error() || error.is_unrecoverable_error() {
                self.discard(number);
            }
            if std::mem::replace(&mut retried, true) || !(demoted || error.is_connection_dropped())
            {
                return Err(storage_error(&error));
            }
        }
    }

    /// The attempt is a task of its own, so that a caller who gives up does not cut it off.
    fn attempt(&self) -> Result<(u64, Attempt), Error> {
        let (number, current) = &mut *self.lock();
        if let Some(attempt) =
            current.clone().filter(|it| !matches!(it.clone().now_or_never(), Some(Err(_))))
        {
            return Ok((*number, attempt));
        }
        let runtime =
            Handle::try_current().map_err(|error| Error::new(ErrorKind::Config, error))?;
        let target = Arc::clone(&self.target);
        let task = runtime
            .spawn(async move { tokio::time::timeout(CONNECT_TIMEOUT, target.connect()).await });
        let attempt = task.map(|ended| match ended {
            Ok(Ok(connected)) => connected.map_err(|error| storage_error(&error)),
            _ => Err(Error::new(ErrorKind::Timeout, "Redis: no connection was made in time")),
        });
        *number += 1;
        Ok((*number, current.insert(attempt.boxed().shared()).clone()))
    }

    fn discard(&self, failed: u64) {
        let (number, current) = &mut *self.lock();
        current.take_if(|_| *number == failed);
    }

    fn lock(&self) -> MutexGuard<'_, (u64, Option<Attempt>)> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) fn storage_error(error: &RedisError) -> Error {
    let kind = match error.code() {
        Some("WRONGTYPE") => ErrorKind::Refused,
        _ if error.is_timeout() => ErrorKind::Timeout,
        _ => ErrorKind::Storage,
    };
    Error::new(kind, error).at("Redis")
}

impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redis").finish_non_exhaustive()
    }
}
