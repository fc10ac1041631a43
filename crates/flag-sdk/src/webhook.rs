//! Receives GrowthBook's SDK webhook, in any web framework.
//!
//! ```
//! use axum::body::Bytes;
//! use axum::extract::State;
//! use axum::http::{HeaderMap, StatusCode};
//! use flag_sdk::webhook::Webhook;
//!
//! async fn receive(State(webhook): State<Webhook>, headers: HeaderMap, body: Bytes) -> StatusCode {
//!     match webhook.handle(&headers, &body).await {
//!         Ok(()) => StatusCode::OK,
//!         Err(error) => StatusCode::from_u16(error.status()).unwrap_or(StatusCode::BAD_REQUEST),
//!     }
//! }
//! ```

use std::borrow::Cow;
use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_STANDARD, Engine};
use flag_core::{Format, limits};
use flag_repo::{Error, ErrorKind, Update};
use hmac::{Hmac, KeyInit, Mac};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use crate::source::running::RunningSource;
use crate::{Client, config_error};

const HEADERS: [&str; 4] =
    ["webhook-id", "webhook-timestamp", "webhook-signature", "webhook-sdk-key"];

/// Checks a request's signature, and updates a GrowthBook source at once: the one whose key the
/// request names, or else the first. A request about another SDK connection changes nothing.
#[derive(Clone)]
pub struct Webhook {
    client: Client,
    mac: Hmac<Sha256>,
    tolerance: Duration,
    max_bytes: usize,
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WebhookError {
    /// A header is missing.
    #[error("the header {0} is missing")]
    MissingHeader(&'static str),
    /// The signature is not that of this request and the secret.
    #[error("the signature does not match")]
    Signature,
    /// The timestamp is too far from now.
    #[error("the timestamp is too far from now")]
    Timestamp,
    /// The body is past the size limit.
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(usize),
    /// The request is genuine, but its payload could not be applied or the flags fetched.
    #[error(transparent)]
    Update(Error),
}

impl WebhookError {
    /// The HTTP status to answer with.
    pub fn status(&self) -> u16 {
        match self {
            Self::MissingHeader(_) | Self::Signature | Self::Timestamp => 401,
            Self::TooLarge(_) => 413,
            Self::Update(error) if error.kind() == ErrorKind::Document => 400,
            Self::Update(_) => 503,
        }
    }
}

impl Webhook {
    /// A handler for the webhook with this shared secret.
    pub fn new(client: Client, secret: impl AsRef<[u8]>) -> Result<Self, Error> {
        if !client.sources().any(is_growthbook) {
            return Err(config_error("the client has no GrowthBook source"));
        }
        let mac =
            Hmac::new_from_slice(secret.as_ref()).ok().filter(|_| !secret.as_ref().is_empty());
        let mac = mac.ok_or_else(|| config_error("the webhook's secret is empty"))?;
        let (tolerance, max_bytes) = (Duration::from_secs(300), limits::DOCUMENT_BYTES);
        Ok(Self { client, mac, tolerance, max_bytes })
    }

    /// How far a timestamp may be from now: 5 minutes.
    #[must_use]
    pub fn tolerance(self, tolerance: Duration) -> Self {
        Self { tolerance, ..self }
    }

    /// The largest body: 64 MiB. Give your framework the same limit, since it reads the body.
    #[must_use]
    pub fn max_bytes(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }

    /// Handles a request, given its headers and the exact bytes of its body. It applies the
    /// payload, or fetches the flags if there is none.
    pub async fn handle(
        &self,
        headers: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<[u8]>)>,
        body: &[u8],
    ) -> Result<(), WebhookError> {
        if body.len() > self.max_bytes {
            return Err(WebhookError::TooLarge(self.max_bytes));
        }
        let mut values = [const { None }; HEADERS.len()];
        for (name, value) in headers {
            let known = HEADERS.iter().position(|it| it.eq_ignore_ascii_case(name.as_ref()));
            if let Some(index) = known {
                values[index] = Some(String::from_utf8_lossy(value.as_ref()).into_owned());
            }
        }
        let value = |i: usize| values[i].as_deref().ok_or(WebhookError::MissingHeader(HEADERS[i]));
        self.verify(value(0)?, value(1)?, value(2)?, body)?;
        self.update(value(3).ok().map(str::trim), body).await.map_err(WebhookError::Update)
    }

    fn verify(
        &self,
        id: &str,
        time: &str,
        signatures: &str,
        body: &[u8],
    ) -> Result<(), WebhookError> {
        let mac = self.mac.clone().chain_update(format!("{id}.{time}.")).chain_update(body);
        // There are several while a secret is being replaced. The comparison takes constant time.
        let mut signatures = signatures
            .split(' ')
            .filter_map(|it| BASE64_STANDARD.decode(it.strip_prefix("v1,")?).ok());
        if !signatures.any(|signature| mac.clone().verify_slice(&signature).is_ok()) {
            return Err(WebhookError::Signature);
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let is_recent = |time| Duration::from_secs(time).abs_diff(now) <= self.tolerance;
        if time.parse().is_ok_and(is_recent) { Ok(()) } else { Err(WebhookError::Timestamp) }
    }

    async fn update(&self, key: Option<&str>, body: &[u8]) -> Result<(), Error> {
        let sources = || self.client.sources().filter(|source| is_growthbook(source));
        let digest = key.map(|key| hex::encode(Sha256::digest(key)));
        let has_key = |source: &&RunningSource| {
            digest.as_ref().is_some_and(|digest| source.description.key_digests.contains(digest))
        };
        // A file or a transport of the user's has no key to compare.
        let all_keyless = sources().all(|source| source.description.key_digests.is_empty());
        let keyless = || sources().next().filter(|_| all_keyless);
        let source =
            if key.is_some() { sources().find(has_key).or_else(keyless) } else { sources().next() };
        let Some(source) = source else {
            tracing::debug!("ignoring a webhook for another SDK connection");
            return Ok(());
        };
        self.client.check_process()?;
        // A pushed payload has not been evaluated for a remote source's context.
        match payload(body)?.filter(|_| !source.server_evaluated) {
            Some(payload) => {
                let update = Update::document(&*payload).in_format(Format::GrowthBook);
                source.push(update.with_origin("the webhook")).await
            }
            None => source.refresh().await,
        }
    }
}

fn is_growthbook(source: &RunningSource) -> bool {
    let stated = source.description.format;
    stated.unwrap_or_else(|| source.repository.snapshot().format()) == Format::GrowthBook
}

fn payload(body: &[u8]) -> Result<Option<Cow<'_, [u8]>>, Error> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase", bound = "'de: 'a")]
    struct Body<'a> {
        features: Option<IgnoredAny>,
        encrypted_features: Option<IgnoredAny>,
        data: Option<Data<'a>>,
    }

    #[derive(Deserialize)]
    #[serde(bound = "'de: 'a")]
    struct Data<'a> {
        payload: Option<&'a RawValue>,
    }

    if body.trim_ascii().is_empty() {
        return Ok(None);
    }
    let parsed: Body =
        serde_json::from_slice(body).map_err(|error| Error::from(error).at("the webhook"))?;
    if parsed.features.or(parsed.encrypted_features).is_some() {
        return Ok(Some(body.into()));
    }
    Ok(parsed.data.and_then(|data| data.payload).map(|payload| {
        let text = serde_json::from_str::<String>(payload.get());
        text.map_or(payload.get().as_bytes().into(), |text| text.into_bytes().into())
    }))
}

impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Webhook")
            .field("tolerance", &self.tolerance)
            .field("max_bytes", &self.max_bytes)
            .finish_non_exhaustive()
    }
}
