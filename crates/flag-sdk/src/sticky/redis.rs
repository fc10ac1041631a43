use std::fmt;
use std::sync::{LazyLock, Mutex};

use flag_repo::{Error, ErrorKind, async_trait};
use redis::aio::MultiplexedConnection;
use redis::{RedisResult, Script};

use super::{Assignments, StickyKey, StickyStore};
use crate::{config_error, lock};

/// Redis runs a script without interruption, so two hosts cannot lose each other's assignments.
/// A stored value that is not a document fails the script, and stays.
static MERGE: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "local new = cjson.decode(ARGV[1])
         local stored = redis.call('GET', KEYS[1])
         if stored then
           local held = cjson.decode(stored)
           for name, variation in pairs(new.assignments) do held.assignments[name] = variation end
           held.attributeValue = new.attributeValue
           new = held
         end
         redis.call('SET', KEYS[1], cjson.encode(new), 'KEEPTTL')",
    )
});

/// A [`StickyStore`] for a fleet, in Redis 6 or later. Its keys and values are those of
/// GrowthBook's JavaScript SDK, so the two can share a database.
pub struct RedisStore {
    client: redis::Client,
    prefix: String,
    connection: Mutex<Option<MultiplexedConnection>>,
    connecting: tokio::sync::Mutex<()>,
}

impl RedisStore {
    /// A store at a URL such as `redis://:password@host:6379/0`. It connects when it is first
    /// used. For `rediss://`, enable a TLS feature of the `redis` crate.
    pub fn new(url: &str) -> Result<Self, Error> {
        let client = redis::Client::open(url)
            .map_err(|error| config_error(format_args!("the Redis URL is not valid: {error}")))?;
        let (prefix, connection, connecting) = Default::default();
        Ok(Self { client, prefix, connection, connecting })
    }

    /// Puts `prefix` in front of every key.
    #[must_use]
    pub fn key_prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    fn key(&self, key: &StickyKey) -> String {
        format!("{}{key}", self.prefix)
    }

    async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        let current = || lock(&self.connection).clone();
        if let Some(connection) = current() {
            return Ok(connection);
        }
        let _turn = self.connecting.lock().await;
        let connection = match current() {
            Some(connection) => connection,
            None => self.client.get_multiplexed_async_connection().await?,
        };
        Ok(lock(&self.connection).insert(connection).clone())
    }

    async fn call<T, F>(&self, command: impl Fn(MultiplexedConnection) -> F) -> Result<T, Error>
    where
        F: Future<Output = RedisResult<T>>,
    {
        let attempt = || async {
            let connection = self.connect().await?;
            let mut doubt = Doubt(Some(&self.connection));
            let result = command(connection).await;
            doubt.0.take_if(|_| result.as_ref().err().is_none_or(|error| !error.is_io_error()));
            result
        };
        // Both commands can be repeated, and a connection that the server has closed fails once.
        let result = match attempt().await {
            Err(error) if error.is_connection_dropped() => attempt().await,
            result => result,
        };
        result.map_err(|error| Error::new(ErrorKind::Storage, error).at("Redis"))
    }
}

/// Discards the connection if a command broke off or was given up, since it can be half open.
struct Doubt<'a>(Option<&'a Mutex<Option<MultiplexedConnection>>>);

impl Drop for Doubt<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.0 {
            *lock(connection) = None;
        }
    }
}

#[async_trait]
impl StickyStore for RedisStore {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let mut get = redis::cmd("MGET");
        let get = &*get.arg(keys.iter().map(|key| self.key(key)).collect::<Vec<_>>());
        let values: Vec<Option<Vec<u8>>> =
            self.call(|mut redis| async move { get.query_async(&mut redis).await }).await?;
        let read = |(key, value): (&StickyKey, Option<Vec<u8>>)| {
            Some(serde_json::from_slice(&value?).map_err(|error| {
                let place =
                    format!("Redis holds a damaged document for a {:?}", key.attribute_name);
                Error::new(ErrorKind::Storage, error).at(place)
            }))
        };
        keys.iter().zip(values).filter_map(read).collect()
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        let document = serde_json::to_string(new).map_err(config_error)?;
        let mut merge = MERGE.key(self.key(&new.key));
        let merge = &*merge.arg(document);
        self.call(|mut redis| async move { merge.invoke_async(&mut redis).await }).await
    }
}

impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore").field("prefix", &self.prefix).finish_non_exhaustive()
    }
}
