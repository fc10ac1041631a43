//! `SentryFlags`, and how it gets along with the application's own use of Sentry.

use std::sync::{Arc, Barrier, mpsc};
use std::thread;

use conformance::server::PATIENCE;
use flag_sdk::telemetry::SentryFlags;
use flag_sdk::{Client, TestFlags};
use sentry_core::protocol::{Context, Event};
use sentry_core::test::with_captured_events_options;
use sentry_core::{Breadcrumb, ClientOptions, Hub, Level, TransactionContext};
use serde_json::json;

use crate::user;

fn client() -> Client {
    client_with(SentryFlags::new())
}

fn client_with(sink: SentryFlags) -> Client {
    let flags = TestFlags::new().with("a", true).with("b", false);
    Client::builder().source(&flags).usage_sink(sink).build().unwrap()
}

fn fail() {
    sentry_core::capture_message("failed", Level::Error);
}

fn flags_of(events: &[Event<'_>]) -> Vec<String> {
    events.iter().map(flags_on).collect()
}

#[test]
fn sentry_gets_each_requests_own_flags() {
    let (flags, sentry) = (TestFlags::new().with("text", "x"), SentryFlags::new());
    (0..120).for_each(|n| flags.set(n.to_string(), true));
    let client = Client::builder().source(&flags).usage_sink(sentry.clone()).build().unwrap();
    let request = |keys: Vec<String>| {
        Hub::run(Arc::new(Hub::new_from_top(Hub::current())), || {
            let span = sentry_core::start_transaction(TransactionContext::new("get", "http"));
            sentry_core::configure_scope(|scope| scope.set_span(Some(span.clone().into())));
            keys.iter().for_each(|key| _ = client.is_on(key, &user()));
            sentry_core::capture_message("failed", Level::Error);
            span.data().iter().count()
        })
    };
    let work = || {
        assert_eq!(request((0..120).map(|n| n.to_string()).collect()), 10);
        request(["1", "text", "2", "1"].map(String::from).into());
    };
    let options = ClientOptions::new().traces_sample_rate(1.0).add_integration(sentry);
    let events = sentry_core::test::with_captured_events_options(work, options);
    let [many, few] = [0, 1].map(|n| json!(events[n].contexts)["flags"]["values"].take());
    assert_eq!((many.as_array().unwrap().len(), &many[0]["flag"]), (100, &json!("20")));
    assert_eq!(few, json!([{"flag": "2", "result": true}, {"flag": "1", "result": true}]));
}

fn flags_on(event: &sentry_core::protocol::Event<'_>) -> String {
    // The crate writes a `type` of its own first, so this goes through the text, as Relay does.
    let sent: serde_json::Value = serde_json::to_string(event).unwrap().parse().unwrap();
    let context = &sent["contexts"]["flags"];
    assert!(context["type"] == "flags" && event.extra.is_empty(), "{sent}");
    let values = context["values"].as_array().unwrap().iter();
    values.map(|it| format!("{}={} ", it["flag"].as_str().unwrap(), it["result"])).collect()
}

#[test]
fn sentrys_flags_follow_the_scope_and_include_defaults() {
    const SWITCH: flag_sdk::TypedFlag<bool> = flag_sdk::TypedFlag::new("typed", true);
    let flags = TestFlags::new().with("a", true).with("b", false).with("text", "x");
    let sentry = SentryFlags::new();
    let client = Client::builder().source(&flags).usage_sink(sentry.clone()).build().unwrap();
    let fail = || _ = sentry_core::capture_message("failed", Level::Error);
    let work = || {
        client.is_on("a", &user());
        let forked = Arc::new(Hub::new_from_top(Hub::current()));
        sentry_core::with_scope(
            |_| {},
            || {
                client.is_on("b", &user());
                fail();
            },
        );
        fail();
        Hub::run(forked, || {
            let pinned = client.pin(user());
            _ = (client.is_on("x", &user()), pinned.get_or("y", true), pinned.value(&SWITCH));
            _ = (
                client.get_or("text", &user(), true),
                pinned.get_or("b", 5),
                pinned.get_or("z", 5),
            );
            fail();
        });
        fail();
    };
    let options = ClientOptions::new().add_integration(sentry);
    let events = sentry_core::test::with_captured_events_options(work, options);
    assert_eq!(
        Vec::from_iter(events.iter().map(flags_on)),
        ["a=true b=false ", "a=true ", "a=true x=false y=true typed=true text=true ", "a=true "]
    );
}

#[test]
fn a_flag_can_be_read_in_before_breadcrumb() {
    let (client, (sender, events)) = (client(), mpsc::channel());
    let inner = client.clone();
    thread::spawn(move || {
        let options = ClientOptions::new()
            .before_breadcrumb(move |crumb| inner.is_on("a", &user()).then_some(crumb));
        let work = || {
            sentry_core::add_breadcrumb(Breadcrumb::default());
            client.is_on("b", &user());
            fail();
        };
        sender.send(with_captured_events_options(work, options))
    });
    let events = events.recv_timeout(PATIENCE).expect("the thread is blocked");
    assert_eq!((flags_on(&events[0]), events[0].breadcrumbs.len()), ("a=true b=false ".into(), 1));
}

/// After this, the current hub's flags are kept in a list beside it.
fn read_while_locked(key: &str, client: &Client) {
    sentry_core::add_breadcrumb(|| {
        client.is_on(key, &user());
        None::<Breadcrumb>
    });
}

const BREADCRUMBS: usize = 2000;

/// Reads flags while another thread adds breadcrumbs to the current hub, and then fails.
fn read_beside_breadcrumbs(client: &Client) {
    let (hub, start) = (Hub::current(), Barrier::new(2));
    thread::scope(|threads| {
        let adding = threads.spawn(|| {
            start.wait();
            (0..BREADCRUMBS).for_each(|_| hub.add_breadcrumb(Breadcrumb::default()));
        });
        start.wait();
        loop {
            _ = (client.is_on("a", &user()), client.is_on("b", &user()));
            if adding.is_finished() {
                break;
            }
        }
    });
    fail();
}

#[test]
fn no_breadcrumb_of_another_thread_is_lost() {
    let once_linked = || {
        let client = client();
        read_while_locked("a", &client);
        client.is_on("b", &user());
        read_beside_breadcrumbs(&client);
    };
    let beside_scopes =
        || read_beside_breadcrumbs(&client_with(SentryFlags::new().beside_scopes()));
    let works: [&dyn Fn(); 2] = [&once_linked, &beside_scopes];
    for work in works {
        let events = with_captured_events_options(work, integrated().max_breadcrumbs(BREADCRUMBS));
        assert_eq!(events[0].breadcrumbs.len(), BREADCRUMBS);
        assert_eq!(flags_of(&events), ["a=true b=false "]);
    }
}

#[test]
fn a_shared_hubs_flags_reach_its_events_and_its_forks_but_no_other_request() {
    let client = client();
    let work = || {
        let request = Arc::new(Hub::new_from_top(Hub::current()));
        let fork = Hub::run(Arc::clone(&request), || {
            read_while_locked("a", &client);
            client.is_on("b", &user());
            Arc::new(Hub::new_from_top(Hub::current()))
        });
        request.capture_message("failed", Level::Error);
        Hub::run(fork, || {
            client.is_on("a", &user());
            fail();
        });
        client.is_on("other", &user());
        fail();
    };
    let events = with_captured_events_options(work, ClientOptions::new());
    assert_eq!(flags_of(&events), ["a=true b=false ", "b=false a=true ", "other=false "]);
}

#[test]
fn the_applications_own_context_named_flags_stays() {
    let own = Context::Other([("colour".into(), "red".into())].into());
    let work = || {
        sentry_core::configure_scope(|scope| scope.set_context("flags", own.clone()));
        client().is_on("a", &user());
        fail();
    };
    assert_eq!(with_captured_events_options(work, ClientOptions::new())[0].contexts["flags"], own);
}

#[cfg(feature = "opentelemetry")]
#[test]
#[allow(deprecated, reason = "it is the layer that makes breadcrumbs of log lines")]
fn what_we_log_in_before_breadcrumb_does_not_block_on_sentrys_layer() {
    use tracing_subscriber::layer::SubscriberExt;

    let builder = Client::builder().source(&TestFlags::new().with("text", "x"));
    let builder = builder.usage_sink(flag_sdk::telemetry::OpenTelemetry::new());
    let client = builder.usage_sink(SentryFlags::new()).build().unwrap();
    let (sender, done) = mpsc::channel();
    thread::spawn(move || {
        let subscriber = tracing_subscriber::registry().with(sentry_tracing::layer());
        let _guard = tracing::subscriber::set_default(subscriber);
        let options = ClientOptions::new()
            .before_breadcrumb(move |crumb| client.get_or("text", &user(), true).then_some(crumb));
        with_captured_events_options(
            || sentry_core::add_breadcrumb(Breadcrumb::default()),
            options,
        );
        sender.send(())
    });
    done.recv_timeout(PATIENCE).expect("the thread is blocked");
}

fn integrated() -> ClientOptions {
    ClientOptions::new().add_integration(SentryFlags::new())
}

#[test]
fn flags_end_with_their_scope_however_deep_it_is() {
    let client = client();
    let in_scope = |work: &dyn Fn()| sentry_core::with_scope(|_| {}, work);
    let work = || {
        // `bind_hub`, middleware and each open span of `sentry-tracing` hold the hub too.
        let _handles = [Hub::current(), Hub::current(), Hub::current()];
        in_scope(&|| {
            for key in ["a", "b"] {
                in_scope(&|| {
                    client.is_on(key, &user());
                    fail();
                });
            }
        });
    };
    assert_eq!(
        flags_of(&with_captured_events_options(work, integrated())),
        ["a=true ", "b=false "]
    );
}

/// A request's hub that was found locked, after it has read `key`.
fn shared_hub_after(key: &str, client: &Client) -> Arc<Hub> {
    let hub = Arc::new(Hub::new_from_top(Hub::current()));
    Hub::run(Arc::clone(&hub), || {
        read_while_locked(key, client);
        client.is_on(key, &user());
    });
    hub
}

#[test]
fn an_event_has_the_flags_of_the_hub_that_captures_it() {
    let client = client();
    let work = || {
        let (first, second) = (shared_hub_after("a", &client), shared_hub_after("b", &client));
        Hub::run(second, || first.capture_message("failed", Level::Error));
        let outliving = Hub::new_from_top(first);
        (0..300).for_each(|_| _ = shared_hub_after("b", &client));
        outliving.capture_message("failed", Level::Error);
    };
    assert_eq!(flags_of(&with_captured_events_options(work, integrated())), ["a=true "; 2]);
}

#[test]
fn the_latest_value_shows_after_a_hub_was_found_locked() {
    let flags = TestFlags::new();
    let client = Client::builder().source(&flags).usage_sink(SentryFlags::new()).build().unwrap();
    let read = |value: bool| {
        flags.set("a", value);
        client.is_on("a", &user());
    };
    // Middleware keeps handles of its own, and captures the error when the hub is no longer current.
    let request = |parent: &Arc<Hub>, work: &dyn Fn()| {
        let hub = Arc::new(Hub::new_from_top(parent));
        let _handle = Arc::clone(&hub);
        Hub::run(Arc::clone(&hub), work);
        hub.capture_message("failed", Level::Error);
        hub
    };
    let work = || {
        let parent = request(&Hub::current(), &|| {
            read(true);
            read_while_locked("a", &client);
            read(false);
        });
        let fork = request(&parent, &|| read(true));
        flags.set("a", false);
        read_while_locked("a", &client);
        fork.capture_message("failed", Level::Error);
    };
    let events = with_captured_events_options(work, integrated());
    assert_eq!(flags_of(&events), ["a=false ", "a=true ", "a=true "]);
}

#[test]
fn a_read_on_a_locked_hub_is_the_latest_on_its_events_and_on_no_others() {
    let flags = TestFlags::new().with("a", true).with("b", false);
    let client = Client::builder().source(&flags).usage_sink(SentryFlags::new()).build().unwrap();
    let work = || {
        let sibling = Arc::new(Hub::new_from_top(Hub::current()));
        Hub::run(Arc::clone(&sibling), || client.is_on("b", &user()));
        _ = (client.is_on("a", &user()), client.is_on("b", &user()));
        flags.set("a", false);
        read_while_locked("a", &client);
        fail();
        sibling.capture_message("failed", Level::Error);
        // This links the list to a scope that then ends.
        sentry_core::with_scope(|_| {}, || client.is_on("a", &user()));
        fail();
    };
    let events = with_captured_events_options(work, ClientOptions::new());
    assert_eq!(flags_of(&events), ["b=false a=false ", "b=false ", "b=false a=false "]);
}
