//! The vendor's side: its flags, their past, and what its stream says of them.

use conformance::server::Flags;
use flag_sdk::flag_repo::UpdateKind;
use flag_sdk::{Endpoint, Format, HttpOptions};
use transport_http::Connector;
use transport_http::machine::Signal;

/// It only names the vendor; nothing connects.
pub(crate) fn connector(format: Format) -> Connector {
    let url = "http://127.0.0.1:1";
    let endpoint = match format {
        Format::GrowthBook => Endpoint::growthbook("key").url(url),
        Format::FeatureHub => Endpoint::featurehub(url, "env/a*b"),
        Format::Sentry => Endpoint::sentry("http://key@127.0.0.1:1/2"),
        _ => Endpoint::feat("key").url(url),
    };
    Connector::new(endpoint, HttpOptions::new().no_proxy()).unwrap()
}

/// The flag `a` takes a higher value with every change, so the value tells the true order.
pub(crate) struct Vendor {
    pub(crate) format: Format,
    pub(crate) flags: Flags,
    pub(crate) past: Vec<Flags>,
    changes: u64,
}

pub(crate) fn value(flags: &Flags) -> u64 {
    flags.values["a"].0
}

impl Vendor {
    pub(crate) fn new(format: Format) -> Self {
        let mut flags = Flags { revision: 100, ..Flags::default() };
        flags.change(&[("a", Some(0))]);
        Self { format, flags, past: Vec::new(), changes: 0 }
    }

    /// Changes `a` after taking the version `back`, and gives the stream's news of it.
    pub(crate) fn change(&mut self, back: u64) -> Signal {
        self.past.push(self.flags.clone());
        self.changes += 1;
        self.flags.revision -= back;
        let change = [("a", Some(self.changes))];
        self.flags.change(&change);
        signal(&self.flags.change_event(self.format, &change))
    }

    pub(crate) fn whole(&self, flags: &Flags) -> Signal {
        signal(&flags.whole_event(self.format))
    }
}

fn signal(event: &[u8]) -> Signal {
    let text = std::str::from_utf8(event).unwrap();
    let field = |name| text.lines().find_map(|line| line.strip_prefix(name)).map(str::to_owned);
    let kind = match field("event: ").unwrap().as_str() {
        "feature" => UpdateKind::Feature,
        "patch" => UpdateKind::Patch,
        _ => UpdateKind::Document,
    };
    Signal::Update { kind, bytes: field("data: ").unwrap().into(), id: field("id: ") }
}
