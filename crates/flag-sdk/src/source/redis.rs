//! Flags that a fleet shares through Redis.

use std::sync::Arc;

use flag_repo::Error;
use transport_redis::{Reader, Redis, Writer};

use super::running::RunningSource;
use super::{Kind, Source};
use crate::config_error;
use crate::task::Task;

impl Source {
    /// The flags that another client [publishes](Self::publish_to) under `name`. They are ready
    /// while such a client confirms them, and otherwise stale.
    pub fn redis(redis: Redis, name: &str) -> Self {
        Self::new(Kind::Redis(Box::new(Reader::new(redis, name))))
    }

    /// Also publishes this source's flags for [readers](Self::redis). No key goes to Redis, and an
    /// encrypted payload stays encrypted.
    #[must_use]
    pub fn publish_to(self, redis: Redis, name: &str) -> Self {
        Self { writer: Some(Writer::new(redis, name)), ..self }
    }
}

impl RunningSource {
    pub(super) fn publish(&mut self, mut writer: Writer) -> Result<(), Error> {
        if self.server_evaluated {
            let message = "flags that a server has evaluated for one user cannot be published";
            return Err(config_error(message));
        }
        if let Some(transport) = &self.transport {
            writer = writer.fed_by(Arc::clone(transport));
        }
        let (writer, repository) = (Arc::new(writer), Arc::clone(&self.repository));
        self.writer = Some(Arc::clone(&writer));
        self.tasks.push(Task::spawn(async move { writer.run(repository).await })?);
        Ok(())
    }
}
