//! A connection that ends when it has been idle, or when a request's head comes too slowly.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

use crate::limits::{IDLE, PATIENCE};

const BETWEEN_REQUESTS: u8 = 0;
const READING_HEAD: u8 = 1;
const ANSWERING: u8 = 2;

/// How far the connection's request is. The socket sees only bytes, so the service tells it.
#[derive(Clone, Default)]
pub(crate) struct Phase(Arc<AtomicU8>);

impl Phase {
    pub(crate) fn is_reading_head(&self) -> bool {
        self.0.load(Relaxed) == READING_HEAD
    }

    pub(crate) fn head_is_read(&self) {
        self.0.store(ANSWERING, Relaxed);
    }

    pub(crate) fn answer_is_ready(&self) {
        self.0.store(BETWEEN_REQUESTS, Relaxed);
    }
}

/// `hyper` has one time limit for an idle connection and a slow head together. This has two.
pub(crate) struct Socket {
    stream: TcpStream,
    phase: Phase,
    /// When the head began, or else when something was last written.
    since: Instant,
    /// It can be set too early, and is then set again when it fires.
    timer: Pin<Box<Sleep>>,
}

impl Socket {
    pub(crate) fn new(stream: TcpStream, phase: Phase) -> Self {
        Self { stream, phase, since: Instant::now(), timer: Box::pin(sleep(IDLE)) }
    }

    fn poll_timeout(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let deadline = match self.phase.0.load(Relaxed) {
            BETWEEN_REQUESTS => self.since + IDLE,
            READING_HEAD => self.since + PATIENCE,
            _ => return Poll::Pending,
        };
        if deadline < self.timer.deadline() {
            self.timer.as_mut().reset(deadline);
        }
        loop {
            ready!(self.timer.as_mut().poll(cx));
            if Instant::now() >= deadline {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.timer.as_mut().reset(deadline);
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Poll::Ready(read) = Pin::new(&mut self.stream).poll_read(cx, buffer) else {
            return self.poll_timeout(cx);
        };
        if self.phase.0.load(Relaxed) == BETWEEN_REQUESTS {
            self.phase.0.store(READING_HEAD, Relaxed);
            self.since = Instant::now();
        }
        Poll::Ready(read)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write_vectored(cx, parts));
        self.since = Instant::now();
        // What came before this answer was the rest of a body that nobody read.
        if self.phase.0.load(Relaxed) == READING_HEAD {
            self.phase.answer_is_ready();
        }
        Poll::Ready(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // After an answer `hyper` need not read again, so the timer has to be started here too.
        if let Poll::Ready(Err(timed_out)) = self.poll_timeout(cx) {
            return Poll::Ready(Err(timed_out));
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
