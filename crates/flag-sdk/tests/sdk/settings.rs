//! Settings mean the same in any order, and those that cannot work are refused.

use std::sync::Arc;

use flag_sdk::sticky::{MemoryStore, StickyKey, StickyStore};
use flag_sdk::{Client, ClientBuilder, Context, ErrorKind, Inputs, ParseOptions, Source};
use serde_json::json;

use crate::{user, with_flags};

const KEY: &str = "AQEBAQEBAQEBAQEBAQEBAQ==";
const OTHER_KEY: &str = "AgICAgICAgICAgICAgICAg==";
/// The flag `f`, which is on if the attribute `age` is more than 5, under `KEY`.
const SEALED: &str = "AwMDAwMDAwMDAwMDAwMDAw==.RHVBVSrPaLoTTUL3GI7zSawCsC3qfFwnma5R64NIcfVhKVASZSI9vW/WZtMyTwzEL7GJd1jh5vLPyu1Ck2gBQA==";

#[test]
fn a_decryption_key_and_parse_options_apply_in_either_order() {
    let source = || Source::bytes(json!({"encryptedFeatures": SEALED}).to_string());
    let strict = || ParseOptions::new().strict_types(true);
    for source in [
        source().decryption_key(KEY).parse_options(strict()),
        source().parse_options(strict()).decryption_key(KEY),
        // Of two keys, the later counts.
        source().decryption_key(OTHER_KEY).parse_options(strict().decryption_key(KEY)),
        source().parse_options(strict().decryption_key(OTHER_KEY)).decryption_key(KEY),
    ] {
        let client = Client::builder().source(source).build().unwrap();
        let answers = [json!(8), json!("8")].map(|age| client.is_on("f", &user().with("age", age)));
        assert_eq!(answers, [true, false]);
    }
}

#[test]
fn a_key_that_can_decrypt_nothing_is_refused_and_not_shown() {
    let build = |source| Client::builder().source(source).build();
    for key in ["hunter2!", "hunter22"] {
        for source in [
            Source::bytes("[]").decryption_key(key),
            Source::bytes("[]").parse_options(ParseOptions::new().decryption_key(key)),
        ] {
            let error = build(source).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Config);
            assert!(error.to_string().contains("base64") && !format!("{error:?}").contains(key));
        }
    }
    // An environment variable that is not set often becomes an empty key.
    for key in ["", &format!("{KEY}\n")] {
        build(Source::bytes("[]").decryption_key(key)).unwrap();
    }
}

#[tokio::test]
async fn a_sticky_store_is_used_before_or_after_sticky_bucketing() {
    type Order = fn(ClientBuilder, Arc<MemoryStore>) -> ClientBuilder;
    let orders: [Order; 2] = [
        |builder, store| builder.sticky_bucketing().sticky_store(store),
        |builder, store| builder.sticky_store(store).sticky_bucketing(),
    ];
    for order in orders {
        let rule = json!({"variations": [0, 1], "meta": [{"key": "a"}, {"key": "b"}]});
        let store = Arc::new(MemoryStore::new());
        let client = order(with_flags(json!({"f": {"rules": [rule]}})), store.clone());
        let client = client.build().unwrap();
        client.for_user(user()).await.is_on("f");
        client.close().await.unwrap();
        assert_eq!(store.load(&[StickyKey::new("id", "user-123")]).await.unwrap().len(), 1);
    }
}

#[test]
fn attributes_outlast_inputs_that_are_made_anew() {
    let flags = json!({"f": {"rules": [{"condition": {"region": "eu"}, "force": true}]}});
    let builder = with_flags(flags).attributes(Context::default().with("region", "eu"));
    let client = builder.inputs(|_| Inputs::new().qa_mode(true)).build().unwrap();
    assert!(client.is_on("f", &user()));
}
