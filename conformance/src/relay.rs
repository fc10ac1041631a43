//! A TCP relay on loopback that can be slow, frozen, broken or pointed elsewhere.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

/// How a relay behaves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    /// The port that new connections go to.
    pub port: u16,
    /// It passes nothing, and keeps its connections open.
    pub frozen: bool,
    /// It closes every connection.
    pub broken: bool,
    /// The bytes a second that all its connections share.
    pub rate: Option<f64>,
}

/// A running relay. Dropping it closes its sockets.
#[derive(Debug)]
pub struct Relay {
    /// Its own port.
    pub port: u16,
    shared: Arc<Shared>,
    _accepting: JoinSet<()>,
}

#[derive(Debug)]
struct Shared {
    settings: watch::Sender<Settings>,
    /// When the link is free for the next bytes.
    free_at: Mutex<Instant>,
    connections: AtomicUsize,
    bytes: AtomicUsize,
}

impl Relay {
    /// A relay to a port of this machine.
    pub async fn to(port: u16) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let shared = Arc::new(Shared {
            settings: watch::Sender::new(Settings { port, ..Settings::default() }),
            free_at: Mutex::new(Instant::now()),
            connections: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
        });
        let (port, mut accepting) = (listener.local_addr()?.port(), JoinSet::new());
        accepting.spawn(Arc::clone(&shared).accept(listener));
        Ok(Self { port, shared, _accepting: accepting })
    }

    /// Its URL, as that of a Redis.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Changes how it behaves.
    pub fn set(&self, change: impl FnOnce(&mut Settings)) {
        self.shared.settings.send_modify(change);
    }

    /// Closes its connections, and sends new ones to `port`.
    pub async fn switch_to(&self, port: u16) {
        self.set(|settings| (settings.port, settings.broken) = (port, true));
        // Each connection holds a receiver.
        self.shared.settings.closed().await;
        self.set(|settings| settings.broken = false);
    }

    /// How many connections it has had.
    pub fn connections(&self) -> usize {
        self.shared.connections.load(Ordering::SeqCst)
    }

    /// How many bytes it has passed.
    pub fn bytes(&self) -> usize {
        self.shared.bytes.load(Ordering::SeqCst)
    }
}

impl Shared {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let mut connections = JoinSet::new();
        while let Ok((near, _)) = listener.accept().await {
            while connections.try_join_next().is_some() {}
            self.connections.fetch_add(1, Ordering::SeqCst);
            connections.spawn(Arc::clone(&self).join(near));
        }
    }

    async fn join(self: Arc<Self>, near: TcpStream) -> Result<()> {
        let mut settings = self.settings.subscribe();
        let port = settings.borrow().port;
        let far = TcpStream::connect(("127.0.0.1", port)).await?;
        near.set_nodelay(true).and(far.set_nodelay(true))?;
        let ((from_near, to_near), (from_far, to_far)) = (near.into_split(), far.into_split());
        tokio::select! {
            biased;
            _ = settings.wait_for(|settings| settings.broken) => Ok(()),
            ended = self.pass(from_near, to_far) => ended,
            ended = self.pass(from_far, to_near) => ended,
        }
    }

    async fn pass(&self, mut from: OwnedReadHalf, mut to: OwnedWriteHalf) -> Result<()> {
        let mut buffer = vec![0; 16 << 10];
        loop {
            let length = from.read(&mut buffer).await?;
            let rate = self.settings.subscribe().wait_for(|settings| !settings.frozen).await?.rate;
            if length == 0 {
                return Ok(());
            }
            if let Some(rate) = rate {
                let turn = {
                    let mut free_at = self.free_at.lock().await;
                    *free_at = Instant::now().max(*free_at)
                        + Duration::from_secs_f64(length as f64 / rate);
                    *free_at
                };
                tokio::time::sleep_until(turn).await;
            }
            self.bytes.fetch_add(length, Ordering::SeqCst);
            to.write_all(&buffer[..length]).await?;
        }
    }
}
