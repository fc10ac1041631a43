//! Which proxy a request goes through.

use flag_repo::Error;
use http::Uri;
use http::uri::Scheme;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};

use crate::config_error;
use crate::options::Proxy;

pub(crate) struct Proxies {
    matcher: Matcher,
    /// A matcher knows no ports, so each `host:port` of `no_proxy` has one of its own.
    with_port_exempt: Vec<(u16, Matcher)>,
}

impl Proxies {
    pub(crate) fn new(proxy: &Proxy) -> Result<Self, Error> {
        match proxy {
            Proxy::Environment => Ok(Self::from_environment()),
            Proxy::None => Ok(Self::none()),
            Proxy::Url(url) => {
                let matcher = Matcher::builder().https(url.as_str()).build();
                // A URL that the matcher cannot read would silently mean no proxy.
                if matcher.intercept(&Uri::from_static("https://localhost")).is_none() {
                    return Err(config_error("the proxy's URL is not valid"));
                }
                Ok(Self { matcher, ..Self::none() })
            }
        }
    }

    fn none() -> Self {
        Self { matcher: Matcher::builder().build(), with_port_exempt: Vec::new() }
    }

    /// As curl reads them: lower case wins, an empty variable is unset, and `*` exempts every host.
    fn from_environment() -> Self {
        let read = |name: &str| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
        let either = |name: &str| read(name).or_else(|| read(&name.to_uppercase()));
        // Under CGI, a request's `Proxy` header arrives as HTTP_PROXY.
        let is_cgi = read("REQUEST_METHOD").is_some();
        let http = if is_cgi { read("http_proxy") } else { either("http_proxy") };
        let [http, https] = [http, either("https_proxy")]
            .map(|proxy| proxy.or_else(|| either("all_proxy")).unwrap_or_default());
        let except = |hosts: &str| Matcher::builder().http(&http).https(&https).no(hosts).build();

        let exempt = either("no_proxy").unwrap_or_default().to_lowercase();
        let (mut hosts, mut with_port_exempt) = (Vec::new(), Vec::new());
        for entry in exempt.split([',', ' ']).filter(|entry| !entry.is_empty()) {
            match split_port(entry) {
                ("*", None) => return Self::none(),
                ("*", Some(port)) => with_port_exempt.push((port, Self::none().matcher)),
                (host, Some(port)) => with_port_exempt.push((port, except(host))),
                (host, None) => hosts.push(host),
            }
        }
        Self { matcher: except(&hosts.join(",")), with_port_exempt }
    }

    pub(crate) fn of(&self, target: &Uri) -> Option<Intercept> {
        let exempts = |(port, matcher): &(u16, Matcher)| {
            *port == port_of(target) && matcher.intercept(target).is_none()
        };
        if self.with_port_exempt.iter().any(exempts) {
            return None;
        }
        self.matcher.intercept(target)
    }
}

pub(crate) fn port_of(uri: &Uri) -> u16 {
    let usual = if uri.scheme() == Some(&Scheme::HTTPS) { 443 } else { 80 };
    uri.port_u16().unwrap_or(usual)
}

/// An IPv6 address has a port only after brackets.
fn split_port(entry: &str) -> (&str, Option<u16>) {
    if let Some((host, port)) = entry.rsplit_once(':')
        && (host.ends_with(']') || !host.contains(':'))
        && let Ok(port) = port.parse()
    {
        return (host.trim_matches(['[', ']']), Some(port));
    }
    (entry.trim_matches(['[', ']']), None)
}
