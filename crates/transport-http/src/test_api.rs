//! FeatureHub's API for changing features from tests.

use flag_core::{Format, Value};
use flag_repo::Error;
use http::Method;
use serde::Serialize;

use crate::protocol::FeatureHub;
use crate::{Connector, Endpoint, HttpOptions, config_error};

/// Changes features on a FeatureHub server, for end-to-end tests. The key's service account needs
/// the permissions to change values and locks.
#[derive(Clone, Debug)]
pub struct TestClient(Connector);

/// What a [`TestClient`] is to change. What is not set stays as it is.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FeatureChange {
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    update_value: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    lock: Option<bool>,
}

impl FeatureChange {
    /// No change yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the value. Null unsets it, and an object or array is sent as JSON text.
    #[must_use]
    pub fn value(self, value: impl Into<Value>) -> Self {
        let value = match value.into() {
            json @ (Value::Array(_) | Value::Object(_)) => json.to_string().into(),
            scalar => scalar,
        };
        Self { value: Some(value), update_value: true, ..self }
    }

    /// Locks or unlocks the feature.
    #[must_use]
    pub fn lock(self, lock: bool) -> Self {
        Self { lock: Some(lock), ..self }
    }
}

/// The server's answer to a [`FeatureChange`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub enum TestOutcome {
    /// The feature was changed (200 or 201).
    Changed,
    /// There was nothing to change (202).
    Unchanged,
    /// The change is malformed, or does not fit the feature's type (400).
    Malformed,
    /// The key may not make this change (403).
    NotAllowed,
    /// The key or the feature does not exist (404).
    Unknown,
    /// The feature is locked, and the change does not unlock it (412).
    Locked,
}

impl TestClient {
    /// A client for a FeatureHub endpoint.
    pub fn new(endpoint: Endpoint, options: HttpOptions) -> Result<Self, Error> {
        if endpoint.protocol.format() != Format::FeatureHub {
            return Err(config_error("only FeatureHub has a test API"));
        }
        Connector::new(endpoint, options).map(Self)
    }

    /// Changes a feature. A network fault, or a status that the API does not have, is an error.
    pub async fn update(&self, feature: &str, change: FeatureChange) -> Result<TestOutcome, Error> {
        let Connector(inner) = &self.0;
        let body = serde_json::to_string(&change).map_err(config_error)?;
        let request = FeatureHub::feature(&inner.routes.base, inner.routes.key(0)?, feature)?;
        let mut response = inner.client.send(request.json(Method::PUT, &body)).await?;
        Ok(match response.status().as_u16() {
            200 | 201 => TestOutcome::Changed,
            202 => TestOutcome::Unchanged,
            400 => TestOutcome::Malformed,
            403 => TestOutcome::NotAllowed,
            404 => TestOutcome::Unknown,
            412 => TestOutcome::Locked,
            _ => return Err(response.refusal(&inner.client.secrets, None).await),
        })
    }
}
