use std::time::Duration;

use conformance::server::{Route, Server};
use flag_sdk::{Catalog, Client, Format, Mode};
use serde_json::json;

use crate::{ready, with_flags};

#[test]
fn entries_have_a_type_a_preview_and_a_pretty_form() {
    let defaults =
        json!({"a": true, "b": 1.5, "c": "é".repeat(100), "d": {"x": 1}, "e": "[1]", "f": null});
    let flags =
        defaults.as_object().unwrap().iter().map(|(key, it)| (key, json!({"defaultValue": it})));
    let list = json!(with_flags(flags.collect()).build().unwrap().catalog());
    let types: Vec<_> = list.as_array().unwrap().iter().map(|it| it["type"].clone()).collect();
    assert_eq!(types, ["boolean", "number", "string", "json", "json", "null"]);
    assert_eq!(list[2]["valuePreview"], format!("\"{}", "é".repeat(79)));
    assert_eq!(
        list[3],
        json!({"key": "d", "defaultValue": {"x": 1}, "type": "json",
               "valuePreview": "{\"x\":1}", "valuePretty": "{\n  \"x\": 1\n}"})
    );
}

#[tokio::test]
async fn the_list_is_cached_for_a_minute_unless_a_refresh_is_forced() {
    let server = Server::start(Format::GrowthBook).await.unwrap();
    let catalog =
        Catalog::new(ready(Client::builder().source(server.source().mode(Mode::Passive))).await);
    let after = async |seconds| {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(seconds)).await;
        tokio::time::resume();
        catalog.get().await.unwrap().len()
    };
    assert_eq!(after(0).await, 1);
    server.set("b", 1);
    assert_eq!((after(50).await, server.requests(Route::Poll).len()), (1, 2));
    assert_eq!(after(10).await, 2);
    server.set("c", 1);
    assert_eq!(catalog.refresh().await.unwrap().len(), 3);
    server.set_down(true);
    assert!(catalog.refresh().await.is_err());
    assert_eq!(after(60).await, 3);
}

#[tokio::test]
async fn a_pushed_change_is_listed_at_once_and_costs_no_fetch() {
    let server = Server::start(Format::Feat).await.unwrap();
    let client = ready(Client::builder().source(server.source())).await;
    let catalog = Catalog::new(client.clone());
    assert_eq!(catalog.get().await.unwrap().len(), 1);
    server.set("b", 1);
    crate::until(&client, || crate::number(&client, "b").is_some()).await;
    assert_eq!((catalog.get().await.unwrap().len(), server.requests(Route::Poll).len()), (2, 1));
}
