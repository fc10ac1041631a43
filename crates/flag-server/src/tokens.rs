//! Tokens, and those that a request presents.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, header};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::question::{header_text, parameter};
use crate::scope::Scope;

const API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// Digests are compared, so that the time does not even depend on the token's length.
#[derive(Clone, Copy)]
pub(crate) struct Secret([u8; 32]);

impl Secret {
    pub(crate) fn new(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }

    pub(crate) fn is_in(&self, headers: &HeaderMap) -> bool {
        presented(headers).any(|given| self.is(&given))
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

#[derive(Clone)]
pub(crate) struct Token {
    pub(crate) secret: Secret,
    /// `EventSource` can send no header, so the stream's URL holds this, which opens nothing else.
    pub(crate) ticket: Arc<str>,
    pub(crate) scope: Scope,
}

impl Token {
    /// An empty text is no token.
    pub(crate) fn new(text: &str, scope: Scope) -> Option<Self> {
        // Derived, so that every replica takes it.
        let ticket = Sha256::new_with_prefix("flag-server events ").chain_update(text).finalize();
        let token = Self { secret: Secret::new(text), ticket: hex::encode(ticket).into(), scope };
        (!text.is_empty()).then_some(token)
    }
}

/// Whether the request has a token or a ticket at all, right or wrong.
pub(crate) fn is_any_presented(request: &Request) -> bool {
    presented(request.headers()).next().is_some() || parameter(request, "ticket").is_some()
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = header_text(headers, &header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim_start())
}

pub(crate) fn presented(headers: &HeaderMap) -> impl Iterator<Item = Secret> {
    let given = [bearer(headers), header_text(headers, &API_KEY)].into_iter().flatten();
    given.filter(|token| !token.is_empty()).map(Secret::new)
}
