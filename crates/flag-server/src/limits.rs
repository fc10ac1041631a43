//! What one client can take. The manual states each of these.

use std::time::Duration;

pub(crate) const BODY_BYTES: usize = 256 << 10;
pub(crate) const HEAD_BYTES: usize = 64 << 10;
/// For a request's head, for its body, for a client that does not read, and for shutting down.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// For a connection between requests. Balancers and pools keep theirs for a minute.
pub(crate) const IDLE: Duration = Duration::from_secs(75);
/// Connections past the limit that can still ask for the server's health, and for how long.
pub(crate) const PROBES: usize = 16;
pub(crate) const PROBE_PATIENCE: Duration = Duration::from_secs(1);
/// Open files that connections leave to the sources, the stores and the process itself.
const RESERVED_FILES: usize = 48;
/// The default, which leaves room for requests under the usual limit of 1,024 open files.
pub(crate) const STREAMS: u32 = 512;
/// Besides the streams.
pub(crate) const CONNECTIONS: usize = 4096;
/// Those of the admin address, which are apart from the others so that callers cannot use them up.
pub(crate) const ADMIN_CONNECTIONS: usize = 64;
/// Well within the minute after which proxies drop a silent connection.
pub(crate) const HEARTBEAT: Duration = Duration::from_secs(15);

/// How many connections the public address can have, and how many of them can be streams.
pub(crate) fn places(wanted_streams: u32, has_admin: bool) -> (usize, usize) {
    let wanted = wanted_streams as usize;
    let files = open_files().unwrap_or(usize::MAX);
    let for_admin = if has_admin { ADMIN_CONNECTIONS + PROBES } else { 0 };
    let room = files.saturating_sub(RESERVED_FILES + PROBES + for_admin).max(4);
    // Each stream's owner also sends requests.
    let streams = wanted.min(room - (room / 4).min(256));
    if streams < wanted {
        tracing::warn!(
            "the limit of {files} open files leaves room for {streams} event streams, not {wanted}"
        );
    }
    (room.min(CONNECTIONS.saturating_add(streams)), streams)
}

fn open_files() -> Option<usize> {
    #[cfg(unix)]
    return rustix::process::getrlimit(rustix::process::Resource::Nofile).current?.try_into().ok();
    #[cfg(not(unix))]
    None
}
