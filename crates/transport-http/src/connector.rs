use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flag_core::{Context, Format, Inputs};
use flag_repo::{Applied, Error, Repository, Update, UpdateKind};
use http::HeaderValue;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::sync::watch;
use transport_core::Profile;

use crate::client::Client;
use crate::endpoint::Routes;
use crate::protocol::Protocol;
use crate::request::Request;
use crate::{Audience, Backoff, Endpoint, HttpOptions, Response, config_error};

/// Makes the requests of one [`Endpoint`]. Clones share the context of a server that evaluates.
#[derive(Clone)]
pub struct Connector(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub(crate) routes: Routes,
    pub(crate) client: Client,
    pub(crate) origin: String,
    backoff: Backoff,
    audience: watch::Sender<Audience>,
    /// The audience's generation.
    context_changes: watch::Sender<u64>,
    /// The generation of the audience that `deliver` last gave a repository the flags of.
    delivered: AtomicU64,
}

impl Connector {
    /// Checks the endpoint and the options. It does not connect.
    pub fn new(endpoint: Endpoint, options: HttpOptions) -> Result<Self, Error> {
        let routes = Routes::new(endpoint)?;
        let nobody = || routes.protocol.audience(&Context::default(), &Inputs::new());
        let text = routes.server_evaluated.then(nobody).flatten();
        Ok(Self(Arc::new(Inner {
            origin: routes.base.origin().ascii_serialization(),
            client: Client::new(&options, &routes.keys)?,
            routes,
            backoff: options.backoff,
            audience: watch::Sender::new(Audience { generation: 0, text }),
            delivered: AtomicU64::new(0),
            context_changes: watch::Sender::new(0),
        })))
    }

    /// The vendor.
    pub fn format(&self) -> Format {
        self.protocol().format()
    }

    pub(crate) fn protocol(&self) -> &'static dyn Protocol {
        self.0.routes.protocol
    }

    /// Whether `key` is one of the endpoint's.
    pub fn has_key(&self, key: &str) -> bool {
        self.0.routes.keys.iter().any(|ours| ours == key)
    }

    /// How many keys the endpoint has. Each is fetched on its own.
    pub fn key_count(&self) -> usize {
        self.0.routes.keys.len()
    }

    /// Whether the server evaluates the flags, for the context of
    /// [`set_context`](Self::set_context).
    pub fn is_server_evaluated(&self) -> bool {
        self.0.routes.server_evaluated
    }

    /// The size limit of a body or an event.
    pub fn max_bytes(&self) -> usize {
        self.0.client.max_bytes
    }

    /// The delays to use after failures.
    pub fn backoff(&self) -> Backoff {
        self.0.backoff.clone()
    }

    /// A SHA-256 that tells this vendor, URL, keys and context from any others, and reveals none
    /// of them. It is the same in every release.
    pub fn fingerprint(&self) -> String {
        let Routes { base, keys, .. } = &self.0.routes;
        let source = json!([self.format().as_str(), base.as_str(), keys, self.audience().text()]);
        hex::encode(Sha256::digest(source.to_string()))
    }

    /// The profile of an upstream that makes its requests through this connector.
    pub fn profile(&self) -> Profile {
        let mut profile = Profile::default();
        let description = &mut profile.description;
        description.name = Some(self.format().as_str().to_owned());
        description.format = Some(self.format());
        description.cache_id = Some(self.fingerprint());
        description.key_digests =
            self.0.routes.keys.iter().map(|key| hex::encode(Sha256::digest(key))).collect();
        profile.origin.clone_from(&self.0.origin);
        profile.interval = self.rules().interval;
        profile.backoff = self.backoff();
        // Each request limits silence, so that a large document is not cut off.
        profile.time_limit = None;
        profile.context_changes = Some(self.0.context_changes.subscribe());
        profile
    }

    /// Closes the connections that are kept for reuse.
    pub fn close_idle_connections(&self) {
        self.0.client.close_idle();
    }

    /// The audience of any user, whatever the connector's own context is.
    pub fn audience_for(&self, context: &Context, inputs: &Inputs) -> Audience {
        Audience { generation: 0, text: self.protocol().audience(context, inputs) }
    }

    /// Changes whom the server evaluates the flags for. Returns whether it evaluates them at all.
    pub fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        if self.is_server_evaluated() {
            let text = self.protocol().audience(context, inputs);
            self.0.audience.send_if_modified(|current| {
                let changed = current.text != text;
                *current = Audience { generation: current.generation + u64::from(changed), text };
                if changed {
                    self.0.context_changes.send_replace(current.generation);
                }
                changed
            });
        }
        self.is_server_evaluated()
    }

    /// Whom requests are for now.
    pub fn audience(&self) -> Audience {
        self.0.audience.borrow().clone()
    }

    /// Completes once requests are no longer for `audience`.
    pub async fn audience_changed(&self, audience: &Audience) {
        // The sender is ours, so the channel cannot close.
        self.0.audience.subscribe().wait_for(|current| current != audience).await.ok();
    }

    /// Requests the document of the key at index `key`, unless it still has `etag`.
    pub async fn fetch(
        &self,
        key: usize,
        audience: &Audience,
        etag: Option<&HeaderValue>,
    ) -> Result<Response, Error> {
        let Routes { protocol, base, .. } = &self.0.routes;
        let request = protocol.document(base, self.0.routes.key(key)?, audience.text())?;
        let request =
            request.header("if-none-match", etag.map(|it| protocol.etag(it.as_bytes())))?;
        let request = request.with("accept", "application/json").with("accept-encoding", "gzip");
        self.0.client.send(request).await
    }

    /// Requests the event stream.
    pub async fn open_stream(
        &self,
        audience: &Audience,
        last_event_id: Option<&str>,
    ) -> Result<Response, Error> {
        let id = last_event_id.and_then(|id| HeaderValue::try_from(id).ok());
        let request = self.stream(audience)?.header("last-event-id", id)?;
        let request = request.with("accept", "text/event-stream").with("cache-control", "no-cache");
        self.0.client.open_stream(request).await
    }

    fn stream(&self, audience: &Audience) -> Result<Request, Error> {
        match self.0.routes.keys.as_slice() {
            [key] => self.protocol().stream(&self.0.routes.stream_base, key, audience.text()),
            _ => Err(config_error("a stream has one key; poll for several")),
        }
    }

    /// Says why there is no stream, if the vendor has none or there are several keys.
    pub fn check_stream(&self) -> Result<(), Error> {
        self.stream(&self.audience()).map(drop)
    }

    /// The document in the body of a successful [`fetch`](Self::fetch). FeatureHub's lists of
    /// environments become lists of features, which [`merge`](Self::merge) can join.
    pub async fn document(&self, response: &mut Response) -> Result<Vec<u8>, Error> {
        let body = response.body().await?;
        self.protocol().unwrap(body).map_err(|error| error.at(response.origin()))
    }

    /// One document from those of several keys. For a feature in two, the earlier key wins.
    pub fn merge<'a>(documents: impl DoubleEndedIterator<Item = &'a [u8]>) -> Vec<u8> {
        let items = |list: &'a [u8]| list.strip_prefix(b"[")?.strip_suffix(b"]");
        let lists: Vec<_> = documents.rev().filter_map(items).filter(|i| !i.is_empty()).collect();
        [b"[", &*lists.join(&b','), b"]"].concat()
    }

    /// Applies an update that was requested for `audience`. If the context has changed since, it
    /// is discarded and the result is `None`.
    #[deprecated(note = "implement `transport_core::Upstream`, which puts updates in order")]
    pub fn deliver(
        &self,
        repository: &dyn Repository,
        audience: &Audience,
        update: Update<'_>,
    ) -> Result<Option<Applied>, Error> {
        // While this is borrowed the context cannot change.
        let current = self.0.audience.borrow();
        if *current != *audience {
            return Ok(None);
        }
        let mut update = update.with_origin(&self.0.origin).in_format(self.format());
        // The versions of one context's answers say nothing about another's.
        let first = update.kind == UpdateKind::Document
            && self.0.delivered.load(Ordering::Relaxed) != audience.generation;
        if first {
            update.kind = UpdateKind::Replacement;
        }
        let applied = repository.apply(update)?;
        if first {
            self.0.delivered.store(audience.generation, Ordering::Relaxed);
        }
        Ok(Some(applied))
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector")
            .field("format", &self.format())
            .field("origin", &self.0.origin)
            .finish_non_exhaustive()
    }
}
