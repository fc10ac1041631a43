//! The other end of the transports under test, and the way to run the kit on them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use flag_repo::ErrorKind;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use transport_core::{Upstream, UpstreamTransport};
use transport_testkit::{Error, Failure, Fixture, Format, Guarantee, Kit, Transport, async_trait};

/// The interval of the manual's fixture.
pub(crate) const INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Default)]
pub(crate) struct Remote(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    document: String,
    broken: bool,
    listeners: Vec<UnboundedSender<String>>,
}

pub(crate) fn outage() -> Error {
    Error::new(ErrorKind::Network, "it is down")
}

impl Remote {
    pub(crate) fn read(&self) -> Result<String, Error> {
        let state = self.0.lock().unwrap();
        if state.broken { Err(outage()) } else { Ok(state.document.clone()) }
    }

    /// The current document, and each later one until the next outage.
    pub(crate) fn listen(&self) -> Result<(String, UnboundedReceiver<String>), Error> {
        let mut state = self.0.lock().unwrap();
        if state.broken {
            return Err(outage());
        }
        let (listener, documents) = mpsc::unbounded_channel();
        state.listeners.push(listener);
        Ok((state.document.clone(), documents))
    }
}

struct Controls<'a, T> {
    remote: Remote,
    new_transport: &'a (dyn Fn(Remote) -> T + Sync),
}

#[async_trait]
impl<T: Transport> Fixture for Controls<'_, T> {
    async fn start(&self) -> Result<Box<dyn Transport>, Error> {
        Ok(Box::new((self.new_transport)(self.remote.clone())))
    }

    async fn publish(&self, document: &str) -> Result<(), Error> {
        let mut state = self.remote.0.lock().unwrap();
        state.document = document.to_owned();
        state.listeners.retain(|listener| listener.send(document.to_owned()).is_ok());
        Ok(())
    }

    async fn set_broken(&self, broken: bool) -> Result<(), Error> {
        let mut state = self.remote.0.lock().unwrap();
        state.broken = broken;
        if broken {
            state.listeners.clear();
        }
        Ok(())
    }
}

pub(crate) fn as_in_the_manual(upstream: impl Upstream) -> UpstreamTransport {
    UpstreamTransport::new(upstream).interval(INTERVAL)
}

pub(crate) async fn failures<T: Transport>(
    format: Format,
    new_transport: impl Fn(Remote) -> T + Sync,
) -> Vec<Failure> {
    let fixture =
        async || Ok(Controls { remote: Remote::default(), new_transport: &new_transport });
    Kit::new().format(format).run(fixture).await.err().map_or_else(Vec::new, |all| all.0)
}

pub(crate) fn guarantees(failures: &[Failure]) -> Vec<Guarantee> {
    failures.iter().map(|failure| failure.guarantee).collect()
}
