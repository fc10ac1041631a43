//! Sends each command to the server that has its key, over connections that are made in the
//! background and made again when they have failed.
//!
//! The `redis` crate's own clients limit the time of a whole reply, and wait for every node of a
//! cluster, so only its protocol is used.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use redis::{Arg, Cmd, FromRedisValue, RedisError};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::Instant;
use transport_core::Backoff;

use crate::cluster::{self, SlotMap};
use crate::link::{Link, redis_error};
use crate::target::{Address, Layout, Target};
use crate::{lock, sentinel};

/// How many redirections and lost connections one command can meet.
const TRIES: usize = 4;
/// A port that refuses connections costs nobody much, so for this long it is tried without delay.
const RESTART: Duration = Duration::from_secs(1);

/// Where Redis is. It connects when it is first used, and clones share the connection.
///
/// | URL | Names |
/// | --- | --- |
/// | `redis://[USER:PASSWORD@]HOST[:PORT][/DB]` | One server |
/// | `redis+sentinel://[USER:PASSWORD@]HOST:PORT,…/PRIMARY[/DB]` | Sentinels |
/// | `redis+cluster://[USER:PASSWORD@]HOST:PORT,…` | Some nodes of a cluster |
///
/// With `rediss` in place of `redis`, it uses TLS. The database can also be given as `?db=DB`.
/// Sentinels with a login of their own take `?sentinel_username=USER&sentinel_password=PASSWORD`.
#[derive(Clone)]
pub struct Redis {
    pub(crate) target: Arc<Target>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// By the address of a cluster's node. `None` is the server, the primary, or any node.
    servers: HashMap<Option<Address>, Server>,
    slots: SlotMap,
    /// Counts the connections that have been given up.
    losses: watch::Sender<u64>,
}

type Attempt = Shared<BoxFuture<'static, Result<Link, Error>>>;

struct Server {
    attempt: Option<Attempt>,
    failing_since: Option<Instant>,
    /// Until then, an attempt that has failed answers for the next.
    retry_at: Option<Instant>,
    backoff: Backoff,
}

impl Redis {
    /// Checks the URL.
    pub fn new(url: &str) -> Result<Self, Error> {
        Ok(Self { target: Target::parse(url)?.into(), state: Arc::default() })
    }

    /// Trusts the certificate authorities in this PEM text, in place of the system's.
    #[must_use]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        Arc::make_mut(&mut self.target).roots = Some(pem.into());
        self.unshared()
    }

    /// Presents this certificate chain to a Redis that asks for one. It and its key are PEM text.
    #[must_use]
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        Arc::make_mut(&mut self.target).identity = Some((chain.into(), key.into()));
        self.unshared()
    }

    /// The same Redis with connections of its own, so that a large document delays nobody else.
    pub(crate) fn unshared(&self) -> Self {
        Self { target: Arc::clone(&self.target), state: Arc::default() }
    }

    /// Runs a command of the `redis` crate that has at most one key and is safe to repeat. A key of
    /// the wrong type gives the kind `Refused`.
    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        let argument = |index| match command.args_iter().nth(index) {
            Some(Arg::Simple(bytes)) => bytes,
            _ => &[][..],
        };
        let is_script = argument(0).eq_ignore_ascii_case(b"EVAL");
        self.query_at(argument(if is_script { 3 } else { 1 }), command).await
    }

    /// Runs a command on the server that has `key`.
    pub(crate) async fn query_at<T: FromRedisValue>(
        &self,
        key: &[u8],
        command: &Cmd,
    ) -> Result<T, Error> {
        let (mut asked_to_try, mut tries, mut has_reconnected) = (None, 0, false);
        loop {
            let is_asking = asked_to_try.is_some();
            let link = match asked_to_try.take() {
                Some(node) => self.link(Some(node)).await?,
                None => self.link_for(key).await?,
            };
            let answer = if is_asking {
                link.query_asking(command).await
            } else {
                link.query(command).await
            };
            let error = match answer {
                Ok(answer) => return Ok(answer),
                Err(error) => error,
            };
            tries += 1;
            // A URL for one server can reach a cluster too.
            let may_retry = match cluster::redirection(&error, &link.address) {
                Some((_, node)) if error.code() == Some("ASK") => {
                    asked_to_try.replace(node).is_none()
                }
                Some((slot, node)) => {
                    lock(&self.state).slots.assign(slot..=slot, node);
                    true
                }
                None => {
                    self.recover_from(&error, &link)
                        && !std::mem::replace(&mut has_reconnected, true)
                }
            };
            if !may_retry || tries == TRIES {
                return Err(redis_error(&error));
            }
        }
    }

    /// Gives the link up if the error shows that it is of no more use. Returns whether a new one
    /// could do better at once.
    fn recover_from(&self, error: &RedisError, link: &Link) -> bool {
        // After a failover the old primary is a replica. Redis 6 says so within a script's error.
        let is_demoted = error.code() == Some("READONLY") || error.to_string().contains("READONLY");
        let is_cut_off = matches!(error.code(), Some("CLUSTERDOWN" | "MASTERDOWN" | "NOAUTH"));
        if is_demoted || is_cut_off || error.is_io_error() || error.is_unrecoverable_error() {
            let mut state = lock(&self.state);
            state.slots.unassign(&link.address);
            let State { servers, losses, .. } = &mut *state;
            for server in
                servers.values_mut().filter(|server| server.link().is_some_and(|it| it.is(link)))
            {
                server.give_up(error.is_timeout() || is_demoted, redis_error(error));
                losses.send_modify(|losses| *losses += 1);
            }
        }
        is_demoted || error.is_connection_dropped()
    }

    /// Drops every connection, so that names are looked up again.
    pub(crate) fn reconnect(&self) {
        let mut state = lock(&self.state);
        state.servers.clear();
        for node in state.slots.nodes.clone() {
            state.slots.unassign(&node);
        }
        state.losses.send_modify(|losses| *losses += 1);
    }

    /// Changes whenever a connection is given up.
    pub(crate) fn losses(&self) -> watch::Receiver<u64> {
        lock(&self.state).losses.subscribe()
    }

    pub(crate) async fn link_for(&self, key: &[u8]) -> Result<Link, Error> {
        let owner = lock(&self.state).slots.owner(key).cloned();
        let link = self.link(owner.clone()).await;
        if let (Err(_), Some(owner)) = (&link, owner) {
            lock(&self.state).slots.unassign(&owner);
        }
        link
    }

    async fn link(&self, node: Option<Address>) -> Result<Link, Error> {
        let attempt = {
            let mut state = lock(&self.state);
            let server = state.servers.entry(node.clone()).or_default();
            match server.current_attempt() {
                Some(attempt) => attempt,
                None => server.attempt.insert(self.start_attempt(node)?).clone(),
            }
        };
        attempt.await
    }

    /// The attempt is a task of its own, so that a caller who gives up does not cut it off.
    fn start_attempt(&self, node: Option<Address>) -> Result<Attempt, Error> {
        let runtime =
            Handle::try_current().map_err(|error| Error::new(ErrorKind::Config, error))?;
        let (target, state) = (Arc::clone(&self.target), Arc::downgrade(&self.state));
        let task = runtime.spawn(async move {
            let link = connect(&target, node.as_ref(), &state).await;
            if let (Err(error), Some(state)) = (&link, state.upgrade()) {
                lock(&state).servers.entry(node).or_default().failed(is_refusal(error));
            }
            link
        });
        let cut_off = |_| Error::new(ErrorKind::Closed, "Redis: the connection was cut off");
        Ok(task.map(move |ended| ended.map_err(cut_off)?).boxed().shared())
    }
}

async fn connect(
    target: &Target,
    node: Option<&Address>,
    state: &Weak<Mutex<State>>,
) -> Result<Link, Error> {
    let only = target.hosts.first().filter(|_| target.layout == Layout::Single);
    if let Some(address) = node.or(only) {
        return Link::open(target, address, &target.login).await;
    }
    if let Layout::Sentinel(name) = &target.layout {
        return sentinel::connect(target, name).await;
    }
    let mut nodes =
        state.upgrade().map(|state| lock(&state).slots.nodes.clone()).unwrap_or_default();
    nodes.retain(|node| !target.hosts.contains(node));
    // A few of the nodes that we have heard of stand in for those of the URL, should they all go.
    fastrand::shuffle(&mut nodes);
    nodes.truncate(4);
    nodes.extend(target.hosts.iter().cloned());
    let (link, slots) = cluster::connect(target, &nodes).await?;
    if let (Some(slots), Some(state)) = (slots, state.upgrade()) {
        lock(&state).slots = slots;
    }
    Ok(link)
}

fn is_refusal(error: &Error) -> bool {
    let cause = std::error::Error::source(error).and_then(|it| it.downcast_ref::<std::io::Error>());
    cause.is_some_and(|cause| cause.kind() == std::io::ErrorKind::ConnectionRefused)
}

impl Default for Server {
    fn default() -> Self {
        let backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(2));
        Self { attempt: None, failing_since: None, retry_at: None, backoff }
    }
}

impl Server {
    fn link(&self) -> Option<Link> {
        self.attempt.clone()?.now_or_never()?.ok()
    }

    /// The attempt to use, unless it is time for a new one.
    fn current_attempt(&mut self) -> Option<Attempt> {
        let attempt = self.attempt.clone()?;
        let has_failed = matches!(attempt.clone().now_or_never(), Some(Err(_)));
        let is_due = self.retry_at.is_none_or(|retry_at| Instant::now() >= retry_at);
        (!(has_failed && is_due)).then_some(attempt)
    }

    /// Notes a failure, and puts the next attempt off unless it `may_be_restart`.
    fn failed(&mut self, may_be_restart: bool) {
        let now = Instant::now();
        // A failure long after the last retry was due begins a new outage.
        if self.retry_at.is_none_or(|retry_at| now > retry_at + 5 * RESTART) {
            self.failing_since = None;
            self.backoff.reset();
        }
        let is_new = self.failing_since.get_or_insert(now).elapsed() < RESTART;
        self.retry_at =
            Some(if may_be_restart && is_new { now } else { now + self.backoff.next_delay() });
    }

    /// Drops a connection that was made. If they keep being lost, as behind a proxy that accepts
    /// and closes them, the error answers for the next attempt until that is due.
    fn give_up(&mut self, reconnect_at_once: bool, error: Error) {
        self.attempt = None;
        if !reconnect_at_once {
            self.failed(true);
            self.attempt = Some(std::future::ready(Err(error)).boxed().shared());
        }
    }
}

impl fmt::Debug for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redis").finish_non_exhaustive()
    }
}
