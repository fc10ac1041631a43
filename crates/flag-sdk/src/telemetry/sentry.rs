use std::sync::LazyLock;

use sentry_core::protocol::{Context, Event, Transaction};
use sentry_core::{Integration, Scope, TransactionOrSpan};
use serde_json::{Value, json};

use crate::{Usage, UsageSink};

const ON_EVENT: usize = 100;
const ON_SPAN: usize = 10;
const SPAN_PREFIX: &str = "flag.evaluation.";
/// The flags are kept in the scope under this name, so that they are forked and end with it. Sentry
/// copies a scope for each change, so they are one text: a line `1key` or `0key` for each flag.
const EXTRA: &str = "flag_sdk.flags";

/// Making one asks the system for randomness and the time, which a copy does not.
static EMPTY: LazyLock<Transaction<'static>> = LazyLock::new(Transaction::default);

/// A [`UsageSink`] that puts the last 100 boolean flags that were read on Sentry's error events,
/// and the first 10 on its spans. A boolean default that was served counts as a result.
///
/// The flags belong to the current scope, so give each request its own hub, as `sentry-tower` does.
/// It can also be added to Sentry as an integration, which only lists it there.
#[derive(Clone, Debug, Default)]
pub struct SentryFlags(());

impl SentryFlags {
    /// The sink.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Integration for SentryFlags {
    fn name(&self) -> &'static str {
        "flag-sdk"
    }
}

impl UsageSink for SentryFlags {
    fn evaluated(&self, usage: &Usage<'_>) {
        let value = usage.evaluation.value().as_bool().filter(|_| usage.mismatch.is_none());
        let Some(result) = usage.served_default.or(value) else { return };
        let span = sentry_core::configure_scope(|scope| {
            add_to_scope(scope, &usage.key.replace('\n', " "), result);
            scope.get_span()
        });
        if let Some(span) = span {
            add_to_span(&span, &format!("{SPAN_PREFIX}{}", usage.key), result);
        }
    }
}

fn add_to_scope(scope: &mut Scope, key: &str, result: bool) {
    // A scope has no getter for its extras, and this is the one way to read them that runs none
    // of the application's processors.
    let mut copy = EMPTY.clone();
    scope.apply_to_transaction(&mut copy);
    let held = copy.extra.get(EXTRA).and_then(Value::as_str).unwrap_or_default();
    if held.is_empty() {
        scope.add_event_processor(|event| Some(with_flags_context(event)));
    }
    let others = held.split_terminator('\n').filter(|line| line.get(1..) != Some(key));
    let surplus = others.clone().count().saturating_sub(ON_EVENT - 1);
    let mut lines = String::with_capacity(held.len() + key.len() + 2);
    for line in others.skip(surplus) {
        lines.extend([line, "\n"]);
    }
    lines.extend([if result { "1" } else { "0" }, key, "\n"]);
    if lines != held {
        scope.set_extra(EXTRA, lines.into());
    }
}

fn with_flags_context(mut event: Event<'static>) -> Event<'static> {
    if let Some(Value::String(lines)) = event.extra.remove(EXTRA) {
        let entry = |line: &str| json!({"flag": line.get(1..), "result": line.starts_with('1')});
        let values = lines.split_terminator('\n').map(entry).collect();
        // Without the type, Sentry's Relay takes the context for unknown data and scrubs it.
        let members = [("type".into(), "flags".into()), ("values".into(), values)];
        event.contexts.insert("flags".into(), Context::Other(members.into()));
    }
    event
}

fn add_to_span(span: &TransactionOrSpan, name: &str, result: bool) {
    let has_room = match span {
        TransactionOrSpan::Transaction(it) => {
            has_room(it.data().iter().map(|(name, _)| name), name)
        }
        TransactionOrSpan::Span(it) => has_room(it.data().keys(), name),
    };
    if has_room {
        span.set_data(name, result.into());
    }
}

fn has_room<'a>(names: impl Iterator<Item = &'a String>, wanted: &str) -> bool {
    names.filter(|name| name.starts_with(SPAN_PREFIX) && *name != wanted).count() < ON_SPAN
}
