//! Any stream: where its chunks end makes no difference.

#![no_main]

#[path = "../../../crates/transport-sse/src/events.rs"]
mod events;

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};

fn read(bytes: &[u8], chunk: usize) -> Vec<eventsource_stream::Event> {
    let chunks: Vec<_> = bytes.chunks(chunk).map(|it| Ok(Bytes::copy_from_slice(it))).collect();
    let events = events::events(stream::iter(chunks).boxed(), 100);
    let until_an_error = events.scan((), |(), event| async { event.ok() });
    until_an_error.collect().now_or_never().expect("nothing waits")
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert_eq!(read(bytes, usize::MAX), read(bytes, 1 + bytes.len() % 7));
});
