//! A client that starts with another's flags, as in the child of a fork. The Python package's tests
//! do it with real forks.

use std::time::Duration;

use conformance::server::{Reply, Route, Server};
use flag_sdk::{Client, ClientBuilder, Format, Mode, Provenance, Source, State};

use crate::{last_error, number, ready, sees, until};

fn polling(server: &Server) -> Source {
    server.source().mode(Mode::Poll).interval(Duration::from_millis(20))
}

fn following(server: &Server) -> ClientBuilder {
    Client::builder().source(polling(server))
}

#[tokio::test]
async fn the_flags_are_there_at_once_and_stale_until_the_source_answers() {
    for &format in Format::ALL {
        let server = Server::start(format).await.unwrap();
        server.set("a", 2);
        let parent = ready(following(&server)).await;
        parent.close().await.unwrap();
        server.set_down(true);

        let child = following(&server).inherit_flags(&parent).build().unwrap();
        let status = child.status();
        assert_eq!((number(&child, "a"), status.state), (Some(2), State::Stale), "{format}");
        assert_eq!(status.last_update, parent.status().last_update, "{format}");

        server.set("a", 3);
        server.set_down(false);
        sees(&child, 3, State::Ready).await;
    }
}

#[tokio::test]
async fn a_replica_that_lags_does_not_undo_what_the_parent_has_seen() {
    for format in [Format::GrowthBook, Format::FeatureHub, Format::Feat] {
        let server = Server::start(format).await.unwrap();
        let before = server.flags();
        server.set("a", 2);
        let parent = ready(following(&server)).await;
        server.restore(before);

        let child = following(&server).inherit_flags(&parent).build().unwrap();
        until(&child, || last_error(&child).contains("version")).await;
        assert_eq!((number(&child, "a"), child.status().state), (Some(2), State::Stale));
    }
}

#[tokio::test]
async fn cached_flags_stay_cached_ones_and_a_fallback_stays_a_fallback() {
    let server = Server::start(Format::Feat).await.unwrap();
    let folder = tempfile::tempdir().unwrap();
    let cache = folder.path().join("flags.cache");
    ready(following(&server).cache_file(&cache)).await.close().await.unwrap();
    server.set_down(true);

    let parent = following(&server).cache_file(&cache).build().unwrap();
    let child = following(&server).inherit_flags(&parent).build().unwrap();
    assert_eq!((number(&child, "a"), child.status().provenance), (Some(1), Provenance::Cache));

    let document = server.flags().document(Format::Feat).to_string();
    let with_fallback = || Client::builder().source(polling(&server).fallback(&*document));
    let parent = with_fallback().build().unwrap();
    let child = with_fallback().inherit_flags(&parent).build().unwrap();
    assert_eq!((number(&child, "a"), child.status().provenance), (Some(1), Provenance::Fallback));
}

#[tokio::test]
async fn another_source_inherits_nothing() {
    let server = Server::start(Format::Feat).await.unwrap();
    let other = Server::start(Format::Feat).await.unwrap();
    other.set_down(true);
    let parent = ready(following(&server)).await;
    let child = following(&other).inherit_flags(&parent).build().unwrap();
    assert_eq!(number(&child, "a"), None);
}

#[tokio::test]
async fn a_gateways_404_does_not_end_a_featurehub_source_that_has_inherited_flags() {
    let server = Server::start(Format::FeatureHub).await.unwrap();
    let parent = ready(following(&server)).await;
    parent.close().await.unwrap();
    server.script(Route::Poll, Reply::status(404));
    server.set("a", 2);

    let child = following(&server).inherit_flags(&parent).build().unwrap();
    until(&child, || last_error(&child).contains("404")).await;
    assert_ne!(child.status().state, State::Failed);
    sees(&child, 2, State::Ready).await;
}
