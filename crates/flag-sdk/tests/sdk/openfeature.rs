use std::sync::Arc;
use std::time::Duration;

use flag_sdk::flag_repo::MemoryRepository;
use flag_sdk::openfeature::Provider;
use flag_sdk::{Client, ClientBuilder, Source};
use open_feature::{
    EvaluationContext, EvaluationContextFieldValue as Field, EvaluationErrorCode as Code,
    EvaluationReason, OpenFeature, StructValue,
};
use serde_json::json;

use crate::{sample, with_flags};

async fn open(builder: ClientBuilder) -> open_feature::Client {
    let mut api = OpenFeature::default();
    api.set_provider(Provider::new(builder.build().unwrap()).ready_timeout(Duration::ZERO)).await;
    api.create_client()
}

#[tokio::test]
async fn values_reasons_and_variants_are_mapped() {
    let client = open(Client::builder().source(sample("growthbook"))).await;
    let user =
        EvaluationContext::default().with_targeting_key("user-1").with_custom_field("plan", "pro");
    let limit = client.get_int_details("max-items", Some(&user), None).await.unwrap();
    assert_eq!((limit.value, limit.reason), (100, Some(EvaluationReason::TargetingMatch)));
    assert_eq!(limit.flag_metadata.values["ruleId"], "paid".into());
    let limit = client.get_float_details("max-items", None, None).await.unwrap();
    assert_eq!((limit.value, limit.reason), (20.0, Some(EvaluationReason::Default)));
    let colour = client.get_string_details("button-colour", Some(&user), None).await.unwrap();
    assert_eq!(
        (colour.variant.as_deref(), colour.reason),
        (Some("green"), Some(EvaluationReason::Split))
    );

    let client = open(Client::builder().source(sample("featurehub"))).await;
    let search = client.get_struct_details::<StructValue>("search", None, None).await.unwrap();
    assert_eq!(
        search.value,
        StructValue::default().with_field("ranker", "bm25").with_field("limit", 25)
    );
    assert_eq!(search.reason, Some(EvaluationReason::Static));
}

#[tokio::test]
async fn lists_and_times_reach_the_rules() {
    let condition = json!({"teams": {"$in": ["ops"]}, "since": "1970-01-01T00:00:00.000Z"});
    let client =
        open(with_flags(json!({"f": {"rules": [{"condition": condition, "force": true}]}}))).await;
    let user =
        EvaluationContext::default().with_custom_field("since", time::OffsetDateTime::UNIX_EPOCH);
    let with_teams = |teams| user.clone().with_custom_field("teams", teams);
    let listed = with_teams(Field::new_struct(json!(["ops"])));
    assert_eq!(client.get_bool_value("f", Some(&listed), None).await, Ok(true));
    let opaque = client.get_bool_value("f", Some(&with_teams(Field::new_struct(7_u8))), None).await;
    assert_eq!(opaque.unwrap_err().code, Code::InvalidContext);
}

#[tokio::test]
async fn errors_have_their_codes() {
    let flags = json!({"text": {"defaultValue": "x"}, "empty": {"defaultValue": null}, "bad": {"rules": 1}});
    let client = open(with_flags(flags)).await;
    for (key, code) in [
        ("absent", Code::FlagNotFound),
        ("text", Code::TypeMismatch),
        ("bad", Code::ParseError),
        ("empty", Code::General("NO_VALUE".into())),
    ] {
        assert_eq!(client.get_bool_value(key, None, None).await.unwrap_err().code, code);
    }
    let waiting =
        open(Client::builder().source(Source::repository(Arc::new(MemoryRepository::new())))).await;
    assert_eq!(
        waiting.get_bool_value("a", None, None).await.unwrap_err().code,
        Code::ProviderNotReady
    );
}

#[tokio::test]
async fn the_crates_own_values_arrays_and_variants_work() {
    use open_feature::provider::FeatureProvider;
    use open_feature::{EvaluationContextFieldValue as Field, StructValue, Value};
    use serde_json::json;

    let rule = json!({"condition": {"org.size": 3, "teams": {"$in": ["ops"]}}, "force": [1, 2]});
    let builder = crate::with_flags(
        json!({"list": {"rules": [rule]}, "holes": {"defaultValue": {"a": [null, 1]}}}),
    );
    let edge = flag_sdk::Source::bytes(r#"[{"key": "edge", "value": true, "v": "s1"}]"#);
    let provider = Provider::new(builder.source(edge).build().unwrap()).arrays_in("items");
    let user = EvaluationContext::default()
        .with_custom_field("org", Field::new_struct(StructValue::default().with_field("size", 3)))
        .with_custom_field("teams", Field::new_struct(Value::Array(vec!["ops".into()])));
    let list = provider.resolve_struct_value("list", &user).await.unwrap().value;
    assert_eq!(list.fields["items"], Value::Array(vec![1.into(), 2.into()]));
    assert!(provider.resolve_struct_value("holes", &user).await.is_err());
    assert_eq!(
        provider.resolve_bool_value("edge", &user).await.unwrap().variant.as_deref(),
        Some("s1")
    );
}

#[tokio::test]
async fn one_instant_has_one_text_whatever_its_offset() {
    let rule = json!({"condition": {"at": "1970-01-02T00:00:00.000Z"}, "force": true});
    let client = open(with_flags(json!({"f": {"defaultValue": false, "rules": [rule]}}))).await;
    let instant = time::OffsetDateTime::from_unix_timestamp(86_400).unwrap();
    for hours in [0, 13, -8] {
        let local = instant.to_offset(time::UtcOffset::from_hms(hours, 0, 0).unwrap());
        let user = EvaluationContext::default().with_custom_field("at", Field::DateTime(local));
        assert!(client.get_bool_value("f", Some(&user), None).await.unwrap(), "{hours}");
    }
}

#[tokio::test]
async fn a_plain_flag_has_the_variant_that_the_server_gives_it() {
    let flags = json!({"on": {"defaultValue": true}, "limit": {"defaultValue": 20}});
    let direct = with_flags(flags.clone()).build().unwrap();
    let derived =
        direct.evaluate("limit", &crate::user(), |it| it.variant_or_derived().to_string());
    let client = open(with_flags(flags)).await;
    let on = client.get_bool_details("on", None, None).await.unwrap().variant;
    let limit = client.get_int_details("limit", None, None).await.unwrap().variant;
    assert_eq!([on, limit], [Some("true".to_owned()), Some(derived)]);
}
