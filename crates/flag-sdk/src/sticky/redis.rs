use std::time::Duration;

use flag_repo::{Error, ErrorKind, async_trait};
use futures_util::future::try_join_all;
use transport_redis::Redis;

use super::{Assignments, StickyKey, StickyStore};
use crate::config_error;

/// Redis runs a script without interruption, so two hosts cannot lose each other's assignments.
/// A stored value that is not a document stays, and the answer is 0.
const MERGE: &str = "local new = cjson.decode(ARGV[1])
local stored = redis.pcall('GET', KEYS[1])
if stored and not pcall(function()
  local held = cjson.decode(stored)
  for name, variation in pairs(new.assignments) do
    if ARGV[2] == 'replace' or held.assignments[name] == nil then
      held.assignments[name] = variation
    end
  end
  held.attributeValue = new.attributeValue
  new = held
end) then return 0 end
redis.call('SET', KEYS[1], cjson.encode(new), unpack(ARGV, 3))
return 1";

/// A [`StickyStore`] for a fleet, in Redis 6 or later. Its keys and values are those of
/// GrowthBook's JavaScript SDK, so the two can share a database.
#[derive(Debug)]
pub struct RedisStore {
    redis: Redis,
    prefix: String,
    /// In milliseconds.
    expiry: Option<u64>,
}

impl RedisStore {
    /// A store at a URL such as `redis://:password@host:6379/0`. [`Redis`] has the forms for TLS,
    /// Sentinel and Cluster, and converts into a store.
    pub fn new(url: &str) -> Result<Self, Error> {
        Redis::new(url).map(Self::from)
    }

    /// Puts `prefix` in front of every key.
    #[must_use]
    pub fn key_prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// Has Redis delete the assignments of a user who is not seen for this long. It needs Redis 6.2.
    #[must_use]
    pub fn expiry(self, expiry: Duration) -> Self {
        Self { expiry: Some(expiry.as_millis().clamp(1, 1 << 52) as u64), ..self }
    }

    fn key(&self, key: &StickyKey) -> String {
        format!("{}{key}", self.prefix)
    }

    /// `if_stored` is `replace` or `keep`.
    async fn save(&self, new: &Assignments, if_stored: &str) -> Result<(), Error> {
        let mut merge = redis::cmd("EVAL");
        merge.arg(MERGE).arg(1).arg(self.key(&new.key));
        merge.arg(serde_json::to_string(new).map_err(config_error)?).arg(if_stored);
        match self.expiry {
            Some(expiry) => merge.arg("PX").arg(expiry),
            None => merge.arg("KEEPTTL"),
        };
        let merged: bool = self.redis.query(&merge).await?;
        if merged { Ok(()) } else { Err(damaged(ErrorKind::Refused, &new.key)) }
    }

    async fn get(&self, key: &StickyKey) -> Result<Option<Assignments>, Error> {
        let mut get = redis::cmd(if self.expiry.is_some() { "GETEX" } else { "GET" });
        get.arg(self.key(key)).arg(self.expiry.map(|expiry| ("PX", expiry)));
        let value: Option<Vec<u8>> = match self.redis.query(&get).await {
            Err(error) if error.kind() == ErrorKind::Refused => None,
            result => result?,
        };
        value
            .map(|value| serde_json::from_slice(&value))
            .transpose()
            .map_err(|_| damaged(ErrorKind::Storage, key))
    }
}

fn damaged(kind: ErrorKind, key: &StickyKey) -> Error {
    Error::new(kind, format_args!("Redis holds a damaged document for a {:?}", key.attribute_name))
}

impl From<Redis> for RedisStore {
    fn from(redis: Redis) -> Self {
        Self { redis, prefix: String::new(), expiry: None }
    }
}

#[async_trait]
impl StickyStore for RedisStore {
    async fn load(&self, keys: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        Ok(try_join_all(keys.iter().map(|key| self.get(key)))
            .await?
            .into_iter()
            .flatten()
            .collect())
    }

    async fn merge(&self, new: &Assignments) -> Result<(), Error> {
        self.save(new, "replace").await
    }

    async fn merge_missing(&self, new: &Assignments) -> Result<(), Error> {
        self.save(new, "keep").await
    }

    async fn prepare(&self) {
        self.redis.query::<()>(&redis::cmd("PING")).await.ok();
    }
}
