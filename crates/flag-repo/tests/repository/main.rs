//! The repository, through its public interface.

#![cfg(test)]

mod listeners;
mod status;
mod versions;

use flag_core::{Context, Value};
use flag_repo::{Applied, MemoryRepository, Repository, Update};
use serde_json::json;

fn value(repository: &dyn Repository, key: &str) -> Value {
    repository.snapshot().evaluate(key, &Context::new("u")).value().clone()
}

fn load(repository: &dyn Repository, document: Value) -> Applied {
    repository.apply(Update::document(&document.to_string())).unwrap()
}

fn set_a(repository: &dyn Repository, value: u64) -> Applied {
    load(repository, json!({"a": {"defaultValue": value}}))
}

fn holding(document: Value) -> MemoryRepository {
    let repository = MemoryRepository::new();
    load(&repository, document);
    repository
}
