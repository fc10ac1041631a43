//! GrowthBook's event ingestor.

use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat, Utc};
use flag_repo::{Error, ErrorKind, async_trait};
use serde_json::{Map, Value, json};
use tokio::sync::Mutex;
use transport_http::{Connector, Endpoint, HttpOptions};

use super::pace::Pace;
use super::{Record, RecordKind, Sender};
use crate::{Details, Reason};

/// A [`Sender`] for GrowthBook's ingestor. Of a user's attributes it sends those that you
/// [`allow`](Self::allow), and those that identify the user: with an exposure the one that was
/// hashed, and with a logged event `id` and each that an experiment hashes.
#[derive(Debug)]
pub struct Ingestor {
    connector: Connector,
    allowed: Vec<String>,
    interval: Duration,
    /// It is held for the length of a request, so that requests take turns.
    pace: Mutex<Pace>,
}

impl Ingestor {
    /// The ingestor in the region `us-east-1`.
    pub fn new(client_key: impl Into<String>) -> Result<Self, Error> {
        Self::at("https://us-east-1.gb-ingest.com", client_key, HttpOptions::new())
    }

    /// Another one, such as `https://eu-west-1.gb-ingest.com`.
    pub fn at(
        url: impl Into<String>,
        client_key: impl Into<String>,
        http: HttpOptions,
    ) -> Result<Self, Error> {
        let connector = Connector::new(Endpoint::growthbook(client_key).url(url), http)?;
        Ok(Self {
            connector,
            allowed: Vec::new(),
            interval: Duration::from_secs(1),
            pace: Mutex::default(),
        })
    }

    /// Also sends these attributes. `targetingKey` goes by the name `id`.
    #[must_use]
    pub fn allow(mut self, attributes: impl IntoIterator<Item: Into<String>>) -> Self {
        self.allowed.extend(attributes.into_iter().map(Into::into));
        self
    }

    /// The least time between requests: 1 second, which is the ingestor's usual limit. A request
    /// holds 100 events. `flush` and `close` send as fast as the ingestor accepts instead.
    #[must_use]
    pub fn pace(self, pace: Duration) -> Self {
        Self { interval: pace, ..self }
    }

    /// In a hurry it keeps to no interval, and itself sends again after a 429 that it has caused.
    async fn post(&self, batch: &[Record], in_a_hurry: bool) -> Result<(), Error> {
        let interval = if in_a_hurry { Duration::ZERO } else { self.interval };
        let events: Vec<_> = batch.iter().map(|record| self.event(record)).collect();
        let mut pace = self.pace.lock().await;
        loop {
            let wait = pace.wait(interval);
            if !wait.is_zero() {
                tokio::time::sleep(wait).await;
            }
            pace.requested();
            let body = json!({"sentAt": iso(SystemTime::now()), "events": events}).to_string();
            let result = self.connector.send_events(&body).await;
            let can_slow_down = pace.answered(result.as_ref().err());
            if !(in_a_hurry && can_slow_down) {
                return result.map_err(refuse_if_hopeless);
            }
        }
    }

    fn event(&self, record: &Record) -> Value {
        let (name, properties, experiment) = match &record.kind {
            RecordKind::Exposure(it) => {
                let properties = json!({"experimentId": it.experiment_key, "variationId": it.variation_key,
                    "hashAttribute": it.hash_attribute, "hashValue": it.hash_value});
                ("Experiment Viewed", properties, Some(it))
            }
            RecordKind::Usage { flag, details } => {
                ("Feature Evaluated", usage(flag, details), details.experiment.as_ref())
            }
            RecordKind::Event { action, properties } => {
                let properties = match properties {
                    Value::Object(_) => properties.clone(),
                    Value::Null => json!({}),
                    other => json!({"value": other}),
                };
                (&**action, properties, None)
            }
        };
        let allowed = self.allowed.iter().chain(&record.identity_attributes).filter_map(|name| {
            let name = if name == "targetingKey" { "id" } else { name };
            let key = || record.context.get("targetingKey").filter(|_| name == "id");
            let own = record.context.get(name).filter(|value| name != "id" || !value.is_null());
            Some((name.to_owned(), own.or_else(key)?.clone()))
        });
        let mut attributes: Map<_, _> = allowed.collect();
        attributes.extend(experiment.map(|it| (it.hash_attribute.clone(), it.hash_value.clone())));
        attributes.insert("sdk_language".into(), "rust".into());
        attributes.insert("sdk_version".into(), env!("CARGO_PKG_VERSION").into());
        json!({"event_name": name, "timestamp": iso(record.time), "properties": properties, "attributes": attributes})
    }
}

/// The same batch would get these statuses again.
fn refuse_if_hopeless(error: Error) -> Error {
    match error.http_status() {
        Some(status @ (413 | 422)) => {
            Error::new(ErrorKind::Refused, error).with_http_status(status)
        }
        _ => error,
    }
}

fn usage(flag: &str, details: &Details) -> Value {
    let source = match details.reason {
        Reason::Override => "override",
        Reason::PrerequisiteFailed => "prerequisite",
        Reason::CyclicPrerequisite | Reason::TooDeep => "cyclicPrerequisite",
        Reason::FlagNotFound | Reason::NotReady | Reason::Malformed => "unknownFeature",
        _ if details.experiment.is_some() => "experiment",
        _ if details.rule_index.is_some() => "force",
        _ => "defaultValue",
    };
    let rule = if source == "defaultValue" { Some("$default") } else { details.rule_id.as_deref() };
    let variation = details.experiment.as_ref().map(|it| &*it.variation_key);
    json!({"feature": flag, "value": details.value, "source": source,
        "ruleId": rule.unwrap_or_default(), "variationId": variation.unwrap_or_default()})
}

fn iso(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Millis, true)
}

#[async_trait]
impl Sender for Ingestor {
    fn skips_repeated_evaluations(&self) -> bool {
        true
    }

    fn next_send_in(&self) -> Duration {
        self.pace.try_lock().map(|pace| pace.wait(self.interval)).unwrap_or_default()
    }

    async fn send(&self, batch: &[Record]) -> Result<(), Error> {
        self.post(batch, false).await
    }

    async fn send_now(&self, batch: &[Record]) -> Result<(), Error> {
        self.post(batch, true).await
    }
}
