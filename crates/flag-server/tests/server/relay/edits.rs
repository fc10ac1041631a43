//! A file that a person edits, with no care for its versions.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use conformance::relay::Relay as Link;
use conformance::server::Flags;
use flag_sdk::{Client, Format, Mode, Source, State};
use flag_server::{Environment, Handle, Server};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{KEY, STREAMING, poll, reaches, sample, source_behind, subscribe};

struct EditedRelay {
    path: PathBuf,
    client: Client,
    at: SocketAddr,
    handle: Handle,
}

fn server_of(client: &Client, path: &Path) -> Server {
    Server::with_environments([Environment::new(client.clone()).edited_file(path).relay(KEY)])
}

impl EditedRelay {
    async fn start(folder: &TempDir, document: &str) -> Self {
        let path = folder.path().join("flags.json");
        std::fs::write(&path, document).unwrap();
        let client = Client::builder().source(Source::file(&path)).build().unwrap();
        let server = server_of(&client, &path);
        let handle = server.handle();
        Self { path, client, at: crate::start(server).await, handle }
    }

    async fn edit(&self, document: &str) {
        std::fs::write(&self.path, document).unwrap();
        self.client.refresh().await.unwrap();
    }

    async fn member(&self, format: Format, pointer: &str) -> Value {
        poll(self.at, format, KEY, &[]).await.json().pointer(pointer).cloned().unwrap()
    }
}

/// The sample with another default for `max-items`, and the same versions.
fn with_max_items(format: Format, value: u64) -> String {
    let text = sample(format).parse::<Value>().unwrap().to_string();
    text.replace(":20,", &format!(":{value},")).replace(":20}", &format!(":{value}}}"))
}

#[tokio::test]
async fn each_edit_of_a_growthbook_file_has_a_later_date_of_the_same_instant() {
    let folder = TempDir::new().unwrap();
    let date = async |relay: &EditedRelay| {
        relay.member(Format::GrowthBook, "/dateUpdated").await.as_str().unwrap().to_owned()
    };
    let relay = EditedRelay::start(&folder, &sample(Format::GrowthBook)).await;
    let mut dates = vec![date(&relay).await];
    relay.edit(&with_max_items(Format::GrowthBook, 1)).await;
    dates.push(date(&relay).await);
    relay.edit(&sample(Format::GrowthBook).replace("2026-03", "2025-03")).await;
    dates.push(date(&relay).await);
    assert!(dates.is_sorted_by(|earlier, later| earlier < later), "{dates:?}");
    assert!(dates.iter().all(|date| date.starts_with("2026-03-02T09:30:00.000")), "{dates:?}");
}

#[tokio::test]
async fn a_feat_files_version_is_raised_only_if_the_edit_did_not_raise_it() {
    let folder = TempDir::new().unwrap();
    let relay = EditedRelay::start(&folder, &sample(Format::Feat)).await;
    let mut versions = vec![relay.member(Format::Feat, "/version").await.as_u64()];
    for (value, version) in [(1, 43), (2, 43), (3, 44), (4, 7)] {
        let document = with_max_items(Format::Feat, value);
        relay.edit(&document.replace(r#""version":42"#, &format!(r#""version":{version}"#))).await;
        versions.push(relay.member(Format::Feat, "/version").await.as_u64());
    }
    assert_eq!(versions[..2], [Some(42), Some(43)]);
    assert!(versions.is_sorted_by(|earlier, later| earlier < later), "{versions:?}");
}

/// SDKs can hold a raised version from the relay's last run, so a new value needs one too.
#[tokio::test]
async fn a_featurehub_version_is_raised_for_each_edit_of_its_feature_that_did_not_raise_it() {
    let list = |version: u64, value: bool, strategy_value: bool| {
        let strategies = json!([{"id": "s", "percentage": 5, "value": strategy_value}]);
        json!([
            {"id": "1", "key": "a", "version": version, "type": "BOOLEAN", "value": value, "strategies": strategies},
            {"id": "2", "key": "b", "version": 3, "type": "BOOLEAN", "value": true},
        ])
        .to_string()
    };
    let folder = TempDir::new().unwrap();
    let relay = EditedRelay::start(&folder, &list(3, true, true)).await;
    let version = async |index: usize| {
        let pointer = format!("/0/features/{index}/version");
        relay.member(Format::FeatureHub, &pointer).await.as_u64().unwrap()
    };
    let mut versions = vec![version(0).await];
    for edited in [list(4, false, true), list(4, true, true), list(4, true, false)] {
        relay.edit(&edited).await;
        versions.push(version(0).await);
    }
    assert_eq!((versions[0], versions[1], version(1).await), (3, 4, 3));

    let mut stream = subscribe(relay.at, Format::FeatureHub, KEY).await;
    stream.until("event: features").await.unwrap();
    relay.edit("[]").await;
    stream.until("event: delete_feature\ndata: {\"id\":\"1\",\"key\":\"a\"").await.unwrap();
    relay.edit(&list(1, false, false)).await;
    versions.push(version(0).await);
    assert!(versions.is_sorted_by(|earlier, later| earlier < later), "{versions:?}");
}

/// The time of a file is coarse, so this waits for one that is later than what `relay` says.
async fn start_after(
    relay: &EditedRelay,
    format: Format,
    document: &str,
) -> (TempDir, EditedRelay) {
    let note = async |at| poll(at, format, KEY, &[]).await.header("flag-relay").map(str::to_owned);
    loop {
        let folder = TempDir::new().unwrap();
        let later = EditedRelay::start(&folder, document).await;
        if note(later.at).await > note(relay.at).await {
            return (folder, later);
        }
    }
}

#[tokio::test]
async fn a_replica_whose_file_was_edited_does_not_undo_the_kill_switch_of_a_later_one() {
    for &format in Format::ALL {
        let folder = TempDir::new().unwrap();
        let old = EditedRelay::start(&folder, &sample(format)).await;
        poll(old.at, format, KEY, &[]).await;
        old.edit(&with_max_items(format, 1)).await;
        let (_folder, new) = start_after(&old, format, &with_max_items(format, 0)).await;

        let balancer = Link::to(old.at.port()).await.unwrap();
        let source = source_behind(balancer.port, format, Mode::Poll);
        let client = Client::builder().source(source).build().unwrap();
        reaches(&client, "max-items", 1, State::Ready).await;
        for (relay, state) in [(&new, State::Ready), (&old, State::Stale)] {
            balancer.switch_to(relay.at.port()).await;
            while client.refresh().await.is_err() {}
            reaches(&client, "max-items", 0, state).await;
        }
    }
}

#[tokio::test]
async fn the_flags_of_an_environment_that_takes_over_a_key_are_the_newer() {
    for &format in Format::ALL {
        let (folder, other_folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
        let older_file = EditedRelay::start(&other_folder, &with_max_items(format, 0)).await;
        let relay = EditedRelay::start(&folder, &sample(format)).await;
        poll(relay.at, format, KEY, &[]).await;
        relay.edit(&with_max_items(format, 1)).await;
        let source = source_behind(relay.at.port(), format, Mode::Poll);
        let client = Client::builder().source(source).build().unwrap();
        reaches(&client, "max-items", 1, State::Ready).await;

        relay.handle.reconfigure(server_of(&older_file.client, &older_file.path));
        client.refresh().await.unwrap();
        reaches(&client, "max-items", 0, State::Ready).await;
    }
}

#[tokio::test]
async fn an_environment_that_is_kept_does_not_take_the_version_of_a_key_that_joins_it() {
    let (folder, other_folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let relay = EditedRelay::start(&folder, &sample(Format::Feat)).await;
    let lower = with_max_items(Format::Feat, 1).replace(r#""version":42"#, r#""version":2"#);
    let other = EditedRelay::start(&other_folder, &lower).await;
    let first = Environment::named("first", relay.client.clone()).edited_file(&relay.path);
    let kept = Environment::named("kept", other.client).edited_file(other.path).relay("other");
    relay.handle.reconfigure(Server::with_environments([first.relay(KEY), kept.clone()]));
    assert_eq!(relay.member(Format::Feat, "/version").await, 42);

    relay.handle.reconfigure(Server::with_environments([kept.relay(KEY)]));
    assert_eq!(relay.member(Format::Feat, "/version").await, 2);
}

#[tokio::test]
async fn a_second_relay_passes_on_both_versions_and_a_copy_in_a_file_has_one() {
    for (format, place) in [(Format::Feat, ""), (Format::FeatureHub, "/0/features/0")] {
        let versions = async |at| {
            let document = poll(at, format, KEY, &[]).await.json();
            let part = document.pointer(place).unwrap();
            (part["version"].as_u64().unwrap(), part["flagSdkVersion"].as_u64())
        };
        let document = |value| {
            let flags = Flags { revision: 1, values: [("a".to_owned(), (value, 1))].into() };
            flags.document(format).to_string()
        };
        let folder = TempDir::new().unwrap();
        let first = EditedRelay::start(&folder, &document(1)).await;
        assert_eq!(versions(first.at).await, (1, None));
        first.edit(&document(0)).await;
        let (raised, own) = versions(first.at).await;
        assert!(raised > 1 && own == Some(1));

        let source = source_behind(first.at.port(), format, Mode::Poll);
        let client = Client::builder().source(source).build().unwrap();
        reaches(&client, "a", 0, State::Ready).await;
        assert_eq!(versions(super::relay(Environment::new(client)).await).await, (raised, own));

        let (folder, saved) = (TempDir::new().unwrap(), poll(first.at, format, KEY, &[]).await);
        let copy = EditedRelay::start(&folder, &saved.body).await;
        assert_eq!(versions(copy.at).await, (raised, None));
    }
}

#[tokio::test]
async fn every_edit_reaches_our_client() {
    let polled = Format::ALL.iter().map(|format| (*format, Mode::Poll));
    for (format, mode) in polled.chain(STREAMING.map(|format| (format, Mode::Stream))) {
        let folder = TempDir::new().unwrap();
        let relay = EditedRelay::start(&folder, &sample(format)).await;
        let source = source_behind(relay.at.port(), format, mode);
        let client = Client::builder().source(source).build().unwrap();
        for value in [20, 1, 2, 20] {
            relay.edit(&with_max_items(format, value)).await;
            if mode == Mode::Poll {
                client.refresh().await.unwrap();
            }
            reaches(&client, "max-items", value, State::Ready).await;
        }
    }
}
