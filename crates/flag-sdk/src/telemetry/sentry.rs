use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, Weak};

use sentry_core::protocol::{Context, Event, SpanId};
use sentry_core::{ClientOptions, Hub, Integration};
use serde_json::json;

use crate::{Usage, UsageSink, lock};

const ON_EVENT: usize = 100;
const ON_SPAN: usize = 10;

/// Puts the last 100 boolean flags that were read on Sentry's error events, and the first 10 on
/// its spans. Give one clone to Sentry as an integration, and one to the client as a usage sink.
///
/// Flags are kept for each hub, so give each request its own, as `sentry-tower` does.
#[derive(Clone, Debug, Default)]
pub struct SentryFlags(Arc<[Mutex<HashMap<usize, Reads>>; 16]>);

#[derive(Debug, Default)]
struct Reads {
    /// It keeps the address from going to another hub.
    hub: Weak<Hub>,
    flags: VecDeque<(String, bool)>,
    /// The flags on each of the latest spans.
    spans: VecDeque<(SpanId, Vec<String>)>,
}

impl SentryFlags {
    /// No flags yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn with_reads<T>(&self, hub: &Arc<Hub>, work: impl FnOnce(&mut Reads) -> T) -> T {
        let address = Arc::as_ptr(hub).addr();
        let mut hubs = lock(&self.0[address / 16 % self.0.len()]);
        if hubs.len() == hubs.capacity() {
            hubs.retain(|_, reads| reads.hub.strong_count() > 0);
            let alive = hubs.len();
            hubs.reserve(alive + 4);
        }
        work(
            hubs.entry(address)
                .or_insert_with(|| Reads { hub: Arc::downgrade(hub), ..Reads::default() }),
        )
    }
}

impl Reads {
    fn add(&mut self, key: &str, result: bool) {
        let known = self
            .flags
            .iter()
            .rposition(|(flag, _)| flag == key)
            .and_then(|at| self.flags.remove(at));
        if self.flags.len() == ON_EVENT {
            self.flags.pop_front();
        }
        self.flags.push_back((known.map_or_else(|| key.to_owned(), |(flag, _)| flag), result));
    }

    fn has_room(&mut self, span: SpanId, key: &str) -> bool {
        if self.spans.iter().all(|(id, _)| *id != span) {
            self.spans.truncate(15);
            self.spans.push_front((span, Vec::new()));
        }
        let Some((_, flags)) = self.spans.iter_mut().find(|(id, _)| *id == span) else {
            return false;
        };
        if flags.len() < ON_SPAN && flags.iter().all(|flag| flag != key) {
            flags.push(key.to_owned());
        }
        flags.iter().any(|flag| flag == key)
    }
}

impl UsageSink for SentryFlags {
    fn evaluated(&self, usage: &Usage<'_>) {
        let Some(result) = usage.evaluation.value().as_bool() else { return };
        let hub = Hub::current();
        let span = hub.configure_scope(|scope| scope.get_span());
        let span = self.with_reads(&hub, |reads| {
            reads.add(usage.key, result);
            span.filter(|span| reads.has_room(span.get_trace_context().span_id, usage.key))
        });
        if let Some(span) = span {
            span.set_data(&format!("flag.evaluation.{}", usage.key), result.into());
        }
    }
}

impl Integration for SentryFlags {
    fn name(&self) -> &'static str {
        "flag-sdk"
    }

    fn process_event(
        &self,
        mut event: Event<'static>,
        _: &ClientOptions,
    ) -> Option<Event<'static>> {
        let entry = |(flag, result): &(String, bool)| json!({"flag": flag, "result": result});
        let values: Vec<_> =
            self.with_reads(&Hub::current(), |reads| reads.flags.iter().map(entry).collect());
        if !values.is_empty() {
            event
                .contexts
                .insert("flags".into(), Context::Other([("values".into(), values.into())].into()));
        }
        Some(event)
    }
}
