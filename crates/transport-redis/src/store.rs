//! The stored format: one hash, and a channel of the same name. Every later release must read it.

use std::collections::HashMap;
use std::time::Duration;

use flag_repo::{Error, ErrorKind};

use crate::Redis;
use crate::order::{Edition, Head};

const FORMAT: &str = "1";
/// How long a writer's confirmation lasts.
const LEASE_MILLIS: u64 = 5000;
/// How often writers confirm, and readers look for what they have missed.
pub(crate) const TICK: Duration = Duration::from_secs(1);

/// All times are Redis's own, so the hosts' clocks need not agree.
const NOW: &str =
    "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)\n";

/// Gives the time and the named fields. With `digest` stored it gives no `document`.
const READ: &str = "local found = {'now', tostring(now)}
local same = redis.call('HGET', KEYS[1], 'digest') == ARGV[1]
for n = 2, #ARGV do
  local value = not (same and ARGV[n] == 'document') and redis.call('HGET', KEYS[1], ARGV[n])
  if value then table.insert(found, ARGV[n]) table.insert(found, value) end
end
return found";

/// Renews the lease, if the digest is still the one that the writer has seen.
const CONFIRM: &str = "local digest, writer, lease = unpack(redis.call('HMGET', KEYS[1], 'digest', 'writer', 'validUntil'))
if digest ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'validUntil', now + ARGV[3])
if writer ~= ARGV[2] then redis.call('HSET', KEYS[1], 'secondedAt', now) end
if (tonumber(lease) or 0) < now then redis.call('PUBLISH', KEYS[1], digest) end
return 1";

/// The same for replacing the flags.
const WRITE: &str = "if (redis.call('HGET', KEYS[1], 'digest') or '') ~= ARGV[1] then return 0 end
redis.call('HSETNX', KEYS[1], 'lineage', ARGV[2] .. '-' .. now)
redis.call('HINCRBY', KEYS[1], 'serial', 1)
redis.call('HSET', KEYS[1], 'writer', ARGV[2], 'validUntil', now + ARGV[3], 'changedAt', now, 'secondedAt', 0,
  'format', ARGV[4], 'digest', ARGV[5], 'versions', ARGV[6], 'earlier', ARGV[7], 'document', ARGV[8])
redis.call('PUBLISH', KEYS[1], ARGV[5])
return 1";

#[derive(Clone, Debug)]
pub(crate) struct Store {
    pub(crate) redis: Redis,
    pub(crate) key: String,
}

pub(crate) struct Fields(pub(crate) HashMap<String, String>);

impl Fields {
    pub(crate) fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub(crate) fn number(&self, name: &str) -> u64 {
        self.text(name).parse().unwrap_or(0)
    }
}

impl Store {
    pub(crate) fn new(redis: Redis, name: &str) -> Self {
        Self { redis, key: format!("flag-sdk:{name}") }
    }

    fn script(&self, body: &str) -> redis::Cmd {
        let mut command = redis::cmd("EVAL");
        command.arg([NOW, body].concat()).arg(1).arg(&self.key);
        command
    }

    /// The fields, unless nothing is stored.
    pub(crate) async fn read(&self, known: &str, names: &[&str]) -> Result<Option<Fields>, Error> {
        let fields = Fields(
            self.redis
                .query(self.script(READ).arg(known).arg(&["format", "digest"]).arg(names))
                .await?,
        );
        match fields.text("format") {
            "" => Ok(None),
            FORMAT => Ok(Some(fields)),
            other => {
                let message = format!(
                    "Redis holds flags in format {other:?}, and this release reads {FORMAT}"
                );
                Err(Error::new(ErrorKind::Storage, message))
            }
        }
    }

    pub(crate) async fn head(&self) -> Result<Option<Head>, Error> {
        let names = ["versions", "earlier", "writer", "validUntil", "changedAt", "secondedAt"];
        Ok(self.read("", &names).await?.map(|it| Head {
            digest: it.text("digest").to_owned(),
            versions: serde_json::from_str(it.text("versions")).unwrap_or_default(),
            earlier: it.text("earlier").split_whitespace().map(str::to_owned).collect(),
            writer: it.text("writer").to_owned(),
            age: Duration::from_millis(it.number("now").saturating_sub(it.number("changedAt"))),
            valid_until: it.number("validUntil"),
            is_leased: it.number("validUntil") > it.number("now"),
            is_seconded: it.number("secondedAt") + LEASE_MILLIS > it.number("now"),
        }))
    }

    pub(crate) async fn confirm(&self, digest: &str, writer: &str) -> Result<bool, Error> {
        self.redis.query(self.script(CONFIRM).arg(digest).arg(writer).arg(LEASE_MILLIS)).await
    }

    /// Returns whether Redis still held `old`.
    pub(crate) async fn write(
        &self,
        old: Option<&Head>,
        new: &Edition,
        writer: &str,
        current: bool,
    ) -> Result<bool, Error> {
        let earlier = old.iter().flat_map(|old| [&old.digest].into_iter().chain(&old.earlier));
        let earlier: Vec<_> = earlier.take(32).map(String::as_str).collect();
        let mut command = self.script(WRITE);
        command.arg(old.map_or("", |old| &old.digest)).arg(writer).arg(if current {
            LEASE_MILLIS
        } else {
            0
        });
        command.arg(FORMAT).arg(&new.digest).arg(serde_json::to_string(&new.versions)?);
        self.redis.query(command.arg(earlier.join(" ")).arg(&new.document)).await
    }
}
