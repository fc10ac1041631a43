use flag_core::Format;
use flag_repo::{Error, UpdateKind};
use url::{Host, Url};

use super::{Event, Polled, Protocol, Rules, StreamEvent, heartbeat, host, polls_every};
use crate::config_error;
use crate::request::Request;

pub(crate) struct Feat;

impl Protocol for Feat {
    fn format(&self) -> Format {
        Format::Feat
    }

    fn rules(&self) -> Rules {
        Rules {
            has_stream: true,
            stream_opens_with_flags: true,
            stream_refusals: &[401, 403],
            ..polls_every(30)
        }
    }

    fn locate(&self, url: &str) -> Result<(Url, Option<String>), Error> {
        let url = host(url)?;
        let is_loopback = match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        if url.scheme() == "http" && !is_loopback {
            return Err(config_error("feat needs an https:// URL, except on loopback"));
        }
        Ok((url, None))
    }

    fn document(&self, base: &Url, key: &str, _: Option<&str>) -> Result<Request, Error> {
        bearer(Request::at(base, ["sdk", "v1", "datafile"]), key)
    }

    fn polled(&self, status: u16) -> Polled {
        match status {
            200 => Polled::Document,
            _ => Polled::Fault((status == 404).then_some("no datafile yet")),
        }
    }

    fn stream(&self, base: &Url, key: &str, _: Option<&str>) -> Result<Request, Error> {
        bearer(Request::at(base, ["sdk", "v1", "datafile", "stream"]), key)
    }

    fn event(&self, event: Event<'_>, _: bool) -> StreamEvent {
        match event.name {
            "put" => event.update(UpdateKind::Document, None),
            "patch" => event.update(UpdateKind::Patch, None),
            _ => heartbeat(),
        }
    }
}

fn bearer(request: Request, key: &str) -> Result<Request, Error> {
    request.header("authorization", Some(&format!("Bearer {key}")))
}
