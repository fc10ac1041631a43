//! The server after an outage, and after its source has ended.

use conformance::http::{ask, evaluate};
use conformance::server::{PATIENCE, Push, Reply, Route, Server};
use flag_sdk::Format;
use serde_json::{Value, json};

use crate::live::source;
use crate::run::Files;
use crate::served::Served;

const RECOVERED: &str = "up to date again";

async fn serve(vendor: &Server, more: &str) -> Served {
    let source = source(vendor, Format::FeatureHub);
    Served::start("set -f;", &format!("{source} --interval 0.1 {more}")).await
}

async fn value(server: &Served) -> Value {
    evaluate(server.at, Some("a"), json!({})).await.unwrap().json()["value"].take()
}

async fn has_flags(server: &Served) {
    tokio::time::timeout(PATIENCE, async { while value(server).await.is_null() {} }).await.unwrap();
}

#[tokio::test]
async fn a_source_that_has_ended_is_started_again() {
    let after_a_404 = async {
        let vendor = Server::start(Format::FeatureHub).await.unwrap();
        vendor.script(Route::Poll, Reply::status(404));
        let mut server = serve(&vendor, "--transport poll").await;
        if server.times_logged("starts again in 15s") == 0 {
            assert!(server.logs("starts again in 15s").await.contains("404"));
        }
        server.logs(RECOVERED).await;
        assert_eq!(value(&server).await, 1);
    };
    let after_a_236 = async {
        let vendor = Server::start(Format::FeatureHub).await.unwrap();
        let mut server = serve(&vendor, "--transport poll").await;
        has_flags(&server).await;
        let last = vendor.flags().document(Format::FeatureHub).to_string();
        vendor.script(Route::Poll, Reply::usual().body(last).with_status(236));
        server.logs("starts again in 15s").await;
        vendor.set("a", 2);
        let health = ask(server.at, "GET /health", &[], "").await.unwrap().json();
        assert_eq!((value(&server).await, &health["state"]), (json!(1), &json!("stale")));
        server.logs(RECOVERED).await;
        assert_eq!(value(&server).await, 2);
    };
    tokio::join!(after_a_404, after_a_236);
}

#[tokio::test]
async fn the_log_tells_of_a_sources_recovery_and_not_of_its_start() {
    let vendor = Server::start(Format::FeatureHub).await.unwrap();
    let mut server = serve(&vendor, "--transport poll").await;
    has_flags(&server).await;
    for _ in 0..2 {
        vendor.script(Route::Poll, Reply::status(500));
        server.logs("500").await;
        assert!(server.logs(RECOVERED).await.contains("featurehub"));
    }
    assert_eq!(server.times_logged("up to date"), 2);
}

#[tokio::test]
async fn the_log_tells_of_each_outage_of_the_stream_and_of_its_end() {
    let vendor = Server::start(Format::FeatureHub).await.unwrap();
    let mut server = serve(&vendor, "").await;
    for _ in 0..2 {
        vendor.always(Route::Stream, Reply::status(500));
        vendor.request(Route::Stream, 0).await.unwrap();
        vendor.push(&Push::Drop);
        server.logs("answered 500").await;
        vendor.always(Route::Stream, Reply::usual());
        server.logs("the stream works again").await;
    }
}

#[tokio::test]
async fn the_log_tells_of_files_that_work_again() {
    let (vendor, files) = (Server::start(Format::FeatureHub).await.unwrap(), Files::new());
    let (overrides, cache) = (files.write("overrides", "{}"), files.path("cache"));
    let mut server = serve(&vendor, &format!("--overrides {overrides} --cache {cache}")).await;
    files.write("overrides", "{");
    server.logs("stay as they were").await;
    files.write("overrides", "{}");
    server.logs("the overrides can be read again").await;

    for value in [2, 3] {
        std::fs::remove_file(&cache).unwrap();
        std::fs::create_dir(&cache).unwrap();
        vendor.set("a", value);
        server.logs("cannot write the cache file").await;
        std::fs::remove_dir(&cache).unwrap();
        server.logs("can be written again").await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_log_tells_of_a_redis_that_takes_the_flags_again() {
    let redis = conformance::redis::RedisServer::start().unwrap();
    let mut server =
        Served::start("", &format!("samples/growthbook.json --to-redis {}", redis.url())).await;
    redis.until("CONFIG SET min-replicas-to-write 1", "OK").unwrap();
    if server.times_logged("cannot publish") == 0 {
        server.logs("cannot publish").await;
    }
    redis.until("CONFIG SET min-replicas-to-write 0", "OK").unwrap();
    server.logs("published again").await;
}
