//! The stored format: one hash, and a channel of the same name. Every later release must read it.
//! All its times are Redis's own, so the hosts' clocks need not agree.

use flag_repo::Error;
use tokio::time::Instant;

use crate::rules::head::{Head, LEASE_MILLIS};
use crate::rules::judge::Writing;
use crate::rules::order::Edition;
use crate::{Redis, storage_error};

const FORMAT: &str = "1";

/// What both scripts begin with. `announce` gives 2 for a user who has no right to the channel.
const PRELUDE: &str = "local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function announce(digest)
  return type(redis.pcall('PUBLISH', KEYS[1], digest)) == 'table' and 2 or 1
end
";

/// Renews the lease, if the digest is still the one that the writer has seen. A writer of another
/// source does so only once the lease runs low, and then claims the flags for its own.
const CONFIRM: &str = "local digest, writer, lease, source = unpack(redis.call('HMGET', KEYS[1], 'digest', 'writer', 'validUntil', 'source'))
if digest ~= ARGV[1] then return 0 end
local ours, left = ARGV[4] .. ' ' .. digest, (tonumber(lease) or 0) - now
local is_claimed = source and source ~= ours and string.sub(source, -#digest) == digest
if is_claimed and left > ARGV[3] / 2 and left <= 0 + ARGV[3] then return 1 end
redis.call('HSET', KEYS[1], 'validUntil', now + ARGV[3], 'source', ours)
if writer ~= ARGV[2] then redis.call('HSET', KEYS[1], 'secondedAt', now) end
if left < 0 then return announce(digest) end
return 1";

/// The same for replacing the flags.
const WRITE: &str = "if (redis.call('HGET', KEYS[1], 'digest') or '') ~= ARGV[1] then return 0 end
local lineage = redis.call('HGET', KEYS[1], 'lineage') or ARGV[2] .. '-' .. now
local serial = math.max((tonumber(redis.call('HGET', KEYS[1], 'serial')) or 0) + 1, 0 + ARGV[10])
redis.call('HSET', KEYS[1], 'lineage', lineage, 'serial', serial, 'writer', ARGV[2], 'validUntil', now + ARGV[3],
  'changedAt', now, 'secondedAt', 0, 'source', ARGV[4] .. ' ' .. ARGV[6], 'format', ARGV[5], 'digest', ARGV[6],
  'versions', ARGV[7], 'earlier', ARGV[8], 'currentAt', now - ARGV[9], 'document', ARGV[11])
return announce(ARGV[6])";

/// The fields that every look asks for, and those that only a writer needs.
const FIELDS: [&str; 7] =
    ["format", "digest", "lineage", "serial", "validUntil", "changedAt", "currentAt"];
pub(crate) const WRITERS_FIELDS: [&str; 5] =
    ["versions", "earlier", "writer", "secondedAt", "source"];

#[derive(Clone, Debug)]
pub(crate) struct Store {
    pub(crate) redis: Redis,
    pub(crate) name: String,
    pub(crate) key: String,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Written {
    /// Another writer came between.
    No,
    Yes,
    /// Readers could not be told.
    Unannounced,
}

impl Store {
    pub(crate) fn new(redis: &Redis, name: &str) -> Self {
        Self { redis: redis.unshared(), name: name.to_owned(), key: format!("flag-sdk:{name}") }
    }

    /// The usual fields and `more`, unless nothing is stored. This needs no right to run scripts.
    pub(crate) async fn head(&self, more: &[&'static str]) -> Result<Option<Head>, Error> {
        let (asked, key, names) = (Instant::now(), self.key.as_bytes(), [&FIELDS, more].concat());
        let (mut get, time) = (redis::cmd("HMGET"), redis::cmd("TIME"));
        get.arg(key).arg(&names);
        let (values, (seconds, micros)): (Vec<Option<String>>, (u64, u64)) =
            tokio::try_join!(self.redis.query_at(key, &get), self.redis.query_at(key, &time))?;
        let fields = names.into_iter().zip(values).filter_map(|(name, value)| Some((name, value?)));
        let now = seconds.saturating_mul(1000).saturating_add(micros / 1000);
        let head = Head { fields: fields.collect(), now, asked };
        match head.text("format") {
            "" => Ok(None),
            FORMAT => Ok(Some(head)),
            other => Err(storage_error(format_args!(
                "it holds flags in format {other:?}, and this release reads {FORMAT}"
            ))),
        }
    }

    pub(crate) async fn confirm(
        &self,
        digest: &str,
        writing: &Writing<'_>,
    ) -> Result<Written, Error> {
        self.run(&self.script(CONFIRM, digest, writing)).await
    }

    /// Replaces `old` with `new`, whose serial is at least `least_serial`.
    pub(crate) async fn write(
        &self,
        old: Option<&Head>,
        new: &Edition,
        least_serial: u64,
        writing: &Writing<'_>,
    ) -> Result<Written, Error> {
        let earlier = old.iter().flat_map(|old| [old.digest()].into_iter().chain(old.earlier()));
        let earlier: Vec<_> = earlier.take(32).collect();
        let stale_for =
            writing.age.filter(|_| !writing.is_ready).unwrap_or_default().as_millis() as u64;
        let mut command = self.script(WRITE, old.map_or("", Head::digest), writing);
        command.arg(FORMAT).arg(&new.digest).arg(serde_json::to_string(&new.versions)?);
        command.arg(earlier.join(" ")).arg(stale_for).arg(least_serial).arg(&new.document);
        self.run(&command).await
    }

    fn script(&self, body: &str, expected: &str, writing: &Writing<'_>) -> redis::Cmd {
        let lease = if writing.is_ready { LEASE_MILLIS } else { 0 };
        let mut command = redis::cmd("EVAL");
        command.arg([PRELUDE, body].concat()).arg(1).arg(&self.key);
        command.arg(expected).arg(writing.writer).arg(lease).arg(writing.source);
        command
    }

    async fn run(&self, script: &redis::Cmd) -> Result<Written, Error> {
        Ok(match self.redis.query::<u8>(script).await? {
            0 => Written::No,
            1 => Written::Yes,
            _ => Written::Unannounced,
        })
    }
}
