//! The client's requests that have no bearing on a source's freshness.
//!
//! They are public for the client, and are not part of the stable API.

use std::sync::atomic::Ordering;
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::Error;

use crate::protocol::{GrowthBook, Polled};
use crate::{Audience, Connector};

#[doc(hidden)]
impl Connector {
    /// The context as the server gets it. Contexts with one text get the same flags.
    pub fn audience_for(&self, context: &Context, inputs: &Inputs) -> Audience {
        Audience { generation: 0, text: self.protocol().audience(context, inputs) }
    }

    /// A number that changes whenever anyone's flags may have.
    pub fn news(&self) -> u64 {
        self.0.news.load(Ordering::SeqCst)
    }

    /// The document that the server evaluates for `audience`.
    pub async fn document_for(&self, audience: &Audience) -> Result<Vec<u8>, Error> {
        let mut documents = Vec::new();
        for key in 0..self.key_count() {
            let mut response = self.fetch(key, audience, None).await?;
            match self.protocol().polled(response.status().as_u16()) {
                Polled::Document | Polled::LastDocument => {
                    documents.push(self.document(&mut response).await?)
                }
                _ => return Err(response.refusal(&self.0.client.secrets, None).await),
            }
        }
        Ok(match <[_; 1]>::try_from(documents) {
            Ok([only]) => only,
            Err(all) => Self::merge(all.iter().map(Vec::as_slice)),
        })
    }

    /// Posts events to GrowthBook's ingestor. An error comes with the wait that it asks for.
    pub async fn post_events(&self, body: &str) -> Result<(), (Error, Option<Duration>)> {
        let (routes, client) = (&self.0.routes, &self.0.client);
        let send =
            async { client.send(GrowthBook::events(&routes.base, routes.key(0)?, body)).await };
        let mut response = send.await.map_err(|error| (error, None))?;
        if response.status().is_success() {
            return Ok(());
        }
        Err((response.refusal(&client.secrets, None).await, response.retry_after()))
    }
}
