//! What the targets share.

use std::sync::LazyLock;
use std::time::UNIX_EPOCH;

use flag_sdk::{Context, FlagSet, Inputs};

/// A document of each format.
pub const SAMPLES: [&str; 4] = [
    include_str!("../../samples/growthbook.json"),
    include_str!("../../samples/featurehub.json"),
    include_str!("../../samples/sentry.json"),
    include_str!("../../samples/feat.json"),
];

/// The sample users.
pub static USERS: LazyLock<Vec<Context>> = LazyLock::new(|| {
    let lines = include_str!("../../samples/users.jsonl").lines();
    lines.map(|line| serde_json::from_str(line).expect("a context")).collect()
});

/// Evaluates and explains every flag, and checks that the two agree.
pub fn exercise(flags: &FlagSet, context: &Context) {
    let inputs = Inputs::new().time(UNIX_EPOCH).url("https://shop.example/a?b=1");
    for key in flags.flags().map(|flag| flag.key()) {
        let evaluation = flags.evaluate_with(key, context, &inputs, None);
        let explained = flags.explain(key, context, &inputs).evaluation;
        assert_eq!(serde_json::json!(evaluation), serde_json::json!(explained));
    }
    flags.redirect(context, &inputs, None);
}
