use std::time::{Duration, UNIX_EPOCH};

use flag_repo::{Applied, MemoryRepository, Repository, State, Update};
use serde_json::{Value, json};

use crate::{holding, load, value};

fn feature(key: &str, id: &str, version: impl Into<Value>, value: u64) -> Value {
    json!({"id": id, "key": key, "version": version.into(), "type": "NUMBER", "value": value})
}

fn set(repository: &MemoryRepository, feature: Value) -> Applied {
    repository.apply(Update::feature(&feature.to_string())).unwrap()
}

fn delete(repository: &MemoryRepository, feature: Value) -> Applied {
    repository.apply(Update::delete_feature(&feature.to_string())).unwrap()
}

#[test]
fn a_featurehub_feature_follows_its_version_and_id() {
    for (id, version, expected) in [
        ("x", json!(4), 1),
        ("x", json!(5), 2),
        ("x", json!(6), 2),
        ("x", Value::Null, 2),
        ("y", json!(1), 2),
    ] {
        let update = feature("a", id, version, 2);
        let [single, list] = [(); 2].map(|()| holding(json!([feature("a", "x", 5, 1)])));
        assert_eq!(set(&single, update.clone()) == Applied::Outdated, expected == 1);
        load(&list, json!([update]));
        assert_eq!([value(&single, "a"), value(&list, "a")], [expected; 2], "{update}");
    }
}

#[test]
fn a_featurehub_delete_follows_its_version_and_id() {
    for (id, version, stays) in [
        ("x", json!(4), true),
        ("x", json!(5), false),
        ("x", json!(0), false),
        ("x", Value::Null, false),
        ("earlier", json!(9), true),
    ] {
        let repository = holding(json!([feature("a", "x", 5, 1)]));
        delete(&repository, json!({"key": "a", "id": id, "version": version}));
        assert_eq!(repository.snapshot().flag("a").is_some(), stays, "{id} {version}");
    }
}

#[test]
fn a_late_message_does_not_bring_a_deleted_feature_back() {
    let repository = holding(json!([feature("a", "x", 5, 1), feature("b", "y", 3, 1)]));
    delete(&repository, feature("a", "x", 6, 1));
    assert_eq!(set(&repository, feature("a", "x", 6, 1)), Applied::Outdated);
    load(&repository, json!([feature("a", "x", 5, 1)]));
    assert_eq!(set(&repository, feature("b", "y", 2, 1)), Applied::Outdated);
    assert!(repository.snapshot().is_empty());

    set(&repository, feature("a", "x", 7, 7));
    set(&repository, feature("b", "y", 3, 3));
    assert_eq!([value(&repository, "a"), value(&repository, "b")], [7, 3]);
}

#[test]
fn one_feature_does_not_make_a_repository_ready() {
    let repository = MemoryRepository::new();
    set(&repository, feature("a", "x", 1, 1));
    assert_eq!((value(&repository, "a"), repository.status().state), (json!(1), State::NotReady));
}

#[test]
fn an_older_growthbook_payload_applies_only_as_a_replacement() {
    let payload = |day: u8, value: u8| {
        let date = format!("2026-01-0{day}T00:00:00Z");
        json!({"features": {"a": {"defaultValue": value}}, "dateUpdated": date})
    };
    let repository = holding(payload(2, 1));
    assert_eq!(load(&repository, payload(1, 2)), Applied::Outdated);
    assert!(matches!(load(&repository, payload(2, 3)), Applied::Changed(_)));
    repository.apply(Update::replacement(&payload(1, 4).to_string())).unwrap();
    assert_eq!(value(&repository, "a"), 4);
}

fn flag(value: u64) -> Value {
    json!({"key": "a", "isEnabled": true, "variations": [{"id": "v", "value": value}],
           "offVariationId": "v", "defaultVariationId": "v"})
}

fn datafile(version: u64, value: u64) -> Value {
    json!({"schemaVersion": 1, "version": version, "flags": {"a": flag(value), "b": flag(0)}})
}

#[test]
fn a_feat_datafile_needs_a_higher_version() {
    let repository = holding(datafile(5, 1));
    assert_eq!(load(&repository, datafile(4, 2)), Applied::Outdated);
    assert_eq!(load(&repository, datafile(5, 2)), Applied::Unchanged);
    assert_eq!(value(&repository, "a"), 1);
    load(&repository, datafile(6, 2));
    assert_eq!(value(&repository, "a"), 2);
}

#[test]
fn a_feat_patch_applies_whole_and_in_sequence() {
    let repository = holding(datafile(5, 1));
    let patch = |from: u64, to: u64, flags: Value| {
        let patch = json!({"from": from, "to": to, "flags": flags, "removedFlags": ["b"]});
        repository.apply(Update::patch(&patch.to_string()))
    };
    assert_eq!(patch(6, 7, json!({"a": flag(2)})), Ok(Applied::Gap));
    assert_eq!(patch(4, 5, json!({"a": flag(2)})), Ok(Applied::Outdated));
    assert_eq!(patch(5, 5, json!({"a": flag(2)})), Ok(Applied::Outdated));
    assert!(patch(5, 6, json!({"a": flag(2), "z": 3})).is_err());
    assert_eq!((value(&repository, "a"), repository.snapshot().len()), (json!(1), 2));

    assert!(matches!(patch(5, 6, json!({"a": flag(2)})), Ok(Applied::Changed(c)) if c.len() == 2));
    assert_eq!((value(&repository, "a"), repository.snapshot().revision()), (json!(2), Some(6)));
}

#[test]
fn a_flag_that_arrives_malformed_keeps_its_definition() {
    let repository = holding(json!({"features": {"a": {"defaultValue": 1}}}));
    load(&repository, json!({"features": {"a": {"rules": 7}, "b": {"defaultValue": 2}}}));
    assert_eq!([value(&repository, "a"), value(&repository, "b")], [1, 2]);
}

#[test]
fn an_update_of_another_format_is_refused() {
    let repository = holding(datafile(5, 1));
    let feature = feature("a", "x", 1, 2).to_string();
    assert!(repository.apply(Update::feature(&feature)).is_err());
    let list = format!("[{feature}]");
    assert!(repository.apply(Update::document(&list).in_format(flag_core::Format::Feat)).is_err());
    assert_eq!(value(&repository, "a"), 1);
}

fn cached(document: Value) -> MemoryRepository {
    let repository = MemoryRepository::new();
    repository.apply(Update::cached(&document.to_string(), std::time::UNIX_EPOCH)).unwrap();
    repository
}

#[test]
fn the_first_live_document_does_not_undo_a_patch_to_cached_flags() {
    let repository = cached(datafile(5, 1));
    let patch = json!({"from": 5, "to": 6, "flags": {"a": flag(2)}});
    repository.apply(Update::patch(&patch.to_string())).unwrap();
    load(&repository, datafile(5, 1));
    assert_eq!((value(&repository, "a"), repository.status().state), (json!(2), State::Stale));
}

#[test]
fn the_first_live_list_replaces_cached_features_but_not_pushed_ones() {
    let list = |version| ["a", "b", "c"].map(|key| feature(key, key, version, version));
    let repository = cached(json!(list(5)));
    set(&repository, feature("a", "a", 6, 6));
    delete(&repository, feature("b", "b", 6, 6));
    load(&repository, json!(list(4)));
    assert_eq!(
        ["a", "b", "c"].map(|key| value(&repository, key)),
        [json!(6), json!(null), json!(4)]
    );
    assert_eq!(repository.status().state, State::Stale);

    load(&repository, json!([feature("a", "a", 6, 6)]));
    assert_eq!((repository.snapshot().len(), repository.status().state), (1, State::Ready));
}

#[test]
fn a_push_that_only_raises_a_cached_features_version_counts_too() {
    let repository = cached(json!([feature("a", "a", 1, 0)]));
    set(&repository, feature("a", "a", 3, 0));
    load(&repository, json!([feature("a", "a", 2, 1)]));
    assert_eq!(value(&repository, "a"), 0);
}

#[test]
fn an_adoption_that_cannot_be_read_loses_nothing() {
    let repository = holding(json!([feature("a", "a", 5, 1)]));
    let adopts = [flag_repo::OlderPart::Feature("a".to_owned())];
    let mut update = Update::document("[");
    update.adopts = &adopts;
    assert!(repository.apply(update).is_err());
    set(&repository, feature("b", "b", 1, 1));
    assert_eq!(value(&repository, "a"), 1);
}

#[test]
fn a_patch_renews_the_members_that_describe_a_datafile() {
    let repository = holding(json!({"schemaVersion": 1, "version": 1, "flags": {},
        "envId": "e", "etag": "first", "generatedAt": "then"}));
    let patch = json!({"from": 1, "to": 2, "etag": "second", "generatedAt": "now"});
    repository.apply(Update::patch(&patch.to_string())).unwrap();
    let written: Value = repository.snapshot().to_document().parse().unwrap();
    let members = ["envId", "etag", "generatedAt"].map(|name| written[name].as_str());
    assert_eq!(members, ["e", "second", "now"].map(Some));
}

/// A document of each format whose flag `a` has `value`.
fn documents(version: u64, value: u64) -> [Value; 4] {
    let date = format!("2026-01-0{version}T00:00:00Z");
    let variations = json!([{"id": "v", "value": value}]);
    [
        json!({"features": {"a": {"defaultValue": value}}, "dateUpdated": date}),
        json!([feature("a", "x", version, value)]),
        json!({"schemaVersion": 1, "version": version, "flags": {"a": {"key": "a",
            "isEnabled": false, "variations": variations, "offVariationId": "v"}}}),
        json!({"feature_flags": {"a": {"kind": "number",
            "evaluation": [{"type": "match", "result": value}]}}}),
    ]
}

#[test]
fn the_time_at_which_a_relay_got_a_document_counts_only_where_versions_do_not() {
    // The second document's version and time, and whether each format takes it.
    for (version, seconds, is_taken) in [
        (5, 99, [false; 4]),
        (5, 101, [true; 4]),
        (6, 99, [true, true, true, false]),
        (4, 101, [false, false, false, true]),
    ] {
        let pairs = documents(5, 1).into_iter().zip(documents(version, 2));
        for ((first, second), is_taken) in pairs.zip(is_taken) {
            let repository = MemoryRepository::new();
            for (document, seconds) in [(first.to_string(), 100), (second.to_string(), seconds)] {
                let mut update = Update::document(&document);
                update.changed_at = Some(UNIX_EPOCH + Duration::from_secs(seconds));
                repository.apply(update).unwrap();
            }
            assert_eq!(value(&repository, "a") == 2, is_taken, "{second} at {seconds}");
        }
    }
}
