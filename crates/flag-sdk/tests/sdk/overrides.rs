use flag_sdk::overrides::{EnvOverrides, FileOverrides, Interceptor};
use flag_sdk::{ClientBuilder, Context, Flag, Reason, Value};
use serde_json::json;

use crate::{user, with_flags};

fn features() -> ClientBuilder {
    let feature = |key, kind, value: Value| json!({"id": key, "key": key, "type": kind, "value": value, "l": key == "locked"});
    with_flags(json!([
        feature("new-cart", "BOOLEAN", json!(false)),
        feature("limit", "NUMBER", json!(1)),
        feature("title", "STRING", json!("old")),
        feature("layout", "JSON", json!("[1]")),
        feature("locked", "BOOLEAN", json!(false)),
    ]))
}

fn values(flags: &flag_sdk::UserFlags) -> Value {
    flags.all_flags().into_iter().map(|(key, details)| (key, details.value)).collect()
}

struct Forceful;

impl Interceptor for Forceful {
    fn intercept(&self, _: &str, _: Option<Flag<'_>>, _: &Context) -> Option<Value> {
        Some("second".into())
    }

    fn overrides_locks(&self) -> bool {
        true
    }
}

#[test]
fn the_first_interceptor_wins_and_locks_hold_unless_it_says_otherwise() {
    let first = |_: &str, _: &Context| Some(json!("first"));
    let polite = features().interceptor(first).build().unwrap();
    assert_eq!(polite.get("locked", &user()), Some(false));
    assert_eq!(polite.details("absent", &user(), String::new()).reason, Reason::Override);

    let both = features().interceptor(first).interceptor(Forceful).build().unwrap();
    assert_eq!(
        ["title", "locked"].map(|key| both.get_or(key, &user(), String::new())),
        ["first", "second"]
    );
}

#[test]
fn variables_are_read_as_the_flags_type() {
    let variables = [
        ("F_NEW_CART", "TRUE"),
        ("F_limit", "many"),
        ("F_TITLE", "42"),
        ("F_LAYOUT", "{\"a\":2}"),
        ("F_LOCKED", "true"),
        ("LIMIT", "9"),
    ];
    let client =
        features().interceptor(EnvOverrides::from_variables("F_", variables)).build().unwrap();
    assert_eq!(
        values(&client.pin(user())),
        json!({"new-cart": true, "limit": 1, "title": "42", "layout": {"a": 2}, "locked": false})
    );
    let real = features().interceptor(EnvOverrides::new("CARGO_PKG_")).build().unwrap();
    assert_eq!(real.get_or("name", &user(), String::new()), "flag-sdk");
}

#[test]
fn a_file_of_overrides_can_be_reloaded_and_survives_a_bad_edit() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("overrides.json");
    std::fs::write(&path, "\u{feff}{\"limit\": 5, \"locked\": true}").unwrap();
    let file = FileOverrides::open(&path).unwrap();
    let client = features().interceptor(file.clone()).build().unwrap();
    assert_eq!(
        (client.get("limit", &user()), client.get("locked", &user())),
        (Some(5), Some(false))
    );

    std::fs::write(&path, "{\n\"limit\" 6}").unwrap();
    let error = file.reload().unwrap_err().to_string();
    assert!(error.contains("overrides.json") && error.contains("line 2"), "{error}");
    assert_eq!(client.get("limit", &user()), Some(5));
    std::fs::write(&path, "{}").unwrap();
    file.reload().unwrap();
    assert_eq!(client.get("limit", &user()), Some(1));
}

#[test]
fn baggage_counts_only_where_it_is_allowed() {
    let header = "trace=1, fhub = new-cart%3Dtrue%2Ctitle%3Da%252Cb%2Climit%2Clocked%3Dtrue%2Cabsent%3D1;p=1";
    let [closed, open] =
        [features(), features().allow_baggage()].map(|it| it.build().unwrap().pin(user()));
    assert_eq!(values(&closed.clone().baggage(header)), values(&closed));
    let overridden = open.clone().baggage(header);
    assert_eq!(
        values(&overridden),
        json!({"new-cart": true, "limit": null, "title": "a,b", "layout": [1], "locked": false})
    );
    assert!(overridden.is_off("absent"));
    for junk in
        ["", "fhub", "fhub=%", "fhub=%FF%3D1", "fhub=limit%3Dx", &format!("{header}{:9000}", "")]
    {
        assert_eq!(values(&open.clone().baggage(junk)), values(&open), "{junk}");
    }
}

#[test]
fn in_baggage_a_plus_is_a_space_and_a_key_alone_has_no_value() {
    let flags = flag_sdk::TestFlags::new().with("a", "x").with("b", true).with("c", "x");
    let client = flag_sdk::Client::builder().source(&flags).allow_baggage().build().unwrap();
    let pinned = client.pin(user()).baggage("fhub=a%3Dtwo+words%252B%2Cb%2Cc%3D");
    assert_eq!(
        [pinned.get("a"), pinned.get("b"), pinned.get::<String>("c")],
        [Some("two words+".into()), None, None]
    );
    assert!(pinned.is_off("b"));
}

#[test]
fn an_override_that_fits_no_flag_is_logged() {
    let ((log, _guard), file) =
        (conformance::log::Log::start(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, "flagValues:\n  country: NO\n").unwrap();
    let overrides = FileOverrides::open(file.path()).unwrap();
    let client = flag_sdk::Client::builder()
        .source(&flag_sdk::TestFlags::new())
        .interceptor(overrides)
        .build()
        .unwrap();
    assert_eq!(client.get("country", &user()), Some("NO".to_owned()));
    assert!(log.text().contains("\"country\" fits no flag"));
}
