use std::sync::Arc;
use std::time::Duration;

use flag_core::CatalogEntry;
use flag_repo::{Error, Snapshot};
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::Client;

/// A client's [list of flags](Client::catalog), cached for a dashboard that asks often.
#[derive(Debug)]
pub struct Catalog {
    client: Client,
    time_to_live: Duration,
    cached: Mutex<Option<Listing>>,
}

#[derive(Debug)]
struct Listing {
    fetched: Instant,
    /// The flags that the entries were made from.
    flags: Vec<Snapshot>,
    entries: Arc<[CatalogEntry]>,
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

    /// The list of the client's current flags. Once the time to live has passed, one caller fetches
    /// the flags for all. If that fails the last good flags are listed, so there is an error only
    /// if there have never been any.
    pub async fn get(&self) -> Result<Arc<[CatalogEntry]>, Error> {
        let mut cached = self.cached.lock().await;
        if let Some(listing) = cached.as_mut().filter(|it| it.fetched.elapsed() < self.time_to_live)
        {
            let address = |flags: &Snapshot| flags.loaded().map(Arc::as_ptr);
            if !self.flags().iter().map(address).eq(listing.flags.iter().map(address)) {
                *listing = Listing { fetched: listing.fetched, ..self.list() };
            }
            return Ok(Arc::clone(&listing.entries));
        }
        match self.client.refresh().await {
            Err(error) if self.client.statuses().iter().all(|it| !it.has_flags()) => Err(error),
            _ => Ok(Arc::clone(&cached.insert(self.list()).entries)),
        }
    }

    /// Fetches the flags now, whatever the list's age.
    pub async fn refresh(&self) -> Result<Arc<[CatalogEntry]>, Error> {
        let mut cached = self.cached.lock().await;
        self.client.refresh().await?;
        Ok(Arc::clone(&cached.insert(self.list()).entries))
    }

    /// Unlike `Client::snapshots`, this does not count as reading the flags.
    fn flags(&self) -> Vec<Snapshot> {
        self.client.sources().map(|source| source.repository.snapshot().clone()).collect()
    }

    fn list(&self) -> Listing {
        // The flags come first, so that they are never newer than the entries.
        let flags = self.flags();
        Listing { fetched: Instant::now(), flags, entries: self.client.catalog().into() }
    }
}
