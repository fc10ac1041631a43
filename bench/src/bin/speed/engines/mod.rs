//! Each engine behind one interface, with the flags in its own format and its cheapest operators.

mod growthbook;
mod launchdarkly;
mod yggdrasil;

use anyhow::Result;
use conformance::workloads::{Flag, User, Workload, document};
use flag_sdk::{Client, Context, FlagSet, Format, Source};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use self::growthbook::{GrowthBook, GrowthBookClient};
pub use self::launchdarkly::LaunchDarkly;
pub use self::yggdrasil::Yggdrasil;

pub trait Engine: Sized {
    type Context;

    /// How many users a timed pass takes.
    const USERS: usize = conformance::workloads::USERS;

    fn document(flags: &[Flag]) -> String {
        document(Format::GrowthBook, flags)
    }

    fn load(document: &str) -> Result<Self>;

    fn context(user: &User) -> Self::Context;

    fn is_on(&self, key: &str, workload: Workload, context: &Self::Context) -> bool;

    fn with(flags: &[Flag]) -> Result<Self> {
        Self::load(&Self::document(flags))
    }
}

impl Engine for FlagSet {
    type Context = Context;

    fn load(document: &str) -> Result<Self> {
        Ok(Self::parse(document.as_bytes())?)
    }

    #[inline]
    fn context(user: &User) -> Context {
        user.context()
    }

    #[inline]
    fn is_on(&self, key: &str, _: Workload, context: &Context) -> bool {
        self.evaluate(key, context).is_on()
    }
}

/// The key of the one flag that [`Calls`] loads.
pub const KEY: &str = "only-flag";

/// What applications ask beyond one boolean.
pub trait Calls: Engine {
    /// A flag with a rule for each of `orgs`.
    fn for_customers(orgs: &[String]) -> Result<Self>;
    /// A flag whose value is `value`.
    fn serving(value: &Value) -> Result<Self>;
    fn decode<T: DeserializeOwned>(&self, key: &str, context: &Self::Context) -> Option<T>;
    /// Builds an owned result for every flag, and counts them.
    fn all(&self, context: &Self::Context) -> usize;
}

impl Engine for Client {
    type Context = Context;

    fn load(document: &str) -> Result<Self> {
        Ok(Self::builder().source(Source::bytes(document)).build()?)
    }

    fn context(user: &User) -> Context {
        serde_json::from_str(&user.json()).expect("a user is an object")
    }

    #[inline]
    fn is_on(&self, key: &str, _: Workload, context: &Context) -> bool {
        self.is_on(key, context)
    }
}

impl Calls for Client {
    fn for_customers(orgs: &[String]) -> Result<Self> {
        let rules = orgs.iter().map(|org| json!({"condition": {"org": org}, "force": true}));
        let flag = json!({"defaultValue": false, "rules": Value::from_iter(rules)});
        Self::load(&json!({"features": {KEY: flag}}).to_string())
    }

    fn serving(value: &Value) -> Result<Self> {
        Self::load(&json!({"features": {KEY: {"defaultValue": value}}}).to_string())
    }

    fn decode<T: DeserializeOwned>(&self, key: &str, context: &Context) -> Option<T> {
        self.get(key, context)
    }

    fn all(&self, context: &Context) -> usize {
        std::hint::black_box(self.all_flags(context)).len()
    }
}
