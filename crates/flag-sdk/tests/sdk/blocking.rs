use conformance::server::{PATIENCE, Server};
use flag_sdk::{Client, Format, State, Topic};

use crate::{number, sample, user};

#[test]
fn it_follows_a_stream_from_a_thread_with_no_runtime() {
    let servers = tokio::runtime::Runtime::new().unwrap();
    let server = servers.block_on(Server::start(Format::Feat)).unwrap();
    let client =
        Client::builder().source(server.source()).sticky_bucketing().build_blocking().unwrap();
    client.wait_ready(PATIENCE).unwrap();
    let (changed, wait) = std::sync::mpsc::channel();
    let _listening = client.subscribe(Topic::flag("b")).listen(move |_| changed.send(()).unwrap());
    server.set("b", 2);
    wait.recv_timeout(PATIENCE).unwrap();
    server.change(&[("a", Some(3))]);
    client.refresh().unwrap();
    assert_eq!((client.for_user(user()).get("b"), number(&client, "a")), (Some(2), Some(3)));
    drop(client);
    servers.block_on(server.deserted()).unwrap();
}

#[tokio::test]
async fn it_does_not_panic_within_a_runtime() {
    let client = Client::builder().source(sample("feat")).build_blocking().unwrap();
    client.wait_ready(PATIENCE).and_then(|()| client.close()).unwrap();
    assert_eq!(client.status().state, State::Stopped);
}
