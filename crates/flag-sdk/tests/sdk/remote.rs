//! Many users of a server that evaluates.

use std::time::Duration;

use conformance::log::Log;
use conformance::server::{Route, SECRET, Server, quick};
use flag_sdk::{Client, Context, Format, Mode, Reason, Source};

use crate::{number, ready, until, user};

fn source(server: &Server, format: Format) -> Source {
    match format {
        Format::GrowthBook => server.source().remote_evaluation(),
        _ => Source::featurehub(server.url(), format!("env/{SECRET}")).http(quick()),
    }
    .context(seat(0))
}

fn seat(seat: u8) -> Context {
    user().with("seat", seat)
}

#[tokio::test]
async fn each_user_gets_their_own_flags_from_one_request_until_the_stream_has_news() {
    for format in [Format::GrowthBook, Format::FeatureHub] {
        let server = Server::start(format).await.unwrap();
        let client =
            ready(Client::builder().source(source(&server, format).mode(Mode::Stream))).await;
        client.refresh().await.unwrap();
        let before = server.requests(Route::Poll).len();
        let all =
            futures_util::future::join_all([1, 2, 1, 1].map(|n| client.for_user(seat(n)))).await;
        assert_eq!(Vec::from_iter(all.iter().map(|it| it.get_or("seat", 0))), [1, 2, 1, 1]);
        client.for_user(seat(2)).await;
        assert_eq!(server.requests(Route::Poll).len(), before + 2);

        server.set("a", 2);
        until(&client, || number(&client, "a") == Some(2)).await;
        assert_eq!(client.for_user(seat(1)).await.get("a"), Some(2));
    }
}

#[tokio::test]
async fn flags_expire_and_an_outage_never_gives_another_users() {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let source = source(&server, Format::GrowthBook).mode(Mode::Poll).user_cache(1, Duration::ZERO);
    let client = ready(Client::builder().source(source)).await;
    for n in 1..4 {
        server.set("a", n.into());
        assert_eq!(client.for_user(seat(3)).await.get("a"), Some(n));
        client.for_user(seat(n)).await;
    }
    server.set_down(true);
    let (known, forgotten) = (client.for_user(seat(3)).await, client.for_user(seat(1)).await);
    assert_eq!((known.get("seat"), known.load_error().is_some()), (Some(3), true));
    assert_eq!(forgotten.details("seat", 9).reason, Reason::NotReady);
}

#[tokio::test]
async fn an_ignored_context_is_warned_of_once() {
    let ((log, _guard), server) = (Log::start(), Server::start(Format::GrowthBook).await.unwrap());
    let client = ready(Client::builder().source(source(&server, Format::GrowthBook))).await;
    client.for_user(seat(5)).await.is_on("a");
    for (n, warnings) in [(0, 0), (1, 1), (2, 1)] {
        client.is_on("a", &seat(n));
        assert_eq!(log.text().matches("context is ignored").count(), warnings);
    }
}
