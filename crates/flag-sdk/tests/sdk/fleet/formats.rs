//! What each release's writer has stored must open for as long as the project lives.

use std::collections::BTreeMap;

use super::*;

fn load(redis: &RedisServer, sample: &str) -> BTreeMap<String, String> {
    let fields: BTreeMap<String, String> = serde_json::from_str(sample).unwrap();
    for (name, value) in &fields {
        assert_eq!(redis.run(&format!("HSET {KEY} {name} '{value}'")).unwrap(), ":1");
    }
    fields
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn stored_flags_open_and_a_writer_goes_on_from_them_with_all_their_fields() {
    for sample in
        [include_str!("stored-without-source.json"), include_str!("stored-with-source.json")]
    {
        let redis = RedisServer::start().unwrap();
        let fields = load(&redis, sample);
        let reader = reader(&redis.url()).await;
        assert_eq!(number(&reader, "a"), Some(1));
        let _writer = writer_at(2, Format::GrowthBook, &redis.url());
        sees(&reader, 2, State::Ready).await;
        assert_eq!(
            [redis.field(KEY, "lineage").unwrap(), redis.field(KEY, "serial").unwrap()],
            [&*fields["lineage"], "2"]
        );
        assert!(fields.keys().all(|name| !redis.field(KEY, name).unwrap().is_empty()));
    }
}

#[tokio::test]
async fn a_readers_cache_file_that_names_no_redis_opens() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cache");
    std::fs::write(&path, include_str!("cache-without-redis.json")).unwrap();
    let reader =
        Client::builder().source(reading("redis://127.0.0.1:1")).cache_file(path).build().unwrap();
    assert!(number(&reader, "a") == Some(1) && last_error(&reader).contains("another source's"));
}
