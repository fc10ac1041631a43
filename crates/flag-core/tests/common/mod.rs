#![allow(dead_code, reason = "each test binary uses its own part")]

use flag_core::FlagSet;
use serde_json::Value;

pub(crate) const SAMPLES: [&str; 4] = [
    include_str!("../../../../samples/growthbook.json"),
    include_str!("../../../../samples/featurehub.json"),
    include_str!("../../../../samples/sentry.json"),
    include_str!("../../../../samples/feat.json"),
];

pub(crate) fn load(document: &Value) -> FlagSet {
    FlagSet::parse(document.to_string().as_bytes()).unwrap()
}
