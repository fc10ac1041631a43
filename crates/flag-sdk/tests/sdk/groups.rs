//! Remote saved groups, and limits that an evaluation meets.

use std::sync::Arc;

use conformance::log::Log;
use flag_sdk::{
    Client, Error, GroupResolver, MemoryRepository, Repository, Source, Update, Value, async_trait,
};
use serde_json::json;

use crate::{user, with_flags};

/// Finds everyone in the group `banned`, and meanwhile publishes a document if it has one.
#[derive(Default)]
struct Banned(Option<(Arc<MemoryRepository>, Value)>);

#[async_trait]
impl GroupResolver for Banned {
    async fn groups(&self, attribute: &str, _: &str) -> Result<Vec<String>, Error> {
        if let Some((repository, document)) = &self.0 {
            repository.apply(Update::document(&document.to_string()))?;
        }
        Ok(vec![format!("banned-{attribute}")])
    }
}

fn unless_banned(attribute: &str) -> Value {
    let id = format!("banned-{attribute}");
    let rule = json!({"condition": {"$not": {"$savedGroup": {"id": id}}}, "force": true});
    json!({"features": {"f": {"defaultValue": false, "rules": [rule]}},
           "savedGroups": {id: {"type": "remote", "attributeKey": attribute}}})
}

#[tokio::test]
async fn a_resolver_counts_in_the_default_type_mode() {
    let client = with_flags(unless_banned("id")).group_resolver(Banned::default()).build().unwrap();
    assert!(client.for_user(user()).await.is_off("f"));
}

#[tokio::test]
async fn without_remote_groups_the_context_stays_as_it_was_given() {
    let client = with_flags(json!({"f": {"defaultValue": 1}}))
        .group_resolver(Banned::default())
        .build()
        .unwrap();
    for context in [user(), user().with("__gb_remoteGroupIds", json!(["own"]))] {
        assert_eq!(*client.for_user(context.clone()).await.context(), context);
    }
}

#[tokio::test]
async fn a_document_that_changes_during_the_look_up_is_looked_up_again() {
    let repository = Arc::new(MemoryRepository::new());
    repository.apply(Update::document(&unless_banned("id").to_string())).unwrap();
    let resolver = Banned(Some((repository.clone(), unless_banned("org"))));
    let client = Client::builder().source(Source::repository(repository)).group_resolver(resolver);
    let flags = client.build().unwrap().for_user(user().with("org", "o")).await;
    assert_eq!(flags.context().get("__gb_remoteGroupIds"), Some(&json!(["banned-org"])));
}

#[test]
fn a_limit_on_work_is_warned_of_once_for_each_version_of_the_flag() {
    let ((log, _guard), repository) = (Log::start(), Arc::new(MemoryRepository::new()));
    let client = Client::builder().source(Source::repository(repository.clone())).build().unwrap();
    for (force, warnings) in [(1, 1), (1, 1), (2, 2)] {
        let rule = json!({"condition": {"a": {"$regex": r"^(a|a?)+\1$"}}, "force": force});
        repository.apply(Update::document(&json!({"f": {"rules": [rule]}}).to_string())).unwrap();
        client.is_on("f", &user().with("a", format!("{}b", "a".repeat(80))));
        assert_eq!(log.text().matches("limit on work").count(), warnings);
    }
}
