//! From chunks of bytes to events, in linear time and bounded memory.
//!
//! `eventsource-stream` panics on a byte-order mark, holds back an event that ends in a lone CR,
//! buffers without limit, and rescans a partial line with every chunk. So it is handed one whole,
//! clean line at a time.

use std::mem;
use std::sync::mpsc;
use std::task::Poll;
use std::time::Duration;

use bytes::{Buf, Bytes};
use eventsource_stream::{EventStreamError, Eventsource};
use flag_repo::{Error, ErrorKind};
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use transport_http::RelayNote;

/// What a stream's bytes amount to.
#[derive(Debug, PartialEq)]
pub(crate) enum Frame {
    /// An event, with the last id that the stream has given.
    Event { name: String, data: String, id: String },
    /// A `retry:` line.
    Retry(Duration),
    /// A comment in which a relay speaks of its flags.
    Relay(RelayNote),
    /// Bytes that are no event, or not a whole one yet.
    Alive,
}

/// Room for the field names around data that is as large as the limit.
const FRAMING_BYTES: usize = 1024;

pub(crate) fn frames(
    chunks: BoxStream<'static, Result<Bytes, Error>>,
    max_bytes: usize,
) -> BoxStream<'static, Result<Frame, Error>> {
    // The parser yields nothing but events, so the other frames go around it.
    let (aside, others) = mpsc::channel();
    let state = (chunks, Lines { max_bytes, ..Lines::default() }, aside);
    let whole = stream::try_unfold(state, |(mut chunks, mut lines, aside)| async move {
        loop {
            let line = lines.next()?;
            lines.retry.take().map(|delay| aside.send(Frame::Retry(delay)));
            lines.relay.take().map(|note| aside.send(Frame::Relay(note)));
            if let Some(line) = line {
                return Ok(Some((line, (chunks, lines, aside))));
            }
            let Some(chunk) = chunks.try_next().await? else { return Ok(None) };
            aside.send(Frame::Alive).ok();
            lines.unread = chunk;
        }
    });
    let frame = |event: Result<eventsource_stream::Event, _>| match event {
        Ok(it) => Ok(Frame::Event { name: it.event, data: it.data, id: it.id }),
        Err(EventStreamError::Transport(error)) => Err(error),
        Err(_) => {
            Err(Error::new(ErrorKind::Server, "the stream is not made of server-sent events"))
        }
    };
    let (mut events, mut next) = (whole.eventsource().map(frame).fuse().boxed(), Poll::Pending);
    let merged = stream::poll_fn(move |context| {
        if next.is_pending() {
            next = events.poll_next_unpin(context);
        }
        match others.try_recv() {
            Ok(other) => Poll::Ready(Some(Ok(other))),
            Err(_) => mem::replace(&mut next, Poll::Pending),
        }
    });
    merged.boxed()
}

#[derive(Default)]
struct Lines {
    max_bytes: usize,
    unread: Bytes,
    partial: Vec<u8>,
    /// The last line ended in CR, so an LF that follows is part of that ending.
    after_cr: bool,
    started: bool,
    event_bytes: usize,
    named: bool,
    has_data: bool,
    retry: Option<Duration>,
    relay: Option<RelayNote>,
}

impl Lines {
    /// The next whole line, or `None` once the chunk is used up.
    fn next(&mut self) -> Result<Option<String>, Error> {
        while let Some(&first) = self.unread.first() {
            if mem::take(&mut self.after_cr) && first == b'\n' {
                self.unread.advance(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', &self.unread).unwrap_or(self.unread.len());
            let limit = self.max_bytes;
            if self.event_bytes + self.partial.len() + end > limit.saturating_add(FRAMING_BYTES) {
                let message = format!("an event is larger than the limit of {limit} bytes");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
            self.partial.extend_from_slice(&self.unread.split_to(end));
            let Ok(ending) = self.unread.try_get_u8() else { break };
            self.after_cr = ending == b'\r';
            if let Some(line) = self.end_line() {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// The line as the parser should see it, if it should.
    fn end_line(&mut self) -> Option<String> {
        let mut line = String::from_utf8(mem::take(&mut self.partial))
            .unwrap_or_else(|invalid| String::from_utf8_lossy(invalid.as_bytes()).into_owned());
        if !mem::replace(&mut self.started, true) && line.starts_with('\u{feff}') {
            line.remove(0);
        }
        if line.is_empty() {
            if mem::take(&mut self.event_bytes) == 0 {
                return None;
            }
            // The standard drops an event with no data, but a name such as `bye` says enough.
            let bare = mem::take(&mut self.named) & !mem::take(&mut self.has_data);
            return Some(if bare { "data:\n\n" } else { "\n" }.to_owned());
        }
        match line.split(':').next() {
            Some("event") => self.named = true,
            Some("data") => self.has_data = true,
            Some("id") => {}
            Some("retry") => {
                let millis = line.split_once(':').and_then(|(_, it)| it.trim().parse().ok());
                self.retry = millis.map(Duration::from_millis).or(self.retry);
                return None;
            }
            _ => {
                self.relay = line.strip_prefix(':').and_then(RelayNote::of_comment).or(self.relay);
                return None;
            }
        }
        self.event_bytes += line.len();
        line.push('\n');
        Some(line)
    }
}
