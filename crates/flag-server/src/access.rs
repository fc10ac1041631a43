//! Who may ask: tokens, host names and origins.

use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::ArcSwapOption;

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::message::Refusal;
use crate::question::parameter;

const API_KEY: HeaderName = HeaderName::from_static("x-api-key");
const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// Routes that have the same rules.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Area {
    /// What shows no flags.
    Open,
    Flags,
    Events,
    Metrics,
    Page,
}

/// Digests are compared, so that the time does not even depend on the token's length.
pub(crate) struct Secret([u8; 32]);

impl Secret {
    pub(crate) fn new(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }

    fn is(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

pub(crate) struct Token {
    secret: Secret,
    /// `EventSource` can send no header, so the stream's URL holds this, which opens nothing else.
    ticket: String,
}

/// The tokens of OFREP's callers, which can change while the server runs. `None` asks for none.
#[derive(Clone, Default)]
pub(crate) struct Tokens(Arc<ArcSwapOption<Vec<Token>>>);

impl Tokens {
    pub(crate) fn set(&self, tokens: impl IntoIterator<Item: AsRef<str>>) {
        let mut all = Vec::new();
        for token in tokens {
            let token = token.as_ref();
            // Derived, so that every replica takes it.
            let ticket =
                Sha256::new_with_prefix("flag-server events ").chain_update(token).finalize();
            if !token.is_empty() {
                all.push(Token { secret: Secret::new(token), ticket: hex::encode(ticket) });
            }
        }
        self.0.store(Some(Arc::new(all)));
    }
}

#[derive(Default)]
pub(crate) struct Access {
    pub(crate) tokens: Tokens,
    pub(crate) page_token: Option<Secret>,
    pub(crate) origins: Vec<String>,
    hosts: Vec<String>,
}

impl Access {
    pub(crate) fn add_host(&mut self, host: &str) {
        self.hosts.push(name_of(host).to_owned());
    }

    fn needs_token(&self, area: Area) -> bool {
        area == Area::Page && self.page_token.is_some() || self.tokens.0.load().is_some()
    }

    /// Whether a token that is in every visitor's browser would open the page.
    pub(crate) fn page_token_is_public(&self) -> bool {
        let Some(tokens) = &*self.tokens.0.load() else { return false };
        let is_shared = |page: &Secret| tokens.iter().any(|token| token.secret.is(page));
        !self.origins.is_empty() && self.page_token.as_ref().is_none_or(is_shared)
    }

    /// Whether the request has the token that `area` needs, if it needs one.
    pub(crate) fn admits(&self, area: Area, request: &Request) -> bool {
        if area == Area::Page
            && let Some(secret) = &self.page_token
        {
            return given_tokens(request.headers()).any(|given| secret.is(&given));
        }
        let tokens = self.tokens.0.load();
        let Some(tokens) = tokens.as_deref().filter(|_| area != Area::Open) else { return true };
        let has_ticket = |token: &Token| {
            let given = parameter(request, "ticket").unwrap_or_default();
            bool::from(given.as_bytes().ct_eq(token.ticket.as_bytes()))
        };
        callers_token(tokens, request.headers()).is_some()
            || area == Area::Events && tokens.iter().any(has_ticket)
    }

    /// The ticket of the caller's own token, which stops working when that token does.
    pub(crate) fn ticket_for(&self, headers: &HeaderMap) -> Option<String> {
        Some(callers_token(self.tokens.0.load().as_deref()?, headers)?.ticket.clone())
    }

    /// Refuses what another web site makes a browser send. Returns an origin that is allowed to.
    pub(crate) fn check_sender(
        &self,
        area: Area,
        request: &Request,
    ) -> Result<Option<HeaderValue>, Refusal> {
        let forbidden = |why| Err(Refusal::new(StatusCode::FORBIDDEN, why));
        let host =
            request.headers().get(header::HOST).map(|host| host.to_str().unwrap_or_default());
        let host = host.or_else(|| Some(request.uri().authority()?.as_str()));
        if !self.needs_token(area) && host.is_some_and(|host| !self.is_ours(name_of(host))) {
            return forbidden("this host name is not allowed; allow it, or set a token");
        }
        let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(None) };
        let site = origin.to_str().unwrap_or_default();
        let is_named = self.origins.iter().any(|it| it == "*" || it.eq_ignore_ascii_case(site));
        if is_named && matches!(area, Area::Flags | Area::Events) {
            return Ok(Some(origin.clone()));
        }
        // A proxy can change the host, but the browser knows.
        let is_own = site.split_once("://").is_some_and(|(_, theirs)| Some(theirs) == host)
            || text(request.headers(), &FETCH_SITE) == Some("same-origin");
        if is_own { Ok(None) } else { forbidden("this origin is not allowed") }
    }

    /// Nobody else can make an address or `localhost` lead here.
    fn is_ours(&self, name: &str) -> bool {
        name.parse::<IpAddr>().is_ok()
            || name.eq_ignore_ascii_case("localhost")
            || self.hosts.iter().any(|host| host.eq_ignore_ascii_case(name))
    }
}

/// A host without its port or brackets.
fn name_of(host: &str) -> &str {
    let name = host.rsplit_once(':').filter(|(_, port)| port.bytes().all(|it| it.is_ascii_digit()));
    let name = name.map_or(host, |(name, _)| name);
    name.strip_prefix('[').and_then(|name| name.strip_suffix(']')).unwrap_or(name)
}

fn given_tokens(headers: &HeaderMap) -> impl Iterator<Item = Secret> {
    let bearer = text(headers, &header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim_start());
    let given = [bearer, text(headers, &API_KEY)].into_iter().flatten();
    given.filter(|token| !token.is_empty()).map(Secret::new)
}

fn callers_token<'t>(tokens: &'t [Token], headers: &HeaderMap) -> Option<&'t Token> {
    given_tokens(headers).find_map(|given| tokens.iter().find(|token| token.secret.is(&given)))
}

fn text<'h>(headers: &'h HeaderMap, name: &HeaderName) -> Option<&'h str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

pub(crate) fn unauthorized() -> Refusal {
    Refusal::new(StatusCode::UNAUTHORIZED, "send the token as a bearer token, or as X-API-Key")
}

pub(crate) fn preflight(request: &Request) -> Response {
    let wanted = request.headers().get(header::ACCESS_CONTROL_REQUEST_HEADERS);
    let always = [
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
        (header::ACCESS_CONTROL_MAX_AGE, "7200"),
    ];
    let allowed = wanted.map(|names| [(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone())]);
    (StatusCode::NO_CONTENT, always, allowed, ()).into_response()
}

/// Lets the scripts of `origin` read the response.
pub(crate) fn shared_with(origin: Option<HeaderValue>, mut response: Response) -> Response {
    if let Some(origin) = origin {
        response.headers_mut().extend([
            (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin),
            (header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("ETag, Retry-After")),
        ]);
        response.headers_mut().append(header::VARY, HeaderValue::from_static("Origin"));
    }
    response
}
