//! Carries out what the [`Machine`] decides, and tells it what happens.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use flag_repo::{Applied, Error, ErrorKind, Provenance, Repository, UpdateKind};
use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use tokio::sync::{mpsc, oneshot, watch};

use crate::calls::Calls;
use crate::clock::Clock;
use crate::machine::{Action, Delivery, Held, Input, Machine, Outcome, Signal};
use crate::notice::News;
use crate::{Fetched, Notice, Profile};

/// The runtime's timers stand still while the machine is suspended, so none is longer than this.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

type Reply = oneshot::Sender<Result<(), Error>>;

pub(crate) enum Request {
    Call(Call, Reply),
    Read,
}

pub(crate) enum Call {
    Refresh,
    RefreshIfDue,
    Push(UpdateKind, Bytes),
}

/// What the driver shows to threads that do not hold it.
#[derive(Default)]
pub(crate) struct Signals {
    pub(crate) awaits_read: AtomicBool,
    pub(crate) change_count: AtomicU64,
}

#[derive(Clone, Copy)]
pub(crate) enum Store<'a> {
    /// `run`'s, which can go to another thread.
    Shared(&'a Arc<dyn Repository>),
    /// A caller's.
    Lent(&'a dyn Repository),
}

pub(crate) struct Driver {
    calls: Calls,
    machine: Machine,
    inbox: mpsc::UnboundedReceiver<Request>,
    clock: Clock,
    /// The number of the context that requests are for.
    context: u64,
    /// The number of the context that the repository's flags are for.
    delivered_context: u64,
    callers: HashMap<u64, Reply>,
    last_caller: u64,
}

/// The calls that are under way. They are dropped with the drive.
#[derive(Default)]
struct Pending {
    fetch: Option<BoxFuture<'static, Fetched>>,
    stream: Option<BoxStream<'static, Signal>>,
}

impl Driver {
    pub(crate) fn new(calls: Calls, inbox: mpsc::UnboundedReceiver<Request>) -> Self {
        Self {
            machine: Machine::new(Profile::clone(&calls.profile)),
            calls,
            inbox,
            clock: Clock::new(),
            context: 0,
            delivered_context: 0,
            callers: HashMap::new(),
            last_caller: 0,
        }
    }

    /// Runs until the source is over.
    pub(crate) async fn drive(&mut self, signals: &Signals, store: Store<'_>) -> Result<(), Error> {
        let (repository, running) = match store {
            Store::Shared(repository) => (&**repository, true),
            Store::Lent(repository) => (repository, false),
        };
        // Starting forgets what was known of the last context, as a change of it does.
        if running && let Some(changes) = &self.calls.profile.context_changes {
            self.context = *changes.borrow();
        }
        let mut pending = Pending::default();
        let mut input = Input::Start { running };
        loop {
            if may_bring_change(&input) {
                signals.change_count.fetch_add(1, Ordering::SeqCst);
            }
            let is_refresh = matches!(input, Input::Refresh(_));
            self.machine.handle(self.clock.now(), input);
            // Refreshes that are queued together share the fetch that the first would start.
            if is_refresh && let Ok(request) = self.inbox.try_recv() {
                input = self.admit(request);
                continue;
            }
            if let Some(end) = self.act(signals, store, repository, &mut pending).await {
                return end;
            }
            input = self.next_input(repository, &mut pending).await;
        }
    }

    /// Does all that the machine asks for. Returns how the source ended, if it has.
    async fn act(
        &mut self,
        signals: &Signals,
        store: Store<'_>,
        repository: &dyn Repository,
        pending: &mut Pending,
    ) -> Option<Result<(), Error>> {
        let mut end = None;
        while let Some(action) = self.machine.next_action() {
            match action {
                Action::Fetch(tag) => pending.fetch = Some(self.calls.clone().fetch(tag)),
                Action::CancelFetch => pending.fetch = None,
                Action::DropConnections => self.calls.reconnect(),
                Action::Connect(id) => pending.stream = Some(self.calls.clone().subscribe(id)),
                Action::Disconnect => pending.stream = None,
                Action::Apply(delivery) => {
                    let outcome = self.apply(store, delivery).await;
                    if outcome.as_ref().is_some_and(|outcome| outcome.changed) {
                        signals.change_count.fetch_add(1, Ordering::SeqCst);
                    }
                    self.machine.handle(self.clock.now(), Input::Applied(outcome));
                }
                Action::Report(report) => repository.report(report),
                Action::LogWarning(message, error) => {
                    tracing::warn!(source = repository.status().name, %error, "{message}");
                }
                Action::LogRecovery(message) => {
                    tracing::info!(source = repository.status().name, "{message}");
                }
                Action::Reply(caller, result) => {
                    if let Some(reply) = self.callers.remove(&caller) {
                        reply.send(result).ok();
                    }
                }
                Action::AwaitRead => signals.awaits_read.store(true, Ordering::Relaxed),
                Action::End(result) => end = Some(result),
            }
        }
        end
    }

    async fn next_input(&mut self, repository: &dyn Repository, under_way: &mut Pending) -> Input {
        let Pending { fetch, stream } = under_way;
        let wait = self.machine.wake_at().map(|wake| wake.saturating_sub(self.clock.now()));
        let signal = async { stream.as_mut()?.next().await };
        let fetched = async {
            match fetch.as_mut() {
                Some(fetch) => fetch.await,
                None => pending().await,
            }
        };
        let changes = self.calls.profile.context_changes.clone();
        tokio::select! {
            biased;
            Some(context) = next_context(changes, self.context) => {
                self.context = context;
                Input::ContextChanged
            }
            answer = fetched => {
                *fetch = None;
                let status = repository.status();
                let from_cache = status.provenance == Provenance::Cache;
                Input::Fetched(Box::new(answer), Held { age: status.age(), from_cache, has_flags: status.has_flags() })
            }
            Some(request) = self.inbox.recv() => self.admit(request),
            Some(signal) = signal => Input::Stream(signal),
            () = tokio::time::sleep(wait.unwrap_or_default().min(LONGEST_SLEEP)), if wait.is_some() => {
                Input::Tick
            }
        }
    }

    fn admit(&mut self, request: Request) -> Input {
        let Request::Call(call, reply) = request else { return Input::Read };
        self.last_caller += 1;
        self.callers.insert(self.last_caller, reply);
        match call {
            Call::Refresh => Input::Refresh(self.last_caller),
            Call::RefreshIfDue => Input::RefreshIfDue(self.last_caller),
            Call::Push(kind, bytes) => Input::Push(self.last_caller, kind, bytes),
        }
    }

    /// Compiles away from the runtime's workers. The driver waits, which keeps updates in order.
    async fn apply(&mut self, store: Store<'_>, mut delivery: Delivery) -> Option<Outcome> {
        // The versions of one context's answers say nothing about another's.
        let is_first = self.delivered_context != self.context
            && matches!(
                delivery.kind,
                UpdateKind::Document | UpdateKind::Replacement | UpdateKind::Part
            );
        if is_first {
            delivery.kind = UpdateKind::Replacement;
        }
        let (profile, context) = (Arc::clone(&self.calls.profile), self.context);
        let deliver = move |repository: &dyn Repository| {
            // While this is borrowed, the context cannot change.
            let current = profile.context_changes.as_ref().map(watch::Receiver::borrow);
            if current.as_ref().is_some_and(|current| **current != context) {
                return None;
            }
            let outcome = delivery.apply_to(repository, &profile);
            // Holding these back would leave the new user with the last one's flags.
            if is_first && outcome.result == Ok(Applied::Held) {
                repository.release();
            }
            Some(outcome)
        };
        let outcome = match store {
            Store::Lent(repository) => deliver(repository),
            Store::Shared(repository) => {
                let repository = Arc::clone(repository);
                let log = tracing::dispatcher::get_default(Clone::clone);
                let work =
                    move || tracing::dispatcher::with_default(&log, || deliver(&*repository));
                tokio::task::spawn_blocking(work).await.unwrap_or_else(|_| {
                    let message = "the repository panicked, or the runtime ended";
                    Some(Outcome {
                        result: Err(Error::new(ErrorKind::Other, message)),
                        changed: false,
                    })
                })
            }
        };
        if is_first && outcome.as_ref().is_some_and(|outcome| outcome.result.is_ok()) {
            self.delivered_context = context;
        }
        outcome
    }
}

async fn next_context(changes: Option<watch::Receiver<u64>>, known: u64) -> Option<u64> {
    changes?.wait_for(|context| *context != known).await.ok().map(|context| *context)
}

/// Whether the flags of some user can have changed, also if those of our own context have not.
fn may_bring_change(input: &Input) -> bool {
    matches!(
        input,
        Input::Refresh(_)
            | Input::Push(..)
            | Input::Stream(
                Signal::Opened
                    | Signal::Notice(Notice(News::Changed | News::Behind | News::Update { .. }))
            )
    )
}
