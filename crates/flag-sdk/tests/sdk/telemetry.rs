//! Each integration, through its library's own exporter.

use flag_sdk::telemetry::OpenTelemetry;
use flag_sdk::{Client, TestFlags};
use opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge;
use opentelemetry_sdk::logs::{InMemoryLogExporter, SdkLoggerProvider};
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

#[test]
fn each_span_gets_a_result_once_with_a_variant_and_keeps_room() {
    let flags = TestFlags::new().with("a", "secret");
    let client = Client::builder().source(&flags).usage_sink(OpenTelemetry::new()).build().unwrap();
    let exporter = InMemoryLogExporter::default();
    let provider = SdkLoggerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let subscriber =
        tracing_subscriber::registry().with(OpenTelemetryTracingBridge::new(&provider));
    let _guard = tracing::subscriber::set_default(subscriber);
    let events_of = |work: &dyn Fn(u32)| {
        exporter.reset();
        tracing::info_span!("request").in_scope(|| (0..500).for_each(work));
        let logs = exporter.get_emitted_logs().unwrap().into_iter().map(|it| it.record);
        let events = logs.filter(|it| it.event_name() == Some("feature_flag.evaluation"));
        let texts: Vec<_> = events.map(|it| format!("{it:?}")).collect();
        assert!(texts.iter().all(|it| it.contains("result.variant") && !it.contains("secret")));
        texts.len()
    };
    let repeat = |_| _ = client.is_on("a", &user());
    let change = |n| {
        flags.set("a", n / 250);
        repeat(n);
    };
    let distinct = |n: u32| _ = client.is_on(&n.to_string(), &user());
    let counts = [events_of(&repeat), events_of(&repeat), events_of(&change), events_of(&distinct)];
    assert_eq!(counts, [1, 1, 2, 100]);
}

#[tokio::test]
async fn each_client_has_its_own_described_series_until_it_ends() {
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    let _guard = metrics::set_default_local_recorder(&recorder);
    let start = async || {
        let client = Client::builder().source(sample("feat").name("f")).metrics().build().unwrap();
        client.is_on("a", &user());
        client.flush().await.unwrap();
        client
    };
    let shows = |lines: &[&str]| {
        let text = recorder.handle().render();
        assert!(lines.iter().all(|line| text.contains(line)), "{lines:?} in {text}");
        assert_eq!(text.matches("# HELP").count(), text.matches("# TYPE").count());
    };
    let (first, second) = (start().await, start().await);
    first.close().await.unwrap();
    shows(&[r#"ready{source="f"} 0"#, r#"ready{source="f",client="2"} 1"#]);
    let _third = start().await;
    drop(second);
    first.flush().await.unwrap();
    shows(&[
        r#"ready{source="f"} 1"#,
        r#"ready{source="f",client="2"} 0"#,
        r#"updates_total{source="f"} 2"#,
    ]);
}
