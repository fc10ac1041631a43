use std::sync::{Arc, Mutex};

use flag_core::Value;
use flag_repo::{MemoryRepository, Repository, Update};
use serde_json::{Map, json};

use super::feed::Feed;
use crate::{Client, Source, lock};

/// Flags that a unit test sets. It needs no runtime, and clones share the flags.
///
/// ```
/// use flag_sdk::{Context, TestFlags};
///
/// let flags = TestFlags::new().with("checkout-v2", true);
/// let client = flags.client();
/// assert!(client.is_on("checkout-v2", &Context::new("anyone")));
///
/// flags.set("checkout-v2", false);
/// assert!(client.is_off("checkout-v2", &Context::new("anyone")));
/// ```
#[derive(Clone, Debug)]
pub struct TestFlags {
    definitions: Arc<Mutex<Map<String, Value>>>,
    repository: Arc<MemoryRepository>,
}

impl TestFlags {
    /// No flags, and ready.
    pub fn new() -> Self {
        let flags = Self { definitions: Arc::default(), repository: Arc::default() };
        flags.change(|_| None);
        flags
    }

    /// Gives everyone `value`.
    #[must_use]
    pub fn with(self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.set(key, value);
        self
    }

    /// Gives everyone `value` from now on, and tells listeners.
    pub fn set(&self, key: impl Into<String>, value: impl Into<Value>) {
        self.change(|all| all.insert(key.into(), json!({"defaultValue": value.into()})));
    }

    /// Removes a flag.
    pub fn remove(&self, key: &str) {
        self.change(|all| all.remove(key));
    }

    /// A client with these flags and no other settings. For more, pass `&flags` to
    /// [`ClientBuilder::source`](crate::ClientBuilder::source).
    pub fn client(&self) -> Client {
        Client::new(
            Feed::new("test".to_owned(), self.repository.clone()),
            Vec::new(),
            Default::default(),
        )
    }

    fn change(&self, change: impl FnOnce(&mut Map<String, Value>) -> Option<Value>) {
        let mut definitions = lock(&self.definitions);
        change(&mut definitions);
        let document = json!({"status": 200, "features": *definitions}).to_string();
        // A value past the size limit shows in the client's status.
        self.repository.apply(Update::replacement(&document)).ok();
    }
}

impl Default for TestFlags {
    fn default() -> Self {
        Self::new()
    }
}

impl From<&TestFlags> for Source {
    fn from(flags: &TestFlags) -> Self {
        Self::repository(flags.repository.clone())
    }
}
