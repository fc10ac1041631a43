use std::sync::Arc;
use std::time::Duration;

use flag_core::CatalogEntry;
use flag_repo::Error;
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::Client;

/// A client's [list of flags](Client::catalog), cached for a dashboard that asks often.
#[derive(Debug)]
pub struct Catalog {
    client: Client,
    time_to_live: Duration,
    cached: Mutex<Option<(Instant, Arc<[CatalogEntry]>)>>,
}

impl Catalog {
    /// Caches the list for 60 seconds.
    pub fn new(client: Client) -> Self {
        Self { client, time_to_live: Duration::from_secs(60), cached: Mutex::default() }
    }

    /// Caches the list for another time.
    #[must_use]
    pub fn time_to_live(self, time_to_live: Duration) -> Self {
        Self { time_to_live, ..self }
    }

    /// The list. Once it has expired, one caller fetches the flags for all. If that fails the last
    /// good flags are listed, so there is an error only if there have never been any.
    pub async fn get(&self) -> Result<Arc<[CatalogEntry]>, Error> {
        let mut cached = self.cached.lock().await;
        if let Some((_, list)) = cached.as_ref().filter(|(at, _)| at.elapsed() < self.time_to_live)
        {
            return Ok(Arc::clone(list));
        }
        match self.client.refresh().await {
            Err(error) if self.client.statuses().iter().all(|it| !it.has_flags()) => Err(error),
            _ => Ok(Arc::clone(&cached.insert(self.list()).1)),
        }
    }

    /// Fetches the flags now, whatever the list's age.
    pub async fn refresh(&self) -> Result<Arc<[CatalogEntry]>, Error> {
        let mut cached = self.cached.lock().await;
        self.client.refresh().await?;
        Ok(Arc::clone(&cached.insert(self.list()).1))
    }

    fn list(&self) -> (Instant, Arc<[CatalogEntry]>) {
        (Instant::now(), self.client.catalog().into())
    }
}
