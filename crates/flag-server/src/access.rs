//! Who may ask: tokens, host names and origins.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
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

    fn is(&self, given: &str) -> bool {
        !given.is_empty() && self.0.ct_eq(&Self::new(given).0).into()
    }
}

#[derive(Default)]
pub(crate) struct Access {
    token: Option<Secret>,
    pub(crate) page_token: Option<Secret>,
    /// `EventSource` can send no header, so the stream's URL holds this, which opens nothing else.
    pub(crate) ticket: Option<String>,
    pub(crate) origins: Vec<String>,
    hosts: Vec<String>,
}

impl Access {
    pub(crate) fn set_token(&mut self, token: &str) {
        self.token = Some(Secret::new(token));
        // Derived, so that every replica takes it.
        let ticket = Sha256::new_with_prefix("flag-server events ").chain_update(token).finalize();
        self.ticket = Some(hex::encode(ticket));
    }

    pub(crate) fn add_host(&mut self, host: &str) {
        self.hosts.push(name_of(host).to_owned());
    }

    fn secret(&self, area: Area) -> Option<&Secret> {
        self.page_token.as_ref().filter(|_| area == Area::Page).or(self.token.as_ref())
    }

    /// Whether the request has the token that `area` needs, if it needs one.
    pub(crate) fn admits(&self, area: Area, request: &Request) -> bool {
        let Some(secret) = self.secret(area).filter(|_| area != Area::Open) else { return true };
        let bearer = text(request, &header::AUTHORIZATION)
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let has_ticket = || {
            let tickets = parameter(request, "ticket").zip(self.ticket.as_deref());
            tickets.is_some_and(|(given, ours)| given.as_bytes().ct_eq(ours.as_bytes()).into())
        };
        bearer.is_some_and(|(_, token)| secret.is(token.trim_start()))
            || text(request, &API_KEY).is_some_and(|token| secret.is(token))
            || area == Area::Events && has_ticket()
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
        if self.secret(area).is_none() && host.is_some_and(|host| !self.is_ours(name_of(host))) {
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
            || text(request, &FETCH_SITE) == Some("same-origin");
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

fn text<'r>(request: &'r Request, name: &HeaderName) -> Option<&'r str> {
    str::from_utf8(request.headers().get(name)?.as_bytes()).ok()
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
            (header::VARY, HeaderValue::from_static("Origin")),
        ]);
    }
    response
}
