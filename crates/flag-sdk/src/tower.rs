//! A layer that gives each request its [`UserFlags`].
//!
//! ```
//! use axum::routing::get;
//! use axum::{Extension, Router};
//! use flag_sdk::tower::FlagsLayer;
//! use flag_sdk::{Context, TestFlags, UserFlags};
//!
//! async fn checkout(Extension(flags): Extension<UserFlags>) -> &'static str {
//!     if flags.is_on("checkout-v2") { "new" } else { "old" }
//! }
//!
//! # let client = TestFlags::new().client();
//! let layer = FlagsLayer::new(client, |request| {
//!     let user = request.headers.get("x-user").and_then(|user| user.to_str().ok());
//!     user.map(Context::new).unwrap_or_default()
//! });
//! let app: Router = Router::new().route("/checkout", get(checkout)).layer(layer);
//! ```

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};
use std::{fmt, mem};

use http::Request;
use http::request::Parts;
use tower_layer::Layer;
use tower_service::Service;

use crate::{Client, Context, UserFlags};

/// Puts [`Client::for_user`] in each request's extensions, with the overrides of its `baggage`
/// headers if the client allows them.
#[derive(Clone)]
pub struct FlagsLayer {
    client: Client,
    identify: Arc<dyn Fn(&Parts) -> Context + Send + Sync>,
}

impl FlagsLayer {
    /// A layer that takes the user from a request with `identify`.
    pub fn new(
        client: Client,
        identify: impl Fn(&Parts) -> Context + Send + Sync + 'static,
    ) -> Self {
        Self { client, identify: Arc::new(identify) }
    }

    async fn flags(&self, request: &Parts) -> UserFlags {
        let flags = self.client.for_user((self.identify)(request)).await;
        let baggage = request.headers.get_all("baggage").into_iter();
        baggage.filter_map(|header| header.to_str().ok()).fold(flags, UserFlags::baggage)
    }
}

impl<S> Layer<S> for FlagsLayer {
    type Service = FlagsService<S>;

    fn layer(&self, inner: S) -> FlagsService<S> {
        FlagsService { layer: self.clone(), inner }
    }
}

impl fmt::Debug for FlagsLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlagsLayer").field("client", &self.client).finish_non_exhaustive()
    }
}

/// The service that a [`FlagsLayer`] makes.
#[derive(Clone, Debug)]
pub struct FlagsService<S> {
    layer: FlagsLayer,
    inner: S,
}

impl<S, B> Service<Request<B>> for FlagsService<S>
where
    S: Service<Request<B>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<S::Response, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut task::Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        // The service that was found ready takes the request, and a clone stays behind.
        let clone = self.clone();
        let Self { layer, mut inner } = mem::replace(self, clone);
        Box::pin(async move {
            let (mut parts, body) = request.into_parts();
            let flags = layer.flags(&parts).await;
            parts.extensions.insert(flags);
            inner.call(Request::from_parts(parts, body)).await
        })
    }
}
