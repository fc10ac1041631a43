//! Any stream: where its chunks end makes no difference.

#![no_main]

#[path = "../../../crates/transport-sse/src/events.rs"]
mod events;

use bytes::Bytes;
use events::Frame;
use futures_util::{FutureExt, StreamExt, stream};

fn read(bytes: &[u8], chunk: usize) -> Vec<Frame> {
    let chunks: Vec<_> = bytes.chunks(chunk).map(|it| Ok(Bytes::copy_from_slice(it))).collect();
    let events = events::frames(stream::iter(chunks).boxed(), 100);
    let until_an_error = events.scan((), |(), event| async { event.ok() });
    let frames: Vec<_> = until_an_error.collect().now_or_never().expect("nothing waits");
    frames.into_iter().filter(|frame| matches!(frame, Frame::Event { .. })).collect()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert_eq!(read(bytes, usize::MAX), read(bytes, 1 + bytes.len() % 7));
});
