//! What each telemetry sink adds to a read, with a receiver that is switched on.

use std::hint::black_box;
use std::sync::Arc;

use anyhow::{Result, ensure};
use conformance::workloads::{Flag, bulk};
use flag_sdk::telemetry::{OpenTelemetry, SentryFlags};
use flag_sdk::{Client, Context, FlagSet, Source};
use metrics_exporter_prometheus::PrometheusBuilder;
use sentry_core::test::TestTransport;
use sentry_core::{ClientOptions, Hub, Level};
use tracing_subscriber::layer::SubscriberExt;

use crate::engines::Engine;
use crate::race::Runner;
use crate::report::{Targets, row, table};
use crate::timing::{Pass, over, rounds};

const READS: usize = 20;

/// Requests that each have a span and a Sentry hub, and read every flag. It gives a read's share.
fn requests<'a>(client: &'a Client, flags: &'a [Flag], users: &'a [Context]) -> Pass<'a> {
    let mut pass = over(users, move |user| {
        let _span = tracing::info_span!("request").entered();
        let read = || flags.iter().filter(|it| client.is_on(black_box(&it.key), user)).count();
        Hub::run(Arc::new(Hub::new_from_top(Hub::current())), read)
    });
    Box::new(move || pass() / READS as f64)
}

pub fn sinks(_: &mut Targets) -> Result<()> {
    let (runtime, flags) = (tokio::runtime::Builder::new_current_thread().build()?, bulk(READS));
    let (document, _entered) = (FlagSet::document(&flags), runtime.enter());
    let users = Runner::new(FlagSet::load(&document)?).contexts;

    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    // A layer that takes every event and exports none, since exporters differ widely.
    let subscriber =
        tracing_subscriber::registry().with(tracing_subscriber::layer::Identity::new());
    let _tracing = tracing::subscriber::set_default(subscriber);
    let transport = TestTransport::new();
    let options = ClientOptions::new().dsn("https://key@sentry.invalid/1");
    let sentry = Arc::new(options.transport(Arc::clone(&transport)).into());
    let hub = Arc::new(Hub::new(Some(sentry), Arc::default()));

    let builder = || Client::builder().source(Source::bytes(&*document));
    let clients = [
        builder().build()?,
        builder().metrics().build()?,
        builder().usage_sink(OpenTelemetry::new()).build()?,
        builder().usage_sink(SentryFlags::new()).build()?,
    ];
    let [none, with_sinks @ ..] = &Hub::run(hub, || {
        let times = rounds(clients.each_ref().map(|it| requests(it, &flags, &users[..64])));
        clients[3].is_on(&flags[0].key, &users[0]);
        sentry_core::capture_message("done", Level::Info);
        times
    });
    ensure!(recorder.handle().render().contains("flag_sdk_evaluations_total"), "no metrics");
    let events = transport.fetch_and_clear_events();
    ensure!(events.iter().any(|it| it.contexts.contains_key("flags")), "Sentry has no flags");

    table("What a sink adds to a read, in ns", &["", "Metrics", "OpenTelemetry", "Sentry"]);
    row("A request that reads 20 flags", &with_sinks.each_ref().map(|it| it.less(none)));
    Ok(())
}
