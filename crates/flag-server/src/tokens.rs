//! The tokens that the server accepts, and those that a request presents.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, header};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::sync::watch;

use crate::question::{header_text, parameter};

const API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// Digests are compared, so that the time does not even depend on the token's length.
pub(crate) struct Secret([u8; 32]);

impl Secret {
    pub(crate) fn new(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }

    pub(crate) fn is_in(&self, headers: &HeaderMap) -> bool {
        presented(headers).any(|given| self.is(&given))
    }

    fn is(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

struct Token {
    secret: Secret,
    /// `EventSource` can send no header, so the stream's URL holds this, which opens nothing else.
    ticket: Arc<str>,
}

/// The tokens of OFREP's callers, which can change while the server runs.
#[derive(Clone, Default)]
pub(crate) struct Tokens {
    /// `None` asks for no token.
    all: Arc<ArcSwapOption<Vec<Token>>>,
    changes: watch::Sender<()>,
}

impl Tokens {
    pub(crate) fn set(&self, tokens: impl IntoIterator<Item: AsRef<str>>) {
        let mut all = Vec::new();
        for token in tokens {
            let token = token.as_ref();
            // Derived, so that every replica takes it.
            let ticket =
                Sha256::new_with_prefix("flag-server events ").chain_update(token).finalize();
            if !token.is_empty() {
                all.push(Token { secret: Secret::new(token), ticket: hex::encode(ticket).into() });
            }
        }
        self.all.store(Some(Arc::new(all)));
        self.changes.send_replace(());
    }

    pub(crate) fn watch(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub(crate) fn are_required(&self) -> bool {
        self.all.load().is_some()
    }

    pub(crate) fn contain(&self, secret: &Secret) -> bool {
        self.find(|token| token.secret.is(secret), |_| ()).is_some()
    }

    pub(crate) fn are_in(&self, headers: &HeaderMap) -> bool {
        presented(headers).any(|given| self.contain(&given))
    }

    /// The ticket of the caller's own token, which stops working when that token does.
    pub(crate) fn ticket_for(&self, headers: &HeaderMap) -> Option<Arc<str>> {
        presented(headers).find_map(|given| {
            self.find(|token| token.secret.is(&given), |token| Arc::clone(&token.ticket))
        })
    }

    /// The ticket that a request for a stream comes with: its token's, or else the one in its URL.
    pub(crate) fn ticket_of_stream(&self, request: &Request) -> Option<Arc<str>> {
        self.ticket_for(request.headers()).or_else(|| parameter(request, "ticket").map(Arc::from))
    }

    /// Whether a stream with this ticket, or with none, may be open.
    pub(crate) fn allow_stream(&self, ticket: Option<&str>) -> bool {
        let given = ticket.unwrap_or_default().as_bytes();
        let is_given = |token: &Token| given.ct_eq(token.ticket.as_bytes()).into();
        !self.are_required() || self.find(is_given, |_| ()).is_some()
    }

    fn find<T>(&self, fits: impl Fn(&Token) -> bool, read: impl Fn(&Token) -> T) -> Option<T> {
        self.all.load().as_deref()?.iter().find(|token| fits(token)).map(read)
    }
}

/// Whether the request has a token or a ticket at all, right or wrong.
pub(crate) fn is_any_presented(request: &Request) -> bool {
    presented(request.headers()).next().is_some() || parameter(request, "ticket").is_some()
}

fn presented(headers: &HeaderMap) -> impl Iterator<Item = Secret> {
    let bearer = header_text(headers, &header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim_start());
    let given = [bearer, header_text(headers, &API_KEY)].into_iter().flatten();
    given.filter(|token| !token.is_empty()).map(Secret::new)
}
