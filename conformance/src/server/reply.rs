use std::sync::Arc;

use tokio::sync::Notify;

/// How to answer one request. What it does not set is as the vendor would have it.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Reply {
    pub(super) status: Option<u16>,
    pub(super) headers: Vec<(&'static str, String)>,
    pub(super) body: Option<Vec<u8>>,
    pub(super) ending: Option<Ending>,
    pub(super) gate: Option<Arc<Notify>>,
}

#[derive(Clone, Debug)]
pub(super) enum Ending {
    Whole,
    Cut,
    Stall,
    Repeat(Vec<u8>),
    /// An event stream, which stays open for pushes.
    Live,
}

impl Reply {
    /// The vendor's answer.
    pub fn usual() -> Self {
        Self::default()
    }

    /// This status, with no body.
    pub fn status(status: u16) -> Self {
        Self::usual().with_status(status).body("").whole()
    }

    /// Another status.
    pub fn with_status(self, status: u16) -> Self {
        Self { status: Some(status), ..self }
    }

    /// Another body, with status 200 unless one is set. On a stream, the first events.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: Some(body.into()), status: self.status.or(Some(200)), ..self }
    }

    /// Adds or replaces a header.
    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    /// Ends after the body, also on a stream.
    pub fn whole(self) -> Self {
        self.ending(Ending::Whole)
    }

    /// Breaks off half way through the body.
    pub fn cut(self) -> Self {
        self.ending(Ending::Cut)
    }

    /// Falls silent half way through the body.
    pub fn stall(self) -> Self {
        self.ending(Ending::Stall)
    }

    /// Follows the body with `bytes` for ever.
    pub fn endless(self, bytes: impl Into<Vec<u8>>) -> Self {
        self.ending(Ending::Repeat(bytes.into()))
    }

    /// Makes the answer when the request comes, and sends it when `gate` is notified.
    pub fn held(self, gate: &Arc<Notify>) -> Self {
        Self { gate: Some(Arc::clone(gate)), ..self }
    }

    pub(super) fn ending(self, ending: Ending) -> Self {
        Self { ending: Some(ending), ..self }
    }

    pub(super) fn over(self, mut usual: Self) -> Self {
        usual.headers.retain(|(name, _)| self.headers.iter().all(|(ours, _)| ours != name));
        Self {
            status: self.status.or(usual.status),
            headers: [usual.headers, self.headers].concat(),
            body: self.body.or(usual.body),
            ending: self.ending.or(usual.ending),
            gate: self.gate,
        }
    }
}
