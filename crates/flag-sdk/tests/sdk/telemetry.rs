//! Each integration, through its library's own exporter.

use std::sync::Arc;

use flag_sdk::telemetry::{OpenTelemetry, SentryFlags};
use flag_sdk::{Client, TestFlags};
use opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge;
use opentelemetry_sdk::logs::{InMemoryLogExporter, SdkLoggerProvider};
use sentry_core::{ClientOptions, Hub, Level, TransactionContext};
use serde_json::json;
use tracing_subscriber::layer::SubscriberExt;

use crate::{sample, user};

#[test]
fn opentelemetry_gets_the_id_and_the_value_only_on_request() {
    let event = |sink, key| {
        let client =
            Client::builder().source(sample("feat").name("feat")).usage_sink(sink).build().unwrap();
        let exporter = InMemoryLogExporter::default();
        let provider = SdkLoggerProvider::builder().with_simple_exporter(exporter.clone()).build();
        let subscriber =
            tracing_subscriber::registry().with(OpenTelemetryTracingBridge::new(&provider));
        tracing::subscriber::with_default(subscriber, || client.is_on(key, &user()));
        let record = exporter.get_emitted_logs().unwrap().remove(0).record;
        assert_eq!(record.event_name(), Some("feature_flag.evaluation"));
        let pair = |(name, value): &(_, _)| {
            format!("{name}={}", format!("{value:?}").split('"').nth(1).unwrap())
        };
        record
            .attributes_iter()
            .map(pair)
            .collect::<Vec<_>>()
            .join(" ")
            .replace("feature_flag.", "")
    };
    let plain = "key=max-items provider.name=feat result.variant=small result.reason=default";
    assert_eq!(event(OpenTelemetry::new(), "max-items"), plain);
    let all = OpenTelemetry::new().with_user_ids().with_values();
    assert_eq!(event(all, "max-items"), format!("{plain} result.value=20 context.id=user-123"));
    assert!(
        event(OpenTelemetry::new(), "absent")
            .ends_with("result.reason=error error.type=flag_not_found")
    );
}

#[tokio::test]
async fn metrics_count_evaluations_updates_errors_and_losses() {
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    let (_guard, flags) =
        (metrics::set_default_local_recorder(&recorder), TestFlags::new().with("a", 1));
    let client = Client::builder().source(&flags).metrics().build().unwrap();
    assert_eq!(["a", "x", "y"].map(|key| client.is_on(key, &user())), [true, false, false]);
    flags.set_stale();
    client.flush().await.unwrap();
    let text = recorder.handle().render();
    for line in [
        r#"evaluations_total{flag="a",reason="STATIC"} 1"#,
        r#"evaluations_total{flag="(unknown)",reason="FLAG_NOT_FOUND"} 2"#,
        r#"updates_total{source="repository"} 1"#,
        r#"errors_total{source="repository"} 1"#,
        r#"age_seconds{source="repository"} "#,
        r#"dropped_total{kind="exposures",cause="full"} 0"#,
    ] {
        assert!(text.contains(line), "{line} is not in {text}");
    }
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

#[test]
fn overrides_follow_a_request_to_the_next_service() {
    let service =
        |flags: TestFlags| Client::builder().source(&flags).allow_baggage().build().unwrap();
    let (incoming, first) = ("fhub=a%3Dx%252C+y,trace=1", service(TestFlags::new()));
    let outgoing = first.pin(user()).baggage(incoming).outgoing_baggage(incoming).unwrap();
    assert_eq!(outgoing, "trace=1,fhub=a%3Dx%252C%2520y");
    assert_eq!(
        service(TestFlags::new().with("a", "")).pin(user()).baggage(&outgoing).text_or("a", ""),
        "x, y"
    );
    assert_eq!(TestFlags::new().client().pin(user()).baggage(incoming).outgoing_baggage(""), None);
}
