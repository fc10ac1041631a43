//! How a client ends, and what an operator sees of its sources.

use std::sync::Arc;
use std::time::Duration;

use conformance::server::{PATIENCE, Server};
use flag_sdk::{
    Client, Error, Event, Format, MemoryRepository, Report, Repository, Source, State, Topic,
    Transport, Update, async_trait,
};
use tokio::sync::mpsc;

use crate::{number, ready, sample, until, user};

/// Hands its repository over, and returns.
struct Brief(mpsc::UnboundedSender<Arc<dyn Repository>>);

#[async_trait]
impl Transport for Brief {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        self.0.send(repository).ok();
        Ok(())
    }
}

#[tokio::test]
async fn a_transport_that_returns_is_stopped_and_its_handle_still_works() {
    let (sender, mut handles) = mpsc::unbounded_channel();
    let client = Client::builder().source(Source::transport(Brief(sender))).build().unwrap();
    let deliver = async {
        let repository = handles.recv().await.unwrap();
        until(&client, || client.status().state == State::Stopped).await;
        repository.apply(Update::document(r#"{"a": {"defaultValue": 1}}"#)).unwrap();
        repository.report(Report::Confirmed);
    };
    let (waited, ()) = tokio::join!(client.wait_ready(PATIENCE), deliver);
    assert_eq!(
        (waited, number(&client, "a"), client.status().state),
        (Ok(()), Some(1), State::Stopped)
    );

    let unheard = Source::transport(Brief(mpsc::unbounded_channel().0));
    let client = Client::builder().source(unheard).build().unwrap();
    assert!(client.wait_ready(Duration::MAX).await.is_err());
}

#[tokio::test]
async fn events_end_when_the_client_closes() {
    let server = Server::start(Format::Feat).await.unwrap();
    for builder in [Client::builder(), Client::builder().source(sample("feat"))] {
        let client = ready(builder.source(server.source())).await;
        let mut events = client.subscribe(Topic::Status);
        let (sender, mut listening) = mpsc::unbounded_channel();
        let _subscription = client.subscribe(Topic::Flags).listen(move |_| _ = sender.send(()));
        client.close().await.unwrap();
        let mut last = None;
        while let Some(Event::Status(status)) = events.recv().await {
            last = Some(status.state);
        }
        assert_eq!(last, Some(State::Stopped));
        // Events of the first load can still be on their way.
        while listening.recv().await.is_some() {}
        assert!(client.subscribe(Topic::All).recv().await.is_none());
    }
}

#[test]
fn sources_have_names_and_a_result_shows_that_an_earlier_one_is_missing() {
    let waiting = Arc::new(MemoryRepository::new());
    let builder = Client::builder().source(Source::repository(waiting.clone()).name("new"));
    let client = builder.source(sample("feat")).source(sample("sentry")).build().unwrap();
    let health = serde_json::to_value(client.statuses()).unwrap();
    assert_eq!([0, 1, 2].map(|n| &health[n]["name"]), ["new", "bytes", "bytes-3"]);
    assert_eq!([0, 1].map(|n| &health[n]["state"]), ["not_ready", "ready"]);

    let provisional = || {
        let one = client.details("max-items", &user(), 0).provisional;
        [
            one,
            client.pin(user()).details("max-items", 0).provisional,
            client.all_flags(&user())["max-items"].provisional,
        ]
    };
    assert_eq!(provisional(), [true; 3]);
    waiting.apply(Update::document("[]")).unwrap();
    assert_eq!(provisional(), [false; 3]);
}

#[cfg(all(unix, feature = "blocking"))]
#[tokio::test(flavor = "multi_thread")]
async fn a_forked_child_goes_stale_and_is_told_why_it_cannot_refresh() {
    use std::io::{Read, Write};

    let server = Server::start(Format::Sentry).await.unwrap();
    let source = server.source().interval(Duration::from_millis(100));
    let client = Client::builder().source(source).build_blocking().unwrap();
    client.wait_ready(PATIENCE).unwrap();
    // No thread may hold one of the client's locks at the fork.
    client.refresh().unwrap();
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    if let fork::Fork::Child = fork::fork().unwrap() {
        let start = std::time::Instant::now();
        while client.status().state == State::Ready && start.elapsed() < PATIENCE {
            std::thread::yield_now();
        }
        write!(writer, "{} {:?}.", client.status().state, client.refresh().err()).unwrap();
        std::process::exit(0);
    }
    drop(writer);
    let mut said = String::new();
    reader.read_to_string(&mut said).unwrap();
    assert!(said.starts_with("stale") && said.contains("has forked"), "{said}");
}

#[tokio::test]
async fn a_closed_client_is_stopped_whatever_its_source() {
    let flags = flag_sdk::TestFlags::new().with("a", 1);
    let from_bytes = crate::with_flags(serde_json::json!({"a": {"defaultValue": 1}}));
    let (other, from_flags) = (flags.client(), Client::builder().source(&flags));
    for client in [flags.client(), from_bytes.build().unwrap(), from_flags.build().unwrap()] {
        let mut events = client.subscribe(flag_sdk::Topic::Status);
        client.close().await.unwrap();
        assert_eq!([client.status().state, client.statuses()[0].state], [State::Stopped; 2]);
        assert_eq!(crate::number(&client, "a"), Some(1));
        let last = events.recv().await;
        assert!(matches!(last, Some(flag_sdk::Event::Status(it)) if it.state == State::Stopped));
        assert!(events.recv().await.is_none());
    }
    assert_eq!(other.status().state, State::Ready);
}
