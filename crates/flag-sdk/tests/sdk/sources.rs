use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use conformance::log::Log;
use conformance::server::PATIENCE;
use flag_sdk::flag_repo::MemoryRepository;
use flag_sdk::{
    Client, Error, ErrorKind, Event, HttpOptions, Reason, Repository, Source, State, TestFlags,
    Topic, Transport, Update, async_trait,
};
use serde_json::json;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;

use crate::{last_error, number, ready, sample, until, user, with_flags};

#[test]
fn the_first_source_with_a_flag_wins() {
    let moved = TestFlags::new().with("max-items", 1);
    let builder =
        Client::builder().source(&moved).source(sample("feat")).source(sample("growthbook"));
    let client = builder.build().unwrap();
    assert_eq!(
        (number(&client, "max-items"), client.pin(user()).get("max-items")),
        (Some(1), Some(1))
    );
    assert_eq!((client.all_flags(&user()).len(), client.catalog().len()), (5, 5));
    assert_eq!(client.catalog()[3].default_value, client.all_flags(&user())["max-items"].value);
    assert!(client.get::<String>("button-colour", &user()).is_some());
    moved.remove("max-items");
    assert_eq!(number(&client, "max-items"), Some(20));
}

#[test]
fn a_source_that_has_not_loaded_is_passed_over_and_gives_the_reason() {
    let empty = Source::repository(Arc::new(MemoryRepository::new()));
    let client = Client::builder().source(empty).source(sample("feat")).build().unwrap();
    assert_eq!((number(&client, "max-items"), client.status().state), (Some(20), State::NotReady));
    assert_eq!(client.details("absent", &user(), 0).reason, Reason::NotReady);
}

#[tokio::test]
async fn listeners_hear_several_sources_as_one() {
    let (first, second) = (TestFlags::new().with("a", 1), TestFlags::new().with("a", 2));
    let client = Client::builder().source(&first).source(&second).build().unwrap();
    let mut events = client.subscribe(Topic::Flags);
    let mut next = async || match events.recv().await {
        Some(Event::Flag(it)) => {
            format!("{:?} {} {}", it.kind, it.key, it.flags.evaluate(&it.key, &user()).value())
        }
        other => panic!("{other:?}"),
    };
    second.set("a", 3);
    second.set("b", 4);
    assert_eq!(next().await, "Added b 4");
    first.remove("a");
    assert_eq!(next().await, "Updated a 3");
}

#[test]
fn updates_can_be_caught_and_released() {
    let flags = TestFlags::new().with("a", 1);
    let client = Client::builder().source(Source::from(&flags).hold_updates()).build().unwrap();
    flags.set("a", 2);
    assert_eq!((number(&client, "a"), client.status().held), (Some(1), true));
    client.release();
    flags.set("a", 3);
    assert_eq!(number(&client, "a"), Some(2));
    client.hold_updates(false);
    assert_eq!(number(&client, "a"), Some(3));
}

#[tokio::test]
async fn a_watched_file_is_followed_through_bad_edits_and_replacement() {
    let folder = tempfile::tempdir().unwrap();
    let (path, next) = (folder.path().join("flags.json"), folder.path().join("next"));
    let open = || Client::builder().source(Source::file(&path).interval(Duration::from_millis(10)));
    let feature = |version, value| {
        format!(r#"[{{"id":"1","key":"a","type":"NUMBER","version":{version},"value":{value}}}]"#)
    };
    assert!(open().build().unwrap_err().to_string().contains("flags.json: "));

    std::fs::write(&path, feature(5, 1)).unwrap();
    let client = open().build().unwrap();
    assert_eq!(number(&client, "a"), Some(1));
    std::fs::write(&path, "[\n{").unwrap();
    until(&client, || last_error(&client).contains("flags.json: line 2")).await;
    assert_eq!((number(&client, "a"), client.status().state), (Some(1), State::Stale));

    std::fs::write(&next, feature(4, 2)).unwrap();
    std::fs::rename(&next, &path).unwrap();
    until(&client, || number(&client, "a") == Some(2)).await;
    assert_eq!(client.status().state, State::Ready);
    assert_eq!(open().cache_file(&path).build().unwrap_err().kind(), ErrorKind::Config);
}

enum Custom {
    Loads,
    GivesUp,
    Panics,
}

#[async_trait]
impl Transport for Custom {
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
        match self {
            Self::Loads => repository.apply(Update::document(r#"{"a": {"defaultValue": 1}}"#))?,
            Self::GivesUp => return Err(Error::new(ErrorKind::Refused, "no")),
            Self::Panics => panic!("a transport's own fault"),
        };
        pending().await
    }
}

#[tokio::test]
async fn a_transport_of_ones_own_fills_a_repository_of_ones_own() {
    let repository = Arc::new(MemoryRepository::new());
    let source = Source::transport(Custom::Loads).store_in(repository.clone());
    let client = ready(Client::builder().source(source)).await;
    assert_eq!((number(&client, "a"), repository.snapshot().len()), (Some(1), 1));
    assert_eq!(client.refresh().await.unwrap_err().kind(), ErrorKind::Config);
}

#[tokio::test]
async fn a_transport_that_gives_up_or_panics_fails_the_client() {
    for (transport, kind) in
        [(Custom::GivesUp, ErrorKind::Refused), (Custom::Panics, ErrorKind::Other)]
    {
        let client = Client::builder().source(Source::transport(transport)).build().unwrap();
        assert_eq!(client.wait_ready(PATIENCE).await.unwrap_err().kind(), kind);
        assert_eq!(client.status().state, State::Failed);
    }
}

#[test]
fn a_client_that_outlives_its_runtime_says_so() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let client =
        runtime.block_on(ready(Client::builder().source(Source::transport(Custom::Loads))));
    drop(runtime);
    assert_eq!((number(&client, "a"), client.status().state), (Some(1), State::Stopped));
}

#[test]
fn bad_settings_are_named_when_the_client_is_built() {
    let local = |key: &str| Source::growthbook(key).url("http://127.0.0.1:1");
    for (source, cause) in [
        (local("key"), "needs a tokio runtime"),
        (local(""), "key is empty or malformed"),
        (local("../admin"), "key is empty or malformed"),
        (local("a\r\nb"), "key is empty or malformed"),
        (local("key").url("localhost:1"), "must start with https://"),
        (local("key").url("http://me:pw@localhost"), "user name or password"),
        (local("key").additional_key("other"), "only FeatureHub"),
        (local("key").http(HttpOptions::new().header("x", "a\nb")), "\"x\" has an invalid value"),
        (local("key").http(HttpOptions::new().root_certificates("text")), "no PEM certificate"),
        (local("key").http(HttpOptions::new().proxy("http://")), "proxy's URL"),
        (Source::sentry("http://localhost/1"), "no valid key"),
        (Source::sentry("http://key@localhost/"), "no project"),
        (Source::bytes("[]").url("http://localhost"), "`url` does not apply"),
        (Source::bytes("{\n]"), "line 2"),
    ] {
        let error = Client::builder().source(source).build().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert!(Client::builder().build().is_err());
}

#[test]
fn a_subscriber_that_takes_only_events_hears_of_a_malformed_flag() {
    let (log, _guard) = Log::start();
    let writer = log.clone();
    let lines = tracing_subscriber::fmt().with_writer(move || writer.clone()).finish();
    let events_alone = lines.with(filter_fn(|metadata| metadata.is_event()));
    let document = json!({"features": {"switch": {"defaultValue": false, "rules": 5}}});
    tracing::subscriber::with_default(events_alone, || with_flags(document).build().unwrap());
    let warnings = log.warnings();
    assert!(warnings.len() == 1 && warnings[0].contains("switch"), "{warnings:?}");
}
