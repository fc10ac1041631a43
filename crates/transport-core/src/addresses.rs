//! Connects to a name that has several addresses.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

/// How long an address has to itself before the next one is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);

/// Gives the first connection that is made to any of a name's addresses, or else the last error.
///
/// The next address is tried when an attempt has failed, or has been silent for a quarter of a
/// second. IPv4 and IPv6 take turns, since all the addresses of one kind can be out of reach.
pub async fn first_to_connect<T, F: Future<Output = io::Result<T>>>(
    addresses: impl IntoIterator<Item = SocketAddr>,
    connect: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let mut untried = VecDeque::from_iter(addresses);
    let mut attempts = FuturesUnordered::new();
    let mut failure = io::Error::new(io::ErrorKind::NotFound, "the name has no address");
    let mut next = untried.pop_front();
    loop {
        if let Some(address) = next {
            attempts.push(connect(address));
            let other_kind = untried.iter().position(|it| it.is_ipv4() != address.is_ipv4());
            next = untried.remove(other_kind.unwrap_or(0));
        }
        tokio::select! {
            attempt = attempts.next() => match attempt {
                Some(Ok(connection)) => return Ok(connection),
                Some(Err(error)) => failure = error,
                None => return Err(failure),
            },
            () = tokio::time::sleep(HEAD_START), if next.is_some() => {}
        }
    }
}
