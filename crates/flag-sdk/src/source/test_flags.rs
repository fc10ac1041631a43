use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use flag_core::{Evaluation, Reason, Value};
use flag_repo::{Error, ErrorKind, MemoryRepository, Report, Repository, Update};
use serde_json::json;

use super::running::RunningSource;
use crate::{Client, Source, lock};

/// How the definition of a flag starts if the test has given values to some users only.
const UNSET: &str = r#"{"flagSdkUnset":true,"#;

/// Flags that a unit test sets. It needs no runtime, and clones share the flags. Each setter takes
/// a key or a typed flag.
///
/// ```
/// use flag_sdk::{Context, TestFlags};
///
/// let flags = TestFlags::new().with("checkout-v2", true);
/// let client = flags.client();
/// assert!(client.is_on("checkout-v2", &Context::new("anyone")));
///
/// flags.set_for("checkout-v2", "user-123", false);
/// assert!(client.is_off("checkout-v2", &Context::new("user-123")));
/// ```
#[derive(Clone, Debug)]
pub struct TestFlags {
    state: Arc<Mutex<State>>,
    repository: Arc<MemoryRepository>,
}

#[derive(Debug, Default)]
struct State {
    flags: BTreeMap<String, TestFlag>,
    /// While it is not, changes do not reach the client.
    ready: bool,
}

#[derive(Debug, Default)]
struct TestFlag {
    /// The value for everyone else, once the test has set one.
    default: Option<Value>,
    /// GrowthBook's rules, in each list with the latest first.
    for_users: Vec<Value>,
    for_attributes: Vec<Value>,
}

impl TestFlag {
    fn definition(&self) -> String {
        let rules = json!(Vec::from_iter(self.for_users.iter().chain(&self.for_attributes)));
        match &self.default {
            Some(default) => format!(r#"{{"defaultValue":{default},"rules":{rules}}}"#),
            None => format!(r#"{UNSET}"rules":{rules}}}"#),
        }
    }
}

/// Whether a test has set the flag for other users only. This user then gets the caller's default,
/// although a flag that gives no value is otherwise off.
pub(crate) fn left_unset(evaluation: &Evaluation<'_>) -> bool {
    evaluation.reason() == Reason::Default
        && evaluation.source().is_some_and(|definition| definition.starts_with(UNSET))
}

fn replace_rule(rules: &mut Vec<Value>, new: Value) {
    rules.retain(|rule| rule["condition"] != new["condition"]);
    rules.insert(0, new);
}

impl TestFlags {
    /// No flags, and ready.
    pub fn new() -> Self {
        let flags = Self::not_ready();
        flags.set_ready();
        flags
    }

    /// Flags that do not load until [`set_ready`](Self::set_ready).
    pub fn not_ready() -> Self {
        Self { state: Arc::default(), repository: Arc::default() }
    }

    /// Loads the flags as they have been set, and makes them ready.
    pub fn set_ready(&self) {
        self.change(|state| state.ready = true);
    }

    /// Starts an outage: the flags stay as they are, and are stale until `set_ready`.
    pub fn set_stale(&self) {
        lock(&self.state).ready = false;
        self.repository
            .report(Report::Interrupted(Error::new(ErrorKind::Network, "the test has an outage")));
    }

    /// Gives everyone `value`.
    #[must_use]
    pub fn with(self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        self.set(key, value);
        self
    }

    /// Gives `value` to everyone who has none of their own, and tells listeners.
    pub fn set(&self, key: impl Into<String>, value: impl Into<Value>) {
        self.change(|state| {
            state.flags.entry(key.into()).or_default().default = Some(value.into())
        });
    }

    /// Gives `value` to the user whose `targetingKey` or `id` is `user`. Until the flag has a value
    /// for everyone, the others get the default that they ask for.
    pub fn set_for(&self, key: impl Into<String>, user: &str, value: impl Into<Value>) {
        self.add_rule(key.into(), user, json!({"force": value.into()}));
    }

    /// Gives `value` to the users whose `attribute` equals `wanted`, or is a list that has it. A dot
    /// in the name goes into an object. A user's own value comes first, and then the latest of these.
    pub fn set_where(
        &self,
        key: impl Into<String>,
        attribute: &str,
        wanted: impl Into<Value>,
        value: impl Into<Value>,
    ) {
        let test = match wanted.into() {
            whole @ (Value::Array(_) | Value::Object(_)) => whole,
            scalar => json!({"$in": [scalar]}),
        };
        let rule = json!({"condition": {attribute: test}, "force": value.into()});
        self.change(|state| {
            replace_rule(&mut state.flags.entry(key.into()).or_default().for_attributes, rule)
        });
    }

    /// Puts that user in the variation at `index` of an experiment with the flag's key, exposure
    /// and all. For an experiment in code, use [`Inputs::force_variation`](crate::Inputs::force_variation).
    pub fn set_variation(
        &self,
        key: impl Into<String>,
        user: &str,
        variations: impl IntoIterator<Item: Into<Value>>,
        index: usize,
    ) {
        let variations: Vec<Value> = variations.into_iter().map(Into::into).collect();
        let weights = Value::from_iter((0..variations.len()).map(|it| u8::from(it == index)));
        let meta = Value::from_iter((0..variations.len()).map(|it| json!({"key": it.to_string()})));
        let rule = json!({"variations": variations, "weights": weights, "meta": meta});
        self.add_rule(key.into(), user, rule);
    }

    /// Removes a flag.
    pub fn remove(&self, key: impl FlagKey) {
        self.change(|state| _ = state.flags.remove(key.as_key()));
    }

    /// A client with these flags and no other settings. For more, pass `&flags` to
    /// [`ClientBuilder::source`](crate::ClientBuilder::source).
    pub fn client(&self) -> Client {
        Client::new(
            RunningSource::new("test".to_owned(), self.repository.clone()),
            Vec::new(),
            Default::default(),
        )
    }

    fn add_rule(&self, key: String, user: &str, mut rule: Value) {
        rule["condition"] = json!({"$or": [{"id": user}, {"targetingKey": user}]});
        self.change(|state| replace_rule(&mut state.flags.entry(key).or_default().for_users, rule));
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        if state.ready {
            let member =
                |(key, flag): (_, &TestFlag)| format!("{}:{}", json!(key), flag.definition());
            let features = Vec::from_iter(state.flags.iter().map(member)).join(",");
            let document = format!(r#"{{"status":200,"features":{{{features}}}}}"#);
            // A value past the size limit shows in the client's status.
            self.repository.apply(Update::replacement(&document)).ok();
        }
    }
}

/// A flag's key in any form: text, a typed flag, or a reference or pointer that leads to either.
pub trait FlagKey {
    /// The key.
    fn as_key(&self) -> &str;
}

impl FlagKey for str {
    fn as_key(&self) -> &str {
        self
    }
}

impl<P: Deref<Target: FlagKey>> FlagKey for P {
    fn as_key(&self) -> &str {
        P::Target::as_key(self)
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
