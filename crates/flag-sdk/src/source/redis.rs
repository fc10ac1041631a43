//! Flags that a fleet shares through Redis.

use std::sync::Arc;

use transport_redis::{Reader, Redis, Writer};

use super::{Kind, Source};

impl Source {
    /// The flags that another client [publishes](Self::publish_to) under `name`. They are ready
    /// while such a client confirms them, and otherwise stale.
    pub fn redis(redis: Redis, name: &str) -> Self {
        let (transport, cache_id) = (Arc::new(Reader::new(redis, name)), format!("redis {name}"));
        Self::new(Kind::Transport { transport, cache_id, name: "redis" })
    }

    /// Also publishes this source's flags for [readers](Self::redis). No key goes to Redis, and an
    /// encrypted payload stays encrypted.
    #[must_use]
    pub fn publish_to(self, redis: Redis, name: &str) -> Self {
        Self { writer: Some(Writer::new(redis, name)), ..self }
    }
}
