//! Our own client behind relays that are stale or that lag.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use conformance::relay::Relay as Link;
use conformance::server::{Flags, Server as Origin};
use flag_sdk::{
    Client, Context, Error, ErrorKind, Format, MemoryRepository, Mode, Report, Repository, State,
    Update,
};
use flag_server::Environment;

use super::{KEY, STREAMING, poll, reaches, relay, source_behind};
use crate::client_of;

fn every_way() -> impl Iterator<Item = (Format, Mode)> {
    let streamed = STREAMING.into_iter().flat_map(|it| [(it, Mode::Auto), (it, Mode::Stream)]);
    Format::ALL.iter().map(|format| (*format, Mode::Poll)).chain(streamed)
}

/// A client that hears of changes by its stream alone, unless it has none.
fn client_behind(port: u16, format: Format, mode: Mode) -> Client {
    let mut source = source_behind(port, format, mode);
    if mode == Mode::Poll {
        source = source.interval(Duration::from_millis(10));
    }
    Client::builder().source(source).build().unwrap()
}

fn document(format: Format, version: u64, value: u64) -> String {
    let flags = Flags { revision: version, values: [("a".to_owned(), (value, version))].into() };
    flags.document(format).to_string()
}

/// A relay whose source the test plays, and its port.
async fn relay_of(format: Format, update: Update<'_>) -> (Arc<MemoryRepository>, u16) {
    let repository = Arc::new(MemoryRepository::new());
    repository.apply(update).unwrap();
    let at = relay(Environment::new(client_of(&repository))).await;
    assert_eq!(poll(at, format, KEY, &[]).await.status, 200);
    (repository, at.port())
}

fn lose_source(repository: &MemoryRepository) {
    repository.report(Report::Interrupted(Error::new(ErrorKind::Network, "it is down")));
}

#[tokio::test]
async fn it_is_stale_for_as_long_as_the_relays_source_is() {
    for (format, mode) in every_way() {
        let origin = Origin::start(format).await.unwrap();
        let source = origin.source().interval(Duration::from_millis(20));
        let relayed = Client::builder().source(source).build().unwrap();
        reaches(&relayed, "a", 1, State::Ready).await;
        let port = relay(Environment::new(relayed)).await.port();
        let early = client_behind(port, format, mode);
        reaches(&early, "a", 1, State::Ready).await;

        origin.set_down(true);
        reaches(&early, "a", 1, State::Stale).await;
        let late = client_behind(port, format, mode);
        reaches(&late, "a", 1, State::Stale).await;
        assert!(
            late.status().last_error.unwrap().to_string().contains("relay"),
            "{format} {mode:?}"
        );

        origin.set_down(false);
        reaches(&late, "a", 1, State::Ready).await;
        origin.set("a", 2);
        for client in [&early, &late] {
            reaches(client, "a", 2, State::Ready).await;
        }
    }
}

#[tokio::test]
async fn a_change_that_comes_while_the_relay_is_stale_arrives_too() {
    for (format, mode) in every_way() {
        let cached = document(format, 1, 1);
        let (repository, port) = relay_of(format, Update::cached(&cached, SystemTime::now())).await;
        let client = client_behind(port, format, mode);
        reaches(&client, "a", 1, State::Stale).await;
        let newer = document(format, 2, 2);
        let mut update = Update::document(&newer);
        update.standing = flag_sdk::flag_repo::Standing::Unproven;
        repository.apply(update).unwrap();
        reaches(&client, "a", 2, State::Stale).await;
    }
}

#[tokio::test]
async fn a_relay_that_lags_does_not_undo_a_kill_switch() {
    // The switch comes with a new version or with none, and the relay that lags knows so or not.
    for (version, knows) in [(2, false), (2, true), (1, false), (1, true)] {
        for (format, mode) in every_way() {
            let on = document(format, 1, 1);
            let (lagging, lagging_port) = relay_of(format, Update::document(&on)).await;
            let (current, current_port) = relay_of(format, Update::document(&on)).await;
            let balancer = Link::to(current_port).await.unwrap();
            let client = client_behind(balancer.port, format, mode);
            reaches(&client, "a", 1, State::Ready).await;
            current.apply(Update::replacement(&document(format, version, 0))).unwrap();
            reaches(&client, "a", 0, State::Ready).await;
            let updates = client.status().updates;

            lagging.report(Report::Confirmed);
            if knows {
                lose_source(&lagging);
            }
            balancer.switch_to(lagging_port).await;
            // An error of the switch itself is over by the time a refresh has had an answer.
            while client.refresh().await.is_err() {}
            reaches(&client, "a", 0, State::Stale).await;
            assert_eq!(client.status().updates, updates, "{format} {mode:?} {version} {knows}");

            lagging.apply(Update::replacement(&document(format, version, 0))).unwrap();
            reaches(&client, "a", 0, State::Ready).await;
        }
    }
}

#[tokio::test]
async fn a_kill_switch_that_only_a_stale_relay_has_arrives() {
    for &format in Format::ALL {
        let on = document(format, 1, 1);
        let (lagging, lagging_port) = relay_of(format, Update::document(&on)).await;
        let (current, current_port) = relay_of(format, Update::document(&on)).await;
        current.apply(Update::replacement(&document(format, 1, 0))).unwrap();
        poll(([127, 0, 0, 1], current_port).into(), format, KEY, &[]).await;
        lose_source(&current);
        lagging.report(Report::Confirmed);

        let balancer = Link::to(lagging_port).await.unwrap();
        let client = client_behind(balancer.port, format, Mode::Poll);
        reaches(&client, "a", 1, State::Ready).await;
        balancer.switch_to(current_port).await;
        reaches(&client, "a", 0, State::Stale).await;
    }
}

/// A relay that serves FeatureHub under two keys, or that evaluates GrowthBook's flags for a token.
async fn special_relay(document: &str) -> (Arc<MemoryRepository>, u16) {
    let repository = crate::holding(document);
    let environment = Environment::new(client_of(&repository)).relay("second*key");
    let at = relay(environment.tokens(["token"])).await;
    assert_eq!(poll(at, repository.snapshot().format(), KEY, &[]).await.status, 200);
    (repository, at.port())
}

fn special_client(port: u16, format: Format) -> Client {
    let source = match format {
        Format::FeatureHub => source_behind(port, format, Mode::Poll)
            .additional_key("second*key")
            .interval(Duration::from_millis(10)),
        _ => flag_sdk::Source::growthbook("token")
            .url(format!("http://127.0.0.1:{port}"))
            .http(conformance::server::quick())
            .remote_evaluation()
            .context(Context::default()),
    };
    Client::builder().source(source).build().unwrap()
}

#[tokio::test]
async fn with_several_keys_or_remote_evaluation_a_relay_that_lags_changes_nothing() {
    let (hub, book) = (Format::FeatureHub, Format::GrowthBook);
    // FeatureHub's switch has no new version. GrowthBook's has, and the relay that lags starts later.
    let hub_lagging = special_relay(&document(hub, 1, 1)).await.1;
    let (repository, hub_current) = special_relay(&document(hub, 1, 1)).await;
    repository.apply(Update::replacement(&document(hub, 1, 0))).unwrap();
    let book_current = special_relay(&document(book, 2, 0)).await.1;
    let book_lagging = special_relay(&document(book, 1, 1)).await.1;

    for (format, current, lagging) in
        [(book, book_current, book_lagging), (hub, hub_current, hub_lagging)]
    {
        let balancer = Link::to(current).await.unwrap();
        let client = special_client(balancer.port, format);
        reaches(&client, "a", 0, State::Ready).await;
        balancer.switch_to(lagging).await;
        while client.refresh().await.is_err() {}
        reaches(&client, "a", 0, State::Stale).await;
    }
}

#[tokio::test]
async fn a_change_under_one_key_does_not_vouch_for_the_old_flags_of_another() {
    let format = Format::FeatureHub;
    let replica = async || {
        let repositories = [crate::holding(&document(format, 1, 1)), crate::holding("[]")];
        let first = Environment::named("first", client_of(&repositories[0])).relay(KEY);
        let second = Environment::named("second", client_of(&repositories[1])).relay("second*key");
        let at = crate::start(flag_server::Server::with_environments([first, second])).await;
        poll(at, format, KEY, &[]).await;
        (repositories, at)
    };
    let (([_, lagging_second], lagging), ([first, second], current)) =
        (replica().await, replica().await);
    let balancer = Link::to(current.port()).await.unwrap();
    let client = special_client(balancer.port, format);
    first.apply(Update::replacement(&document(format, 1, 0))).unwrap();
    reaches(&client, "a", 0, State::Ready).await;

    let other = r#"[{"id": "b", "key": "b", "version": 1, "type": "NUMBER", "value": 5}]"#;
    second.apply(Update::document(other)).unwrap();
    reaches(&client, "b", 5, State::Ready).await;
    lagging_second.apply(Update::document(other)).unwrap();
    balancer.switch_to(lagging.port()).await;
    reaches(&client, "a", 0, State::Stale).await;
    while client.refresh().await.is_err() {}
    reaches(&client, "a", 0, State::Stale).await;

    // A higher version is taken, and vouches for nothing but its own feature.
    let newer = r#"[{"id": "b", "key": "b", "version": 2, "type": "NUMBER", "value": 6}]"#;
    lagging_second.apply(Update::document(newer)).unwrap();
    client.refresh().await.unwrap();
    assert_eq!(client.get("a", &Context::default()), Some(0));
    reaches(&client, "b", 6, State::Stale).await;
}

#[tokio::test]
async fn with_several_keys_or_remote_evaluation_it_is_stale_too() {
    for format in [Format::FeatureHub, Format::GrowthBook] {
        let (repository, port) = special_relay(&document(format, 1, 1)).await;
        let client = special_client(port, format);
        reaches(&client, "a", 1, State::Ready).await;
        lose_source(&repository);
        reaches(&client, "a", 1, State::Stale).await;
        repository.apply(Update::document(&document(format, 2, 2))).unwrap();
        reaches(&client, "a", 2, State::Ready).await;
    }
}
