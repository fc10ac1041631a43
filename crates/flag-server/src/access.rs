//! Who may ask: tokens, host names and origins.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::Environment;
use crate::caller::Caller;
use crate::directory::Directory;
use crate::question::header_text;
use crate::refusal::{Cause, Refusal};
use crate::tokens::{self, Secret};

const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

const SHARED_WITH_BROWSERS: &str = "the page is off, since other origins are allowed and so browsers \
    have the token; give the page a token of its own with --page-token or `Server::page_token`";
const SHARED_BESIDE_RELAY: &str = "the page is off, since it shows rules and no token may open those \
    beside a relay; give the page a token of its own with --page-token or `Server::page_token`";
const NO_OPERATORS: &str = "the page and the metrics are off, since no caller's token may open them \
    here; set admin_listen or page_token";

/// Routes that have the same rules.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Area {
    /// OFREP.
    Flags,
    /// The vendors' protocols, whose gates always ask for a key or a token.
    Relay,
    /// The health routes of the public address, where there is an admin address too.
    Probes,
    /// The metrics, and the health with its details.
    Monitoring,
    Page,
}

/// Who can reach the admin address.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    ThisMachine,
    OtherMachines,
}

/// The token that an area asks for.
enum Wanted<'a> {
    Nothing,
    CallersToken,
    /// If the page has none, nobody is admitted.
    PageToken(Option<&'a Secret>),
}

#[derive(Clone, Default)]
pub(crate) struct Access {
    pub(crate) directory: Arc<Directory>,
    pub(crate) page_token: Option<Secret>,
    /// It is set if the page and the monitoring have an address of their own.
    pub(crate) admin: Option<Reach>,
    pub(crate) origins: Vec<String>,
    hosts: Vec<String>,
}

impl Access {
    pub(crate) fn add_host(&mut self, host: &str) {
        self.hosts.push(name_of(host).to_owned());
    }

    /// Changes the first environment, which is the only one of a server from `Server::new`.
    pub(crate) fn change_environment(&mut self, change: impl FnOnce(Environment) -> Environment) {
        let mut all = self.directory.environments.iter().map(|it| Environment::clone(it));
        let first = all.next().map(change);
        self.directory = Arc::new(Directory::new(first.into_iter().chain(all)));
    }

    fn wanted(&self, area: Area) -> Wanted<'_> {
        let page_token = self.page_token.as_ref();
        let is_for_operators = matches!(area, Area::Page | Area::Monitoring);
        if area == Area::Page && page_token.is_some() {
            Wanted::PageToken(page_token)
        } else if is_for_operators && self.admin == Some(Reach::ThisMachine) {
            Wanted::Nothing
        } else if is_for_operators
            && (self.admin.is_some() || self.directory.keeps_callers_off_page())
        {
            Wanted::PageToken(page_token)
        } else if self.directory.anybody.is_some() {
            Wanted::Nothing
        } else {
            Wanted::CallersToken
        }
    }

    /// Whether a token that gets the flags would also open the page.
    pub(crate) fn page_shares_a_token(&self) -> bool {
        match self.wanted(Area::Page) {
            Wanted::CallersToken => true,
            Wanted::PageToken(Some(secret)) => self.directory.with_token(secret).is_some(),
            Wanted::PageToken(None) | Wanted::Nothing => false,
        }
    }

    /// Why nobody gets the page, if that is so.
    pub(crate) fn why_page_is_off(&self) -> Option<&'static str> {
        if self.admin.is_none() && matches!(self.wanted(Area::Page), Wanted::PageToken(None)) {
            Some(NO_OPERATORS)
        } else if !self.origins.is_empty() && self.page_shares_a_token() {
            Some(SHARED_WITH_BROWSERS)
        } else if self.directory.has_relay() && self.page_shares_a_token() {
            Some(SHARED_BESIDE_RELAY)
        } else {
            None
        }
    }

    /// Who has sent a request for flags, by the token in its headers.
    pub(crate) fn caller(&self, request: &Request) -> Option<&Arc<Caller>> {
        let with_token = |given| self.directory.with_token(&given);
        let anybody = self.directory.anybody.as_ref();
        anybody.or_else(|| tokens::presented(request.headers()).find_map(with_token))
    }

    /// Whether the request has the token that `area` needs, if it needs one.
    pub(crate) fn admits(&self, area: Area, request: &Request) -> bool {
        match self.wanted(area) {
            Wanted::Nothing => true,
            Wanted::PageToken(secret) => secret.is_some_and(|it| it.is_in(request.headers())),
            Wanted::CallersToken => self.caller(request).is_some(),
        }
    }

    /// Refuses what another web site makes a browser send. Returns an origin that is allowed to.
    pub(crate) fn check_sender(
        &self,
        area: Area,
        request: &Request,
    ) -> Result<Option<HeaderValue>, Refusal> {
        let host =
            request.headers().get(header::HOST).map(|host| host.to_str().unwrap_or_default());
        let host = host.or_else(|| Some(request.uri().authority()?.as_str()));
        let needs_no_token = area != Area::Relay && matches!(self.wanted(area), Wanted::Nothing);
        if needs_no_token && host.is_some_and(|host| !self.is_ours(name_of(host))) {
            let why = "this host name is not allowed; allow it, or set a token";
            return Err(Refusal::new(Cause::Host, why));
        }
        let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(None) };
        let site = origin.to_str().unwrap_or_default();
        let is_named = self.origins.iter().any(|it| it == "*" || it.eq_ignore_ascii_case(site));
        if is_named && matches!(area, Area::Flags | Area::Relay) {
            return Ok(Some(origin.clone()));
        }
        // A proxy can change the host, but the browser knows.
        let is_own = site.split_once("://").is_some_and(|(_, theirs)| Some(theirs) == host)
            || header_text(request.headers(), &FETCH_SITE) == Some("same-origin");
        if is_own {
            Ok(None)
        } else {
            Err(Refusal::new(Cause::Origin, "this origin is not allowed"))
        }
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

pub(crate) fn unauthorized(request: &Request) -> Refusal {
    let cause =
        if tokens::is_any_presented(request) { Cause::WrongToken } else { Cause::MissingToken };
    Refusal::new(cause, "send the token as a bearer token, or as X-API-Key")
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
        let headers = response.headers_mut();
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        let exposed = headers.entry(header::ACCESS_CONTROL_EXPOSE_HEADERS);
        exposed.or_insert(HeaderValue::from_static("ETag, Retry-After"));
        headers.append(header::VARY, HeaderValue::from_static("Origin"));
    }
    response
}
