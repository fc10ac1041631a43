//! Flags on Sentry's error events and spans.

mod hubs;
mod results;

use std::sync::{Arc, LazyLock};

use sentry_core::protocol::{Context, Event, Transaction};
use sentry_core::{ClientOptions, Hub, Integration, Scope, TransactionOrSpan};
use serde_json::Value;

use self::results::Results;
use crate::{Usage, UsageSink};

const ON_SPAN: usize = 10;
const SPAN_PREFIX: &str = "flag.evaluation.";
/// The flags are kept in the scope under this name, so that they are forked and end with it.
const EXTRA: &str = "flag_sdk.flags";

/// Making one asks the system for randomness and the time, which a copy does not.
static EMPTY: LazyLock<Transaction<'static>> = LazyLock::new(Transaction::default);

/// A [`UsageSink`] that puts the last 100 boolean flags that were read on Sentry's error events,
/// and the first 10 on its spans. A boolean default that was served counts as a result.
///
/// The flags belong to the current scope, so give each request its own hub, as `sentry-tower` does.
/// Sentry cannot change the scope of a hub that threads share without a risk to their breadcrumbs,
/// so such a hub's flags are kept beside it. That takes one change to its scope, or none if this is
/// also added to Sentry as an integration.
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

    fn process_event(&self, event: Event<'static>, _: &ClientOptions) -> Option<Event<'static>> {
        Some(with_flags_context(event))
    }
}

impl UsageSink for SentryFlags {
    fn evaluated(&self, usage: &Usage<'_>) {
        let value = usage.evaluation.value().as_bool().filter(|_| usage.mismatch.is_none());
        let Some(result) = usage.served_default.or(value) else { return };
        let hub = Hub::current();
        if hubs::is_locked(&hub) {
            hubs::add_to_list(&hub, usage.key, result);
            return;
        }
        // `configure_scope` always writes, so the scope is read in a fork.
        let fork = Hub::new_from_top(&hub);
        if !fork.client().is_some_and(|client| client.is_enabled()) {
            return;
        }
        let (held, span) = fork.configure_scope(|scope| (results_in(scope), scope.get_span()));
        if is_shared(&hub) {
            let list = hubs::add_to_list(&hub, usage.key, result);
            // An integration finds the current hub's list without a link to it.
            let is_integrated = fork.with_integration(|_: &Self| true);
            if !is_integrated && !held.links_to(list) && !hubs::is_busy(&hub) {
                change_scope(&hub, &held, |results| results.add_link(list));
            }
        } else {
            change_scope(&hub, &held, |results| results.add(usage.key, result));
        }
        if let Some(span) = span {
            add_to_span(&span, &format!("{SPAN_PREFIX}{}", usage.key), result);
        }
    }
}

/// Whether another thread may be changing the hub. One other handle is no sign of that, since
/// `with_scope` and `bind_hub` each hold one. A hub that has a list keeps to it, for the order.
fn is_shared(hub: &Arc<Hub>) -> bool {
    match hubs::other_handles(hub) {
        0 => hubs::has_list(hub),
        1 => hubs::has_list(hub) || hubs::is_busy(hub),
        _ => true,
    }
}

fn results_in(scope: &Scope) -> Results {
    // A scope has no getter for its extras, and this is the one way to read them that runs none
    // of the application's processors.
    let mut copy = EMPTY.clone();
    scope.apply_to_transaction(&mut copy);
    into_results(copy.extra.remove(EXTRA))
}

fn into_results(extra: Option<Value>) -> Results {
    match extra {
        Some(Value::String(text)) => Results(text),
        _ => Results::default(),
    }
}

/// Changes the results that the hub's scope has `held`, and writes them if that is a difference.
fn change_scope(hub: &Hub, held: &Results, change: impl FnOnce(&mut Results)) {
    let mut results = held.clone();
    change(&mut results);
    if results == *held {
        return;
    }
    hub.configure_scope(|scope| {
        if held.is_empty() {
            scope.add_event_processor(|event| Some(with_flags_context(event)));
        }
        scope.set_extra(EXTRA, results.0.into());
    });
}

fn with_flags_context(mut event: Event<'static>) -> Event<'static> {
    let held = into_results(event.extra.remove(EXTRA));
    let mut results = held.expand(hubs::list_numbered);
    if let Some((number, list)) = hubs::list_of(&Hub::current())
        && !held.links_to(number)
    {
        results.add_all(&list);
    }
    if !results.is_empty() {
        // The crate writes `"type": "unknown"` first, and has no way not to. Sentry's Relay reads
        // the later one, without which it takes the context for unknown data and scrubs it.
        let members = [("type".into(), "flags".into()), ("values".into(), results.to_json())];
        event.contexts.entry("flags".into()).or_insert(Context::Other(members.into()));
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
