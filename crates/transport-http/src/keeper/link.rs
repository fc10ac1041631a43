//! One connection of the stream, as signals for the machine.

use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use futures_util::stream::{self, BoxStream, StreamExt};

use crate::machine::{Ending, Signal};
pub use crate::protocol::Event;
use crate::{Audience, Connector, Response};

/// What a stream's bytes amount to.
#[derive(Debug, PartialEq)]
pub enum Frame {
    /// An event.
    Event(Event),
    /// A `retry:` line.
    Retry(Duration),
    /// Bytes that are no event, or not a whole one yet.
    Alive,
}

/// Turns a response into frames of at most the given size.
pub type Reader = fn(Response, usize) -> BoxStream<'static, Result<Frame, Error>>;

/// The last signal is always [`Signal::Ended`].
pub(super) fn open(
    connector: Connector,
    audience: Audience,
    last_event_id: Option<String>,
    reader: Reader,
) -> BoxStream<'static, Signal> {
    let connect = async move {
        let mut response = match connector.open_stream(&audience, last_event_id.as_deref()).await {
            Ok(response) => response,
            Err(error) => return stream::iter([Signal::Ended(Ending::Fault(error))]).boxed(),
        };
        let wait = stream::iter(response.retry_after().map(Signal::RetryAfter));
        if let Some(ending) = declined(&connector, &mut response).await {
            return wait.chain(stream::iter([Signal::Ended(ending)])).boxed();
        }
        let frames = reader(response, connector.max_bytes());
        let signals = frames.map(move |frame| signal(&connector, frame));
        let (opened, ended) = (Signal::Opened, Signal::Ended(Ending::Routine));
        wait.chain(stream::iter([opened])).chain(signals).chain(stream::iter([ended])).boxed()
    };
    stream::once(connect).flatten().boxed()
}

async fn declined(connector: &Connector, response: &mut Response) -> Option<Ending> {
    let is_stream = response
        .header("content-type")
        .is_none_or(|media_type| media_type.to_ascii_lowercase().starts_with("text/event-stream"));
    Some(match response.status().as_u16() {
        200 if is_stream => return None,
        200 => {
            let error = Error::new(ErrorKind::Server, "its answer is not an event stream");
            Ending::Fault(error.at(response.origin()))
        }
        204 => Ending::Stop,
        status => {
            let error = response.refusal(&connector.0.client.secrets, None).await;
            let refused = connector.protocol().refuses_stream(status);
            if refused { Ending::Refused(error) } else { Ending::Fault(error) }
        }
    })
}

fn signal(connector: &Connector, frame: Result<Frame, Error>) -> Signal {
    match frame {
        Ok(Frame::Alive) => Signal::Alive,
        Ok(Frame::Retry(delay)) => Signal::Retry(delay),
        Ok(Frame::Event(event)) => {
            match connector.protocol().event(event, connector.is_server_evaluated()) {
                Signal::Ended(Ending::Refused(error)) => {
                    Signal::Ended(Ending::Refused(error.at(&connector.0.origin)))
                }
                signal => signal,
            }
        }
        // Servers and proxies drop streams as a matter of course.
        Err(error) if error.kind() == ErrorKind::Network => Signal::Ended(Ending::Routine),
        Err(error) => Signal::Ended(Ending::Fault(error)),
    }
}
