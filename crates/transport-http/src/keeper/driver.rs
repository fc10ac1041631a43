//! The loop between the machine and the world.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use flag_repo::{Applied, Error, ErrorKind, Report, Repository, UpdateKind};
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::{mpsc, oneshot};

use super::clock::Clock;
use super::round::Keys;
use super::{Keeper, link};
use crate::machine::{Action, Answer, Delivery, Input, Machine, Signal};
use crate::{Audience, Connector};

/// The runtime's timers stand still while the machine is suspended, so none is longer than this.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

type Reply = oneshot::Sender<Result<(), Error>>;

pub(super) enum Request {
    /// A refresh, or with an update a push.
    Call(Option<(UpdateKind, Bytes)>, Reply),
    Read,
}

#[derive(Clone, Copy)]
pub(super) enum Store<'a> {
    /// `run`'s, which can go to another thread.
    Shared(&'a Arc<dyn Repository>),
    /// A caller's.
    Lent(&'a dyn Repository),
}

pub(super) struct Driver {
    pub(super) machine: Machine,
    inbox: mpsc::UnboundedReceiver<Request>,
    audience: Audience,
    clock: Clock,
    keys: Keys,
    callers: HashMap<u64, Reply>,
    calls: u64,
}

/// The sockets, which close when a drive is dropped.
#[derive(Default)]
struct Sockets {
    fetch: Option<BoxFuture<'static, (Keys, Answer)>>,
    stream: Option<BoxStream<'static, Signal>>,
}

impl Driver {
    pub(super) fn new(
        machine: Machine,
        inbox: mpsc::UnboundedReceiver<Request>,
        audience: Audience,
    ) -> Self {
        let (keys, callers) = Default::default();
        Self { machine, inbox, audience, clock: Clock::new(), keys, callers, calls: 0 }
    }

    /// Runs until the source is over.
    pub(super) async fn drive(&mut self, keeper: &Keeper, store: Store<'_>) -> Result<(), Error> {
        let connector = &keeper.connector;
        let (repository, running) = match store {
            Store::Shared(repository) => (&**repository, true),
            Store::Lent(repository) => (repository, false),
        };
        let (mut sockets, mut input, mut end) =
            (Sockets::default(), Input::Start { running }, None);
        // Starting forgets what was known of the last context, as a change of it does.
        if running {
            self.audience = connector.audience();
        }
        let news = || connector.0.news.fetch_add(1, Ordering::SeqCst);
        loop {
            if let Input::Refresh(_)
            | Input::Push(..)
            | Input::Stream(Signal::Opened | Signal::Changed | Signal::Update { .. }) = input
            {
                news();
            }
            self.machine.handle(self.clock.now(), input);
            while let Some(action) = self.machine.next_action() {
                let audience = self.audience.clone();
                match action {
                    Action::Fetch { conditional } => {
                        let (keys, has_flags) =
                            (self.keys.clone(), repository.status().has_flags());
                        let fetch = keys.fetch(connector.clone(), audience, conditional, has_flags);
                        sockets.fetch = Some(fetch.boxed());
                    }
                    Action::CancelFetch => sockets.fetch = None,
                    Action::Connect(id) => {
                        let open = |reader| link::open(connector.clone(), audience, id, reader);
                        sockets.stream = keeper.reader.map(open);
                    }
                    Action::Disconnect => sockets.stream = None,
                    Action::Apply(delivery) => {
                        let result = apply(connector.clone(), store, audience, delivery).await;
                        if let Ok(Some(Applied::Changed(_))) = result {
                            news();
                        }
                        self.machine.handle(self.clock.now(), Input::Applied(result));
                    }
                    Action::Report(report) => repository.report(report),
                    Action::Reply(caller, result) => {
                        self.callers.remove(&caller).and_then(|reply| reply.send(result).ok());
                    }
                    Action::AwaitRead => keeper.awaits_read.store(true, Ordering::Relaxed),
                    Action::End(result) => end = Some(result),
                }
            }
            if let Some(end) = end {
                return end;
            }
            input = self.next_input(keeper, repository, &mut sockets).await;
        }
    }

    async fn next_input(
        &mut self,
        keeper: &Keeper,
        repository: &dyn Repository,
        Sockets { fetch, stream }: &mut Sockets,
    ) -> Input {
        let connector = &keeper.connector;
        let wait = self.machine.wake_at().map(|wake| wake.saturating_sub(self.clock.now()));
        let signal = async { stream.as_mut()?.next().await };
        let fetched = async {
            match fetch.as_mut() {
                Some(fetch) => fetch.await,
                None => pending().await,
            }
        };
        tokio::select! {
            biased;
            () = connector.audience_changed(&self.audience) => {
                self.audience = connector.audience();
                Input::ContextChanged
            }
            (keys, answer) = fetched => {
                (*fetch, self.keys) = (None, keys);
                self.keys.lost.drain(..).for_each(|error| repository.report(Report::Degraded(error)));
                keeper.stream_offered.send_modify(|offered| *offered |= answer.offers_stream);
                Input::Fetched(answer)
            }
            Some(request) = self.inbox.recv() => match request {
                Request::Read => Input::Read,
                Request::Call(push, reply) => {
                    self.calls += 1;
                    self.callers.insert(self.calls, reply);
                    match push {
                        Some((kind, bytes)) => Input::Push(self.calls, kind, bytes),
                        None => Input::Refresh(self.calls),
                    }
                }
            },
            Some(signal) = signal => Input::Stream(signal),
            () = tokio::time::sleep(wait.unwrap_or_default().min(LONGEST_SLEEP)), if wait.is_some() => {
                Input::Tick
            }
        }
    }
}

/// Compiles away from the runtime's workers. The driver waits, which keeps updates in order.
async fn apply(
    connector: Connector,
    store: Store<'_>,
    audience: Audience,
    delivery: Delivery,
) -> Result<Option<Applied>, Error> {
    let deliver = move |repository: &dyn Repository| {
        let origin = if delivery.pushed { "the webhook" } else { &connector.0.origin };
        connector.deliver_from(repository, &audience, delivery.update().with_origin(origin))
    };
    let repository = match store {
        Store::Shared(repository) => Arc::clone(repository),
        Store::Lent(repository) => return deliver(repository),
    };
    let log = tracing::dispatcher::get_default(Clone::clone);
    let work = move || tracing::dispatcher::with_default(&log, || deliver(&*repository));
    let failed = |_| Error::new(ErrorKind::Other, "the repository panicked, or the runtime ended");
    tokio::task::spawn_blocking(work).await.map_err(failed)?
}
