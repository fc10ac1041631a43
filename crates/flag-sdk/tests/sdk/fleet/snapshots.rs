//! A kill switch must arrive, and stay.

use flag_sdk::Topic;

use super::*;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_stale_writer_stores_newer_flags_without_confirming_them() {
    let (redis, format) = (RedisServer::start().unwrap(), Format::FeatureHub);
    let server = Server::start(format).await.unwrap();
    let source = server.source().interval(Duration::from_millis(50)).additional_key("gone*key");
    let (_writer, reader) = (writer(source, &redis.url()), reader(&redis.url()).await);
    server.set("a", 2);
    sees(&reader, 2, State::Stale).await;
}

fn show(repository: &MemoryRepository, format: Format, flags: &Flags) {
    repository.apply(Update::replacement(&flags.document(format).to_string())).unwrap();
}

/// Takes a snapshot while `a` is 1, between two times that it is 0. The last change also adds `b`.
async fn off_on_off(format: Format) -> (RedisServer, Client, Arc<MemoryRepository>, Client) {
    let (redis, repository, mut flags) =
        (RedisServer::start().unwrap(), Arc::new(MemoryRepository::new()), Flags::default());
    let writer = writer(Source::repository(repository.clone()), &redis.url());
    let reader = Client::builder().source(reading(&redis.url())).build().unwrap();
    for (step, value) in [0, 1, 0].into_iter().enumerate() {
        let adds_b = step == 2 && format == Format::FeatureHub;
        flags.change(&[("a", Some(value)), ("b", adds_b.then_some(7))]);
        show(&repository, format, &flags);
        sees(&reader, value, State::Ready).await;
        if step == 1 {
            redis.run("SAVE").unwrap();
        }
    }
    (redis, writer, repository, reader)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn no_reader_goes_back_to_a_snapshot_and_a_writer_mends_it() {
    let check = async |format, is_stale| {
        let (mut redis, _writer, repository, reader) = off_on_off(format).await;
        let (latest, mut changes) =
            (redis.field(KEY, "digest").unwrap(), reader.subscribe(Topic::Flags));
        if is_stale {
            interrupt(&repository);
        }
        redis.restart().unwrap();
        let mended = async {
            while redis.field(KEY, "digest").unwrap() != latest {
                reader.refresh().await.ok();
            }
        };
        tokio::time::timeout(Duration::from_secs(5), mended).await.unwrap();
        sees(&reader, 0, if is_stale { State::Stale } else { State::Ready }).await;
        assert!(changes.try_recv().is_none(), "{format} went back");
    };
    futures_util::future::join_all(
        Format::ALL.iter().flat_map(|&it| [check(it, false), check(it, true)]),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_snapshot_that_nobody_confirms_is_never_adopted_not_even_over_a_cache_file() {
    for &format in Format::ALL {
        let ((mut redis, writer, _, running), folder) =
            (off_on_off(format).await, tempfile::tempdir().unwrap());
        let (url, path) = (redis.url(), folder.path().join("cache"));
        let cached = || Client::builder().source(reading(&url)).cache_file(&path);
        ready(cached()).await.close().await.unwrap();
        let (file, mut changes) = (std::fs::read(&path).unwrap(), running.subscribe(Topic::Flags));
        writer.close().await.unwrap();
        redis.restart().unwrap();

        let restarted = ready(cached()).await;
        skip(45).await;
        for reader in [&running, &restarted] {
            assert_eq!(
                (number(reader, "a"), reader.status().state),
                (Some(0), State::Stale),
                "{format}"
            );
        }
        restarted.close().await.unwrap();
        assert!(changes.try_recv().is_none() && std::fs::read(&path).unwrap() == file, "{format}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_snapshot_does_not_replace_inherited_flags() {
    for &format in Format::ALL {
        let (mut redis, writer, _, parent) = off_on_off(format).await;
        parent.close().await.unwrap();
        writer.close().await.unwrap();
        redis.restart().unwrap();

        let child = Client::builder().source(reading(&redis.url())).inherit_flags(&parent);
        let child = child.build().unwrap();
        child.refresh().await.ok();
        assert_eq!(
            (number(&child, "a"), child.status().state),
            (Some(0), State::Stale),
            "{format}"
        );
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_short_job_has_published_when_it_ends() {
    let redis = RedisServer::start().unwrap();
    // Sentry's flags have no versions, and the last job stores flags that Redis has had before.
    for (serial, value) in [1, 2, 3, 1].into_iter().enumerate() {
        let (job, _) = writer_at(value, Format::Sentry, &redis.url());
        if serial % 2 == 0 { job.flush().await } else { job.close().await }.unwrap();
        assert_eq!(redis.field(KEY, "serial").unwrap(), (serial + 1).to_string());
    }
    let url = redis.url();
    drop(redis);
    assert!(writer_at(1, Format::Sentry, &url).0.close().await.is_err());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_snapshot_from_before_an_adoption_is_not_newer() {
    let (mut redis, format) = (RedisServer::start().unwrap(), Format::Feat);
    let ((first, _), reader) = (writer_at(9, format, &redis.url()), reader(&redis.url()).await);
    first.close().await.unwrap();
    move_back(&redis, 600);
    redis.run("SAVE").unwrap();
    let link = conformance::relay::Relay::to(redis.port).await.unwrap();
    let (adopting, repository) = writer_at(9, format, &link.url());
    adopting.flush().await.unwrap();
    redis.run(&format!("HSET {KEY} validUntil 1")).unwrap();
    set(&repository, 4, format);
    sees(&reader, 4, State::Ready).await;
    // The reader can hear of the change before the writer has read back what it stored.
    adopting.flush().await.unwrap();

    link.set(|link| link.broken = true);
    redis.restart().unwrap();
    while reader.refresh().await.is_err() {}
    assert_eq!((number(&reader, "a"), reader.status().state), (Some(4), State::Stale));
    link.set(|link| link.broken = false);
    sees(&reader, 4, State::Ready).await;
}
