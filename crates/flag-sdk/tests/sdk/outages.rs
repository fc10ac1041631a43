//! An outage of the sticky store, the sender or the group resolver is not the vendor's.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use conformance::log::Log;
use flag_sdk::delivery::{Delivery, Record, Sender};
use flag_sdk::sticky::{Assignments, StickyKey, StickyStore};
use flag_sdk::{
    Client, ClientBuilder, Context, Error, ErrorKind, Event, GroupResolver, Topic, async_trait,
};
use serde_json::json;

use crate::{last_error, with_flags};

#[derive(Clone, Default)]
struct Service(Arc<AtomicBool>);

impl Service {
    fn set_down(&self, down: bool) {
        self.0.store(down, Ordering::SeqCst);
    }

    /// No two of its errors are alike.
    fn answer<T: Default>(&self) -> Result<T, Error> {
        if self.0.load(Ordering::SeqCst) {
            return Err(Error::new(ErrorKind::Network, format!("down {}", fastrand::u64(..))));
        }
        Ok(T::default())
    }
}

#[async_trait]
impl StickyStore for Service {
    async fn load(&self, _: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        self.answer()
    }

    async fn merge(&self, _: &Assignments) -> Result<(), Error> {
        self.answer()
    }
}

#[async_trait]
impl Sender for Service {
    async fn send(&self, _: &[Record]) -> Result<(), Error> {
        self.answer()
    }
}

#[async_trait]
impl GroupResolver for Service {
    async fn groups(&self, _: &str, _: &str) -> Result<Vec<String>, Error> {
        self.answer()
    }
}

fn builder() -> ClientBuilder {
    let rule = json!({"variations": [0, 1], "meta": [{"key": "a"}, {"key": "b"}]});
    let group = json!({"type": "remote", "attributeKey": "id"});
    with_flags(json!({"features": {"f": {"rules": [rule]}}, "savedGroups": {"g": group}}))
}

async fn serve_for_a_minute(client: &Client) {
    for _ in 0..60 {
        client.for_user(Context::new(fastrand::u64(..).to_string())).await.is_on("f");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn each_outage_is_one_warning_and_no_error_of_the_source() {
    let service = Service::default();
    for (builder, words) in [
        (builder().sticky_store(service.clone()), "sticky assignments"),
        (builder().deliver(Delivery::new(service.clone())), "cannot deliver"),
        (builder().group_resolver(service.clone()), "cannot resolve"),
    ] {
        let client = builder.build().unwrap();
        let (log, _guard) = Log::start();
        let mut events = client.subscribe(Topic::Status);
        for outages in 1..=2 {
            service.set_down(true);
            serve_for_a_minute(&client).await;
            service.set_down(false);
            serve_for_a_minute(&client).await;
            let lines = |part: &str| log.text().lines().filter(|it| it.contains(part)).count();
            assert_eq!([lines("WARN"), lines("works again")], [outages; 2], "{words}");
        }
        let source = client.statuses().remove(0);
        assert_eq!((source.errors, source.last_error, client.status().errors), (0, None, 0));
        assert!(last_error(&client).contains(words));
        assert!(matches!(events.try_recv(), Some(Event::Status(it)) if it.last_error.is_some()));
        assert_eq!(std::iter::from_fn(|| events.try_recv()).count(), 1, "one for each outage");
    }
}

#[cfg(feature = "metrics")]
#[tokio::test(start_paused = true)]
async fn the_stores_errors_have_a_series_of_their_own() {
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    let (_guard, store) = (metrics::set_default_local_recorder(&recorder), Service::default());
    let client = builder().sticky_store(store.clone()).metrics().build().unwrap();
    store.set_down(true);
    client.for_user(crate::user()).await;
    client.flush().await.unwrap();
    let text = recorder.handle().render();
    assert!(text.contains(r#"flag_sdk_errors_total{source="bytes"} 0"#), "{text}");
    assert!(text.contains(r#"flag_sdk_service_errors_total{service="sticky_store"} 1"#), "{text}");
}

/// It refuses every assignment, as Redis does for a key that holds something else.
struct Refusing(Service);

#[async_trait]
impl StickyStore for Refusing {
    async fn load(&self, _: &[StickyKey]) -> Result<Vec<Assignments>, Error> {
        self.0.answer()
    }

    async fn merge(&self, _: &Assignments) -> Result<(), Error> {
        Err(Error::new(ErrorKind::Refused, "damaged"))
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_assignment_hides_no_later_outage() {
    let (service, (log, _guard)) = (Service::default(), Log::start());
    let client = builder().sticky_store(Refusing(service.clone())).build().unwrap();
    client.for_user(crate::user()).await.is_on("f");
    client.flush().await.unwrap();
    service.set_down(true);
    client.for_user(crate::user()).await;
    assert!(log.warnings().iter().any(|it| it.contains("cannot load")));
}
