//! What a server's answers mean, as its vendor's protocol has it.

use flag_repo::Error;

use crate::protocol::{GrowthBook, Polled};
use crate::{Connector, Response, Rules, StreamEvent};

/// What the answer to a poll says, unless it is a fault or a 304.
#[derive(Debug)]
pub enum PollAnswer {
    /// The flags.
    Document(Vec<u8>),
    /// The flags, and the server wants no more polls.
    LastDocument(Vec<u8>),
    /// The key does not exist.
    UnknownKey(Error),
}

impl Connector {
    /// The ways of the endpoint's vendor.
    pub fn rules(&self) -> Rules {
        self.protocol().rules()
    }

    /// Reads the answer to a [`fetch`](Self::fetch).
    pub async fn read_poll(&self, response: &mut Response) -> Result<PollAnswer, Error> {
        Ok(match self.protocol().polled(response.status().as_u16()) {
            Polled::Document => PollAnswer::Document(self.document(response).await?),
            Polled::LastDocument => PollAnswer::LastDocument(self.document(response).await?),
            Polled::Gone => PollAnswer::UnknownKey(self.refusal(response).await),
            Polled::Fault(meaning) => {
                return Err(response.refusal(&self.0.client.secrets, meaning).await);
            }
        })
    }

    /// What an event of the stream means. `id` is the last that the stream has given.
    pub fn read_event(&self, name: &str, data: String, id: &str) -> StreamEvent {
        let event = crate::protocol::Event { name, data, id };
        match self.protocol().event(event, self.is_server_evaluated()) {
            StreamEvent::Refusal(error) => StreamEvent::Refusal(error.at(&self.0.origin)),
            event => event,
        }
    }

    /// An answer's status as an error, with the server's own reason and its `Retry-After`.
    pub async fn refusal(&self, response: &mut Response) -> Error {
        response.refusal(&self.0.client.secrets, None).await
    }

    /// Posts a batch of events to the endpoint, which must be GrowthBook's ingestor.
    pub async fn send_events(&self, body: &str) -> Result<(), Error> {
        let routes = &self.0.routes;
        let request = GrowthBook::events(&routes.base, routes.key(0)?, body);
        let mut response = self.0.client.send(request).await?;
        if !response.status().is_success() {
            return Err(self.refusal(&mut response).await);
        }
        response.skip_body().await;
        Ok(())
    }
}
