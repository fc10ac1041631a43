//! From chunks of bytes to events, in linear time and bounded memory.
//!
//! `eventsource-stream` panics on a byte-order mark, holds back an event that ends in a lone CR,
//! buffers without limit, and rescans a partial line with every chunk. So it is handed one whole,
//! clean line at a time.

use std::mem;

use bytes::{Buf, Bytes};
use eventsource_stream::{Event, EventStreamError, Eventsource};
use flag_repo::{Error, ErrorKind};
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};

/// Room for the field names around data that is as large as the limit.
const FRAMING_BYTES: usize = 1024;

pub(crate) fn events(
    chunks: BoxStream<'static, Result<Bytes, Error>>,
    max_bytes: usize,
) -> BoxStream<'static, Result<Event, Error>> {
    let lines = Lines { max_bytes, ..Lines::default() };
    let whole = stream::try_unfold((chunks, lines), |(mut chunks, mut lines)| async move {
        loop {
            if let Some(line) = lines.next()? {
                return Ok(Some((line, (chunks, lines))));
            }
            let Some(chunk) = chunks.try_next().await? else { return Ok(None) };
            lines.unread = chunk;
        }
    });
    let cause = |error| match error {
        EventStreamError::Transport(error) => error,
        _ => Error::new(ErrorKind::Server, "the stream is not made of server-sent events"),
    };
    whole.eventsource().map_err(cause).boxed()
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
            _ => return None,
        }
        self.event_bytes += line.len();
        line.push('\n');
        Some(line)
    }
}
