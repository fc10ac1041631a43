//! Flags on Sentry's error events and spans.
//!
//! A hub's flags are kept in one of two places. Usually that is its scope, so that Sentry forks
//! and ends them with it. Once the hub has been found locked, later flags go in a list beside it,
//! and the scope is changed only to link to that list. Until the hub is quiet enough for that, and
//! always with `beside_scopes`, an event finds the list through the current hub.

pub(crate) mod hubs;
mod lists;
mod results;

use std::sync::atomic::Ordering;
use std::sync::{Arc, LazyLock};

use sentry_core::protocol::{Context, Event, Transaction};
use sentry_core::{ClientOptions, Hub, Integration, Scope, TransactionOrSpan};
use serde_json::Value;

use self::lists::List;
use self::results::Results;
use crate::{Usage, UsageSink, lock};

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
/// A change to a scope can lose a breadcrumb that another thread adds at that moment. So the flags
/// of a hub that is found locked go in a list beside it, and its scope only gets a link to that.
#[derive(Clone, Debug)]
pub struct SentryFlags {
    beside_scopes: bool,
}

impl SentryFlags {
    /// The sink.
    pub fn new() -> Self {
        hubs::HAS_SINK.store(true, Ordering::Relaxed);
        Self { beside_scopes: false }
    }

    /// Never changes a scope, and so can lose none of its data. The sink must then also be added
    /// to Sentry as an integration. An event gets the flags of the hub that is current when it is
    /// captured: they do not end with a `with_scope`, and a fork starts without them.
    #[must_use]
    pub fn beside_scopes(self) -> Self {
        Self { beside_scopes: true }
    }
}

impl Default for SentryFlags {
    fn default() -> Self {
        Self::new()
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
            lists::add(&hub, usage.key, result);
            return;
        }
        // `configure_scope` always writes, so the scope is read in a fork.
        let fork = Hub::new_from_top(&hub);
        if !fork.client().is_some_and(|client| client.is_enabled()) {
            return;
        }
        let (held, span) = fork.configure_scope(|scope| (results_in(scope), scope.get_span()));
        // A hub that has a list keeps to it, so that its results stay in order.
        let uses_list = self.beside_scopes || lists::find(lists::id(&hub)).is_some();
        if uses_list {
            let list = lists::add(&hub, usage.key, result);
            if !self.beside_scopes {
                link_scope(&hub, held, list);
            }
        } else if !add_to_scope(&hub, &held, usage.key, result) {
            lists::add(&hub, usage.key, result);
        }
        if let Some(span) = span {
            add_to_span(&span, &format!("{SPAN_PREFIX}{}", usage.key), result);
        }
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

/// Returns whether the scope has the result now.
fn add_to_scope(hub: &Arc<Hub>, held: &Results, key: &str, result: bool) -> bool {
    // On a hub that may well be shared, a better order is not worth the risk of a change.
    if hubs::other_handles(hub) > 1 && held.already_shows(key, result) {
        return true;
    }
    let mut results = held.clone();
    results.add(key, result);
    results == *held || hubs::try_change_scope(hub, |scope| store(scope, results, held.is_empty()))
}

/// Links the scope to the list if it has no link, as after the end of the `with_scope` that had one.
fn link_scope(hub: &Arc<Hub>, mut results: Results, list: Arc<List>) {
    if results.links_to(lists::id(hub)) {
        return;
    }
    let is_first = results.is_empty();
    results.add_link(lists::id(hub));
    hubs::try_change_scope(hub, |scope| {
        store(scope, results, is_first);
        // This keeps the list for as long as any copy of the scope, such as a fork's, links to it.
        scope.add_event_processor(move |event| {
            let _kept = &list;
            Some(event)
        });
    });
}

fn store(scope: &mut Scope, results: Results, is_first: bool) {
    if is_first {
        scope.add_event_processor(|event| Some(with_flags_context(event)));
    }
    scope.set_extra(EXTRA, results.0.into());
}

/// Whether an event whose scope `held` these results lacks the current hub's list. An event does
/// not say which hub captured it, so it counts as this hub's if their scopes hold the same.
fn lacks_list_of(hub: &Arc<Hub>, held: &Results) -> bool {
    let id = lists::id(hub);
    if lists::find(id).is_none() || held.links_to(id) {
        return false;
    }
    // A locked hub cannot be asked, and most events are the current hub's.
    hubs::is_locked(hub)
        || Hub::new_from_top(hub).configure_scope(|scope| results_in(scope)) == *held
}

fn with_flags_context(mut event: Event<'static>) -> Event<'static> {
    let mut held = into_results(event.extra.remove(EXTRA));
    let hub = Hub::current();
    if lacks_list_of(&hub, &held) {
        held.add_link(lists::id(&hub));
    }
    let read = |id| lists::find(id).map(|list| lock(&list.results).clone()).unwrap_or_default();
    let results = held.expand(read);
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
