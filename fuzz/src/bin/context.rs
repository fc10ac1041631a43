//! Any context, against the samples.

#![no_main]

use std::sync::LazyLock;

use flag_sdk::{Context, FlagSet};

static FLAGS: LazyLock<[FlagSet; 4]> =
    LazyLock::new(|| fuzz::SAMPLES.map(|it| FlagSet::parse(it.as_bytes()).expect("a sample")));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(context) = serde_json::from_slice::<Context>(bytes) {
        FLAGS.iter().for_each(|flags| fuzz::exercise(flags, &context));
    }
});
