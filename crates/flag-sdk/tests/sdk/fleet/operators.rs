//! Redis as operators set it up.

use conformance::log::Log;
use conformance::relay::Relay;
use conformance::server::Authority;
use flag_sdk::sticky::RedisStore;

use super::*;

/// The rights that the manual gives for a user.
fn documented_rights(user: &str) -> &'static str {
    let manual = include_str!("../../../../../docs/redis.md");
    manual.lines().find(|line| line.starts_with(&format!("ACL SETUSER {user} "))).unwrap()
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_documented_rights_are_enough_also_with_sentinel() {
    let redis = RedisServer::start().unwrap();
    let sentinel = redis.sentinel().unwrap();
    let read_only = "ACL SETUSER viewer on >PASSWORD %R~* &* +@read +@pubsub +@connection +@transaction +time +eval_ro +evalsha_ro";
    for rights in
        ["reader", "writer", "sticky"].map(documented_rights).into_iter().chain([read_only])
    {
        assert_eq!(redis.run(rights).unwrap(), "+OK");
        let user = rights.split(' ').nth(2).unwrap();
        assert_eq!(
            sentinel
                .run(&documented_rights("USER").replace("USER on", &format!("{user} on")))
                .unwrap(),
            "+OK"
        );
    }
    sentinel.run("ACL SETUSER default -sentinel").unwrap();
    for (url, value) in
        [(redis.url(), 2), (sentinel.url().replace(":/", "+sentinel:/") + "/main", 4)]
    {
        let url = |user: &str| url.replace("//", &format!("//{user}:PASSWORD@"));
        let (writer, flags) = writer_at(value - 1, Format::Feat, &url("writer"));
        let readers = [reader(&url("reader")).await, reader(&url("viewer")).await];
        set(&flags, value, Format::Feat);
        for reader in &readers {
            sees(reader, value, State::Ready).await;
        }
        let sticky = crate::sticky::client(
            1,
            RedisStore::new(&url("sticky")).unwrap().expiry(Duration::from_secs(60)),
        );
        crate::sticky::variation(&sticky, "a").await;
        sticky.close().await.and(writer.close().await).unwrap();
        assert!(!redis.run("ACL LOG").unwrap().contains("flag-sdk:"));
        assert_eq!(
            (last_error(&writer), redis.run("EXISTS id||user-123").unwrap()),
            (String::new(), ":1".into())
        );
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_user_with_no_channels_is_warned_of_once_and_looks_every_second() {
    let ((log, _guard), redis) = (Log::start(), RedisServer::start().unwrap());
    redis.run("ACL SETUSER deaf on >pw ~* resetchannels +@all").unwrap();
    let link = Relay::to(redis.port).await.unwrap();
    let url = link.url().replace("//", "//deaf:pw@");
    let (writer, flags) = writer_at(1, Format::Feat, &url);
    writer.flush().await.unwrap();
    let reader = reader(&url).await;
    for value in 2..5 {
        set(&flags, value, Format::Feat);
        sees(&reader, value, State::Ready).await;
    }
    let warnings =
        ["may not publish", "may not subscribe"].map(|text| log.text().matches(text).count());
    assert_eq!((warnings, link.connections(), writer.status().fault), ([1, 1], 3, None));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_mistyped_primary_is_named() {
    let redis = RedisServer::start().unwrap();
    let sentinel = redis.sentinel().unwrap();
    let url = format!("redis+sentinel://app:pw@127.0.0.1:{},127.0.0.1:1/mian", sentinel.port);
    let reader = Client::builder().source(reading(&url)).build().unwrap();
    until(&reader, || last_error(&reader).contains("no primary named \"mian\"")).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_database_can_be_a_parameter_and_no_other_parameter_is_ignored() {
    let redis = RedisServer::start().unwrap();
    let sentinel = redis.sentinel().unwrap();
    let _writer = writer_at(1, Format::Feat, &(redis.url() + "/3"));
    for url in [redis.url(), sentinel.url().replace(":/", "+sentinel:/") + "/main"] {
        assert_eq!(number(&reader(&format!("{url}?db=3")).await, "a"), Some(1));
        assert!(
            Redis::new(&format!("{url}?timeout=3"))
                .unwrap_err()
                .to_string()
                .contains("\"timeout\"")
        );
        assert!(Redis::new(&format!("{url}/2?db=3")).is_err());
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_client_certificate_is_presented() {
    let authority = Authority::generate().unwrap();
    let (redis, port) = RedisServer::mutual(&authority).unwrap();
    let _writer = writer_at(1, Format::Feat, &redis.url());
    let anonymous = Redis::new(&format!("rediss://localhost:{port}"))
        .unwrap()
        .root_certificates(&*authority.pem);
    let known = anonymous.clone().client_certificate(&*authority.issued.0, &*authority.issued.1);
    assert_eq!(
        number(&ready(Client::builder().source(Source::redis(known, "shop"))).await, "a"),
        Some(1)
    );
    assert!(
        Client::builder()
            .source(Source::redis(anonymous, "shop"))
            .build()
            .unwrap()
            .refresh()
            .await
            .is_err()
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn sentinels_can_have_a_login_of_their_own() {
    let redis = RedisServer::start().unwrap();
    let sentinel = redis.sentinel().unwrap();
    let _writer = writer_at(1, Format::Feat, &redis.url());
    redis.run("ACL SETUSER app on >other ~* &* +@all").unwrap();
    sentinel.run("ACL SETUSER watcher on >p@ss+&word +@all").unwrap();
    sentinel.run("ACL SETUSER default >general").unwrap();
    let url = format!("redis+sentinel://app:other@127.0.0.1:{}/main", sentinel.port);
    for login in
        ["sentinel_username=watcher&sentinel_password=p%40ss+%26word", "sentinel_password=general"]
    {
        assert_eq!(number(&reader(&format!("{url}?{login}")).await, "a"), Some(1));
    }

    let wrong = reading(&format!("{url}?sentinel_password={SECRET}"));
    let error = Client::builder().source(wrong).build().unwrap().refresh().await.unwrap_err();
    assert!(error.to_string().contains("a sentinel") && !error.to_string().contains(SECRET));
    for refused in [
        format!("{url}?sentinel_username=watcher"),
        format!("{url}?sentinel_password=un&{SECRET}"),
        format!("{}?sentinel_password={SECRET}", redis.url()),
    ] {
        let error = Redis::new(&refused).unwrap_err().to_string();
        assert!(error.contains("sentinel_password") && !error.contains(SECRET), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_plain_url_that_reaches_a_cluster_is_followed() {
    let nodes = RedisServer::cluster().unwrap();
    for (node, value) in nodes.iter().zip(1..) {
        let (writer, _) = writer_at(value, Format::Feat, &node.url());
        writer.flush().await.unwrap();
        sees(&reader(&node.url()).await, value, State::Ready).await;
    }
}
