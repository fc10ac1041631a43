//! The flags and users that the benchmarks time, and on which a test counts allocations.

mod definitions;
pub mod patterns;

use flag_core::{Context, Format};
use serde_json::{Map, Value, json};

/// How many users take turns.
pub const USERS: usize = 1024;
/// The countries and the plans that the targeting flag's second rule takes.
pub const MARKET: ([&str; 5], &str) = (["US", "CA", "GB", "DE", "FR"], "pro");
/// The version from which its third rule takes a user.
pub const VERSION: &str = "3.2.0";

/// A kind of flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Workload {
    /// The same value for everyone.
    Static,
    /// Three rules: an e-mail suffix, a list of countries and a plan, and a version.
    Targeting,
    /// Half of the users.
    Rollout,
    /// Two variations.
    Experiment,
    /// The users in a list of ids.
    List,
    /// On where the targeting flag is. In feat it is a segment with those rules.
    Prerequisite,
}

impl Workload {
    /// All of them. The first four make up the bulk of a document.
    pub const ALL: [Self; 6] = [
        Self::Static,
        Self::Targeting,
        Self::Rollout,
        Self::Experiment,
        Self::List,
        Self::Prerequisite,
    ];

    /// The key of the flag that is timed.
    pub fn key(self) -> &'static str {
        match self {
            Self::Static => "static-value",
            Self::Targeting => "targeting",
            Self::Rollout => "half-rollout",
            Self::Experiment => "experiment",
            Self::List => "id-in-list",
            Self::Prerequisite => "prerequisite",
        }
    }

    /// Whether a hash decides, so that engines need not agree on each user.
    pub fn is_hashed(self) -> bool {
        matches!(self, Self::Rollout | Self::Experiment)
    }

    /// Whether the format can express it. FeatureHub and Sentry have no references.
    pub fn exists_in(self, format: Format) -> bool {
        self != Self::Prerequisite || matches!(format, Format::GrowthBook | Format::Feat)
    }
}

/// One flag, in no format yet.
#[derive(Clone, Debug)]
pub struct Flag {
    /// Its key.
    pub key: String,
    /// Its kind.
    pub workload: Workload,
    /// A UUID, as its seed and its id.
    pub seed: String,
    /// The e-mail domain that its targeting takes.
    pub domain: String,
    /// The ids that its list takes.
    pub ids: Vec<String>,
}

/// A user with eight attributes.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the names say it all")]
pub struct User {
    pub id: String,
    pub email: String,
    pub country: &'static str,
    pub plan: &'static str,
    pub version: String,
    pub org: String,
    pub age: u8,
    pub beta: bool,
}

impl User {
    /// The user as an application would build it for each request.
    #[inline]
    pub fn context(&self) -> Context {
        Context::new(&self.id)
            .with("email", &*self.email)
            .with("country", self.country)
            .with("plan", self.plan)
            .with("version", &*self.version)
            .with("org", &*self.org)
            .with("age", self.age)
            .with("beta", self.beta)
    }

    /// The user as a service would read it from a request.
    pub fn json(&self) -> String {
        let Self { id, email, country, plan, version, org, age, beta } = self;
        json!({"id": id, "email": email, "country": country, "plan": plan, "version": version,
           "org": org, "age": age, "beta": beta})
        .to_string()
    }
}

fn uuid(number: usize) -> String {
    let hex = format!("{:032x}", fastrand::Rng::with_seed(number as u64).u128(..));
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

/// The users, the same on every run.
pub fn users() -> Vec<User> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut pick = |options: &[&'static str]| options[random.usize(..options.len())];
    let user = |n: usize| User {
        id: uuid(n),
        email: format!(
            "person{n}@{}",
            pick(&["example.com", "mail.example", "example.org", "post.test"])
        ),
        country: pick(&["US", "CA", "GB", "DE", "FR", "BR", "IN", "JP", "NZ", "ZA"]),
        plan: pick(&["free", "pro", "team"]),
        version: [pick(&["1", "2", "2", "3"]), pick(&["0", "2", "11"]), pick(&["0", "7"])]
            .join("."),
        org: format!("customer-{}", fastrand::Rng::with_seed(n as u64).usize(..200)),
        age: 18 + (n % 60) as u8,
        beta: n.is_multiple_of(7),
    };
    (0..USERS).map(user).collect()
}

/// `count` flags: static ones, targeting, rollouts and experiments in turn.
pub fn bulk(count: usize) -> Vec<Flag> {
    let flag = |n| Flag {
        key: format!("product-flag-{n}"),
        workload: Workload::ALL[n % 4],
        seed: uuid(usize::MAX - n),
        domain: format!("team{n}.example"),
        ids: Vec::new(),
    };
    (0..count).map(flag).collect()
}

/// A flag for each workload, then 200 others. Every second user is among the `listed` ids.
pub fn race(listed: usize) -> Vec<Flag> {
    let flag = |workload: Workload| Flag {
        key: workload.key().to_owned(),
        workload,
        seed: uuid(usize::MAX / 2 + workload as usize),
        domain: "example.com".to_owned(),
        ids: (0..listed).take_while(|_| workload == Workload::List).map(|n| uuid(n * 2)).collect(),
    };
    Workload::ALL.into_iter().map(flag).chain(bulk(200)).collect()
}

/// The flags as a vendor's document.
pub fn document(format: Format, flags: &[Flag]) -> String {
    let flags = flags.iter().filter(|flag| flag.workload.exists_in(format));
    let by_key = |define: fn(&Flag) -> Value| -> Map<_, _> {
        flags.clone().map(|flag| (flag.key.clone(), define(flag))).collect()
    };
    match format {
        Format::GrowthBook => json!({"status": 200, "features": by_key(definitions::growthbook)}),
        Format::FeatureHub => flags.map(definitions::featurehub).collect(),
        Format::Sentry => json!({"feature_flags": by_key(definitions::sentry)}),
        _ => json!({"schemaVersion": 1, "version": 1, "flags": by_key(definitions::feat),
                    "segments": {"targeted": definitions::feat_segment()}}),
    }
    .to_string()
}
