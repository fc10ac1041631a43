//! What one client can take. The manual states each of these.

use std::time::Duration;

pub(crate) const BODY_BYTES: usize = 256 << 10;
pub(crate) const HEAD_BYTES: usize = 64 << 10;
/// For a request's head, for its body, for a client that does not read, and for shutting down.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// The default, which leaves room for requests under the usual limit of 1,024 open files.
pub(crate) const STREAMS: u32 = 512;
/// Besides the streams.
pub(crate) const CONNECTIONS: usize = 4096;
/// Well within the minute after which proxies drop a silent connection.
pub(crate) const HEARTBEAT: Duration = Duration::from_secs(15);
