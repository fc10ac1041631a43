use std::fs;
use std::path::PathBuf;
use std::time::{Duration, UNIX_EPOCH};

use conformance::server::{Reply, Route, SECRET, Server, quick};
use flag_sdk::{Client, ClientBuilder, Format, Mode, Source, State};
use tempfile::TempDir;

use crate::{last_error, number, ready, until, user};

struct Setup {
    server: Server,
    path: PathBuf,
    _folder: TempDir,
}

impl Setup {
    async fn new(format: Format) -> Self {
        let (server, _folder) = (Server::start(format).await.unwrap(), TempDir::new().unwrap());
        Self { server, path: _folder.path().join("new/flags.cache"), _folder }
    }

    fn builder(&self, source: Source) -> ClientBuilder {
        Client::builder().source(source).cache_file(&self.path)
    }

    async fn fill(&self, source: Source) -> String {
        ready(self.builder(source)).await.close().await.unwrap();
        fs::read_to_string(&self.path).unwrap()
    }
}

#[tokio::test]
async fn a_start_during_an_outage_serves_the_last_streamed_flags_as_stale() {
    for &format in Format::ALL {
        let it = Setup::new(format).await;
        let mode = if format == Format::Sentry { Mode::Poll } else { Mode::Stream };
        let source = || it.server.source().mode(mode).interval(Duration::from_millis(10));
        let first = ready(it.builder(source())).await;
        it.server.set("b", 2);
        until(&first, || number(&first, "b") == Some(2)).await;
        drop(first);
        assert!(!fs::read_to_string(&it.path).unwrap().contains(SECRET));
        #[cfg(unix)]
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(&it.path.metadata().unwrap()) & 0o777,
            0o600
        );

        it.server.set_down(true);
        let second = ready(it.builder(source())).await;
        assert_eq!((number(&second, "b"), second.status().state), (Some(2), State::Stale));
        it.server.set_down(false);
        until(&second, || second.status().state == State::Ready).await;
    }
}

#[tokio::test]
async fn wait_ready_prefers_fresh_flags_to_cached_ones() {
    let it = Setup::new(Format::Feat).await;
    it.fill(it.server.source()).await;
    it.server.set("a", 2);
    assert_eq!(number(&ready(it.builder(it.server.source())).await, "a"), Some(2));
}

#[tokio::test]
async fn a_damaged_or_foreign_file_is_reported_ignored_and_replaced() {
    let it = Setup::new(Format::GrowthBook).await;
    let good = it.fill(it.server.source()).await;
    for (content, cause) in [
        (String::new(), "damaged"),
        (good[..good.len() - 9].to_owned(), "damaged"),
        (good.replace(r#""defaultValue":1"#, r#""defaultValue":9"#), "checksum"),
        (good.replace(r#""flagSdkCache":1"#, r#""flagSdkCache":99"#), "version 99"),
        (good.replace(r#""source":""#, r#""source":"0"#), "another source"),
    ] {
        fs::write(&it.path, content).unwrap();
        let client = it.builder(it.server.source()).build().unwrap();
        let error = last_error(&client);
        assert!(error.contains("flags.cache") && error.contains(cause), "{error}");
        assert_eq!(number(&client, "a"), None);
        until(&client, || client.status().state == State::Ready).await;
        drop(client);
        assert_eq!(number(&it.builder(it.server.source()).build().unwrap(), "a"), Some(1));
    }
    let other = it.builder(Source::growthbook("other").url(it.server.url()).http(quick()));
    assert_eq!(number(&other.build().unwrap(), "a"), None);
}

#[tokio::test]
async fn an_encrypted_payload_stays_encrypted() {
    let it = Setup::new(Format::GrowthBook).await;
    let payload = r#" {"encryptedFeatures": "AgICAgICAgICAgICAgICAg==.QEJPqTFKsN519K1xUYy++7Gjr0rLVcBgeSJK4Po4Gk4="} "#;
    it.server.script(Route::Poll, Reply::usual().body(payload));
    let key = "AQEBAQEBAQEBAQEBAQEBAQ==";
    let source = || it.server.source().mode(Mode::Poll).decryption_key(key);
    let file = it.fill(source()).await;
    assert!(!file.contains("hidden") && !file.contains(key), "{file}");
    assert_eq!(number(&it.builder(source()).build().unwrap(), "hidden"), Some(7));
}

#[tokio::test]
async fn one_users_evaluated_flags_are_not_served_to_another() {
    let it = Setup::new(Format::GrowthBook).await;
    let source =
        |seat: u8| it.server.source().remote_evaluation().context(user().with("seat", seat));
    let client = ready(it.builder(source(1))).await;
    client.set_context(&user().with("seat", 2)).await.unwrap();
    client.close().await.unwrap();
    let cached = |seat| number(&it.builder(source(seat)).build().unwrap(), "seat");
    assert_eq!([cached(1), cached(2)], [Some(1), None]);
}

#[tokio::test]
async fn a_file_that_cannot_be_written_costs_only_the_cache() {
    let it = Setup::new(Format::Feat).await;
    fs::create_dir_all(&it.path).unwrap();
    let client = ready(it.builder(it.server.source())).await;
    assert!(client.flush().await.unwrap_err().to_string().contains("cannot write the cache file"));
    assert_eq!((number(&client, "a"), client.status().state), (Some(1), State::Ready));
}

/// This file is what version 1 writes. It must open for as long as the project lives.
#[tokio::test]
async fn version_1_opens() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("flags.cache");
    fs::write(&path, include_str!("cache-version-1.json")).unwrap();
    let source = Source::featurehub("http://127.0.0.1:1", "env/abc*123");
    let client = Client::builder().source(source).cache_file(path).build().unwrap();
    assert_eq!(number(&client, "a"), Some(7), "{}", last_error(&client));
    assert_eq!(client.status().last_update, Some(UNIX_EPOCH + Duration::from_secs(1_800_000_000)));
}

#[tokio::test]
async fn a_write_that_failed_is_tried_again() {
    let it = Setup::new(Format::Feat).await;
    fs::create_dir_all(&it.path).unwrap();
    let client = ready(it.builder(it.server.source())).await;
    until(&client, || last_error(&client).contains("cannot write")).await;
    fs::remove_dir(&it.path).unwrap();
    let written = async {
        while !it.path.exists() {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(conformance::server::PATIENCE, written).await.unwrap();
}

/// Delivers its document, if it has one.
struct Custom(Option<&'static str>);

#[flag_sdk::async_trait]
impl flag_sdk::Transport for Custom {
    async fn run(
        &self,
        to: std::sync::Arc<dyn flag_sdk::Repository>,
    ) -> Result<(), flag_sdk::Error> {
        if let Some(document) = self.0 {
            to.apply(flag_sdk::Update::document(document))?;
        }
        std::future::pending().await
    }
}

#[tokio::test]
async fn a_cache_that_can_be_another_sources_is_warned_of() {
    let it = Setup::new(Format::GrowthBook).await;
    let document = Some(r#"{"a": {"defaultValue": 7}}"#);
    it.fill(Source::transport(Custom(document))).await;
    let other = it.builder(Source::transport(Custom(None))).build().unwrap();
    assert!(last_error(&other).contains("`cache_id`"), "{:?}", other.status());

    it.fill(Source::transport(Custom(document)).cache_id("one")).await;
    let open = |id| it.builder(Source::transport(Custom(None)).cache_id(id)).build().unwrap();
    assert_eq!((number(&open("one"), "a"), last_error(&open("one"))), (Some(7), String::new()));
    assert_eq!(number(&open("two"), "a"), None);
}
