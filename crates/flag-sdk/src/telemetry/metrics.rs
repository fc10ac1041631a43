use std::sync::Arc;
use std::time::Duration;

use flag_repo::{Error, State};
use metrics::{counter, gauge};

use crate::task::Task;
use crate::{Client, ClientBuilder, Usage};

impl ClientBuilder {
    /// Reports to the `metrics` crate's recorder: evaluations as they happen, and the sources'
    /// statuses every second and on `flush`. It needs a runtime.
    pub fn metrics(mut self) -> Self {
        self.engine.metrics = true;
        self.usage_sink(|usage: &Usage<'_>| {
            // Callers choose keys, so unknown ones could make any number of series.
            let flag = if usage.evaluation.source().is_some() { usage.key } else { "(unknown)" };
            let labels = [
                ("flag", metrics::SharedString::from(flag.to_owned())),
                ("reason", usage.reason().as_str().into()),
            ];
            counter!("flag_sdk_evaluations_total", &labels).increment(1);
        })
    }
}

pub(crate) fn start(client: &Client) -> Result<Task, Error> {
    let inner = Arc::downgrade(&client.0);
    Task::spawn(async move {
        while inner.upgrade().map(|inner| report(&Client(inner))).is_some() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    })
}

pub(crate) fn report(client: &Client) {
    for status in client.statuses() {
        let labels = [("source", status.name.clone())];
        counter!("flag_sdk_updates_total", &labels).absolute(status.updates);
        counter!("flag_sdk_errors_total", &labels).absolute(status.errors);
        gauge!("flag_sdk_ready", &labels).set(u8::from(status.state == State::Ready));
        if let Some(age) = status.age() {
            gauge!("flag_sdk_age_seconds", &labels).set(age);
        }
    }
    for (kind, cause, count) in client.status().dropped.counts() {
        counter!("flag_sdk_dropped_total", "kind" => kind, "cause" => cause).absolute(count);
    }
}
