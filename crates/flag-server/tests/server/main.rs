//! The server, on a loopback socket.

#![cfg(test)]

mod access;
mod deployment;
mod environments;
mod events;
mod limits;
mod metrics;
mod ofrep;
mod relay;

use std::net::SocketAddr;
use std::sync::Arc;

use flag_sdk::{Client, MemoryRepository, Repository, Source, Update};
use flag_server::Server;
use tokio::net::TcpListener;

const BULK: &str = "POST /ofrep/v1/evaluate/flags";
const SINGLE: &str = "POST /ofrep/v1/evaluate/flags/max-items";
const EVENTS: &str = "GET /ofrep/v1/events";
const SAMPLE: &str = include_str!("../../../../samples/growthbook.json");

fn serving(document: &str) -> Server {
    Server::new(Client::builder().source(Source::bytes(document)).build().unwrap())
}

fn client_of(repository: &Arc<MemoryRepository>) -> Client {
    Client::builder().source(Source::repository(repository.clone())).build().unwrap()
}

fn holding(document: &str) -> Arc<MemoryRepository> {
    let repository = Arc::new(MemoryRepository::new());
    repository.apply(Update::replacement(document)).unwrap();
    repository
}

async fn listener() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

async fn start(server: Server) -> SocketAddr {
    let (listener, address) = listener().await;
    tokio::spawn(server.serve(listener, std::future::pending()));
    address
}
