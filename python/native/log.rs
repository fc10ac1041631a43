//! Queues the crates' log for Python's `logging`.

use std::any::type_name;
use std::collections::VecDeque;
use std::fmt::{self, Write};
use std::task::Waker;

use pyo3::prelude::*;
use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Metadata, Subscriber, span};

use crate::lock;
use crate::process::Process;
use crate::wake_pipe::WakePipe;

/// Python's numbers for the levels.
const DEBUG: u8 = 10;
const INFO: u8 = 20;
const WARNING: u8 = 30;
const ERROR: u8 = 40;

const MOST_RECORDS: usize = 1000;
/// The rest of the queue is kept for the higher levels.
const MOST_DEBUG_RECORDS: usize = 500;

#[derive(Default)]
pub(crate) struct LogQueue {
    /// Each with its level.
    records: VecDeque<(u8, String)>,
    /// How many above the debug level have had to make room.
    dropped: usize,
    /// The thread that passes the records on, if there is one.
    reader: Option<Waker>,
}

impl LogQueue {
    /// A full queue drops its oldest record, since a client's last ones tell what it has lost.
    fn push(&mut self, level: u8, message: String) {
        if level == DEBUG && self.records.len() >= MOST_DEBUG_RECORDS {
            return;
        }
        if self.records.len() >= MOST_RECORDS
            && let Some((oldest_level, _)) = self.records.pop_front()
            && oldest_level != DEBUG
        {
            self.dropped += 1;
        }
        self.records.push_back((level, message));
        self.wake_reader();
    }

    pub(crate) fn wake_reader(&self) {
        if let Some(reader) = &self.reader {
            reader.wake_by_ref();
        }
    }
}

/// Has `pipe` woken for each record, unless there is a reader already. Returns whether it will be.
#[pyfunction]
pub(crate) fn claim_log(pipe: &WakePipe) -> bool {
    let process = Process::current();
    let mut queue = lock(&process.log);
    let is_free = queue.reader.is_none();
    if is_free {
        queue.reader = Some(pipe.waker());
    }
    is_free
}

/// Lets the reader go if no client is running and no record waits. Returns whether it may. If it
/// may not for a record, it is woken.
#[pyfunction]
pub(crate) fn release_log() -> bool {
    let process = Process::current();
    let mut queue = lock(&process.log);
    let is_done = !process.has_clients() && queue.records.is_empty();
    if is_done {
        queue.reader = None;
    } else if !queue.records.is_empty() {
        queue.wake_reader();
    }
    is_done
}

/// Whether records wait that no reader will take.
#[pyfunction]
pub(crate) fn log_needs_reader() -> bool {
    let process = Process::current();
    let queue = lock(&process.log);
    queue.reader.is_none() && !queue.records.is_empty()
}

/// The records that wait, each with its level.
#[pyfunction]
pub(crate) fn take_log() -> Vec<(u8, String)> {
    let process = Process::current();
    let mut queue = lock(&process.log);
    let mut records = std::mem::take(&mut queue.records);
    let dropped = std::mem::take(&mut queue.dropped);
    if dropped > 0 {
        let message = format!("{dropped} log records came too fast, and were dropped");
        records.push_back((WARNING, message));
    }
    records.into()
}

/// This module has its own copy of `tracing`, so the subscriber hears no other extension.
pub(crate) fn install() {
    tracing::subscriber::set_global_default(ToQueue).ok();
}

/// It keeps no spans and no state, so a fork can find nothing in it locked.
struct ToQueue;

impl Subscriber for ToQueue {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        // Other crates can log a URL, and with it a key.
        let is_ours = ["flag_", "transport_"].iter().any(|it| metadata.target().starts_with(it));
        is_ours && metadata.is_event() && *metadata.level() <= Level::DEBUG
    }

    fn event(&self, event: &Event<'_>) {
        let level = match *event.metadata().level() {
            Level::ERROR => ERROR,
            Level::WARN => WARNING,
            Level::INFO => INFO,
            _ => DEBUG,
        };
        let mut line = Line::default();
        event.record(&mut line);
        lock(&Process::current().log).push(level, in_python_words(line.message) + &line.fields);
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}

#[derive(Default)]
struct Line {
    message: String,
    fields: String,
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => write!(self.message, "{value:?}"),
            name => write!(self.fields, " {name}={value:?}"),
        }
        .ok();
    }
}

/// Two warnings use Rust's names: for the type that a read has asked for, and for a setting.
fn in_python_words(mut message: String) -> String {
    let types = [
        (type_name::<bool>(), "a bool"),
        (type_name::<i128>(), "an int"),
        (type_name::<f64>(), "a float"),
        (type_name::<String>(), "a str"),
        (type_name::<Vec<Value>>(), "a list"),
        (type_name::<Map<String, Value>>(), "a dict"),
        (type_name::<crate::typed::Unsupported>(), "of the default's type"),
    ];
    for (rust, python) in types {
        message = message.replace(&format!("a `{rust}`"), python);
        message = message.replace(&format!("a `core::option::Option<{rust}>`"), python);
    }
    message.replace("`Ingestor::pace`", "its `pace`")
}
