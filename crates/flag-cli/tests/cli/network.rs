//! Names with several addresses, and hosts that are exempt from the proxy.

use std::net::SocketAddr;

use conformance::redis::RedisServer;
use conformance::server::{Proxy, Server};
use flag_sdk::Format;
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::live::{finish, source};
use crate::run::{Files, Ran, flagctl};

/// An address that drops new connections' packets, because its queue of them is full.
async fn silent_address(port: u16) -> (TcpListener, TcpStream) {
    let (socket, address) =
        (TcpSocket::new_v4().unwrap(), SocketAddr::from(([127, 0, 0, 2], port)));
    socket.bind(address).unwrap();
    (socket.listen(0).unwrap(), TcpStream::connect(address).await.unwrap())
}

/// Runs the binary where `two.test` is first the silent address, and then the usual loopback.
async fn with_two_addresses(words: &str) -> Ran {
    let files = Files::new();
    let hosts = files.write("hosts", "127.0.0.2 two.test\n127.0.0.1 two.test\n");
    let mut command = flagctl(&words.replace("127.0.0.1", "two.test"));
    command.env("LD_PRELOAD", "libnss_wrapper.so").env("NSS_WRAPPER_HOSTS", hosts);
    finish(command).await
}

fn port_of(server: &Server) -> u16 {
    server.origin().rsplit(':').next().unwrap().parse().unwrap()
}

#[tokio::test]
#[ignore = "needs libnss-wrapper"]
async fn http_tries_the_next_address_when_the_first_is_silent() {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let _silent = silent_address(port_of(&server)).await;
    let ran = with_two_addresses(&format!("list {}", source(&server, Format::GrowthBook))).await;
    assert_eq!((ran.status, &*ran.err), (0, ""));
}

#[tokio::test]
#[ignore = "needs libnss-wrapper and redis-server"]
async fn redis_tries_the_next_address_when_the_first_is_silent() {
    let redis = RedisServer::start().unwrap();
    let fields =
        r#"format 1 digest d validUntil 99999999999999 document '{"a":{"defaultValue":7}}'"#;
    redis.run(&format!("HSET flag-sdk:default {fields}")).unwrap();
    let _silent = silent_address(redis.port).await;
    let ran = with_two_addresses(&format!("list --from-redis {}", redis.url())).await;
    assert_eq!((ran.status, &*ran.err), (0, ""));
}

#[tokio::test]
async fn no_proxy_can_name_a_port() {
    let server = Server::start(Format::Sentry).await.unwrap();
    let (port, other_port) = (port_of(&server), port_of(&server) - 1);
    for (exempt, is_proxied) in [
        (format!("127.0.0.1:{port}"), false),
        (format!("other.invalid:80, [::1]:{port},127.0.0.1:{port}"), false),
        (format!("127.0.0.1:{other_port},127.0.0.1"), false),
        (format!("127.0.0.1:{other_port}"), true),
        (format!("other.invalid:{port},::1"), true),
    ] {
        let proxy = Proxy::start().await.unwrap();
        let mut command = flagctl(&format!("list {}", source(&server, Format::Sentry)));
        command.envs([("http_proxy", proxy.url()), ("no_proxy", &exempt)]);
        let status = finish(command).await.status;
        assert_eq!((status, !proxy.requests().is_empty()), (0, is_proxied), "{exempt}");
    }
}
