//! `flagctl serve --relay`.

use conformance::server::{SECRET, Server as Origin};
use flag_sdk::Format;
use serde_json::Value;

use crate::run::run;
use crate::served::Served;

/// The flag `a` as `flagctl eval` reads it from a live source.
async fn read_a(format: Format, url: String, key: String) -> Value {
    let words = format!("eval --json --format {format} --url {url} --key {key}");
    let printed = tokio::task::spawn_blocking(move || run(&words)).await.unwrap();
    printed.out.parse::<Value>().expect(&printed.err)["a"]["value"].take()
}

#[tokio::test]
async fn a_client_changes_only_its_url_and_the_key_is_in_no_log() {
    for &format in Format::ALL {
        let origin = Origin::start(format).await.unwrap();
        let words =
            format!("--relay --format {format} --url {} --key '{}'", origin.url(), origin.key());
        let mut served = Served::start("", &words).await;
        let url = origin.url().replace(&origin.origin()["http://".len()..], &served.at.to_string());
        assert_eq!(read_a(format, url, origin.key()).await, 1, "{format}");
        served.reload().await;
        assert_eq!(served.times_logged(SECRET), 0);
    }
}

#[test]
fn settings_that_a_relay_cannot_honour_are_refused() {
    let file = "samples/growthbook.json --relay";
    let hub = "--relay --format featurehub --url http://127.0.0.1:1";
    for (words, cause) in [
        (file.to_owned(), "needs --relay-key"),
        ("--relay --from-redis redis://127.0.0.1:1".to_owned(), "needs --relay-key"),
        ("samples/growthbook.json --relay-key s3cr3t".to_owned(), "needs --relay"),
        (
            format!("{file} --relay-key s3cr3t --overrides samples/sentry.json"),
            "--overrides cannot",
        ),
        (format!("{file} --relay-key s3cr3t --token s3cr3t"), "would open the rules"),
        (format!("{file} --relay-key s3cr3t --page-token s3cr3t"), "the page's token"),
        ("samples/featurehub.json --relay --relay-key s3cr3t".to_owned(), "needs a *"),
        (format!("{hub} --key a/s3cr3t"), "for one user"),
        (format!("{hub} --key a/s3cr3t* --key b/s3cr3t*"), "several keys"),
    ] {
        let ran = run(&format!("serve --listen 127.0.0.1:0 {words}"));
        ran.assert_refused(cause);
        assert!(!ran.err.contains(SECRET), "{ran:?}");
    }
}
