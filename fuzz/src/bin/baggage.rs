//! Any `baggage` header: it adds no flag.

#![no_main]

use std::sync::LazyLock;

use flag_sdk::{Client, Context, Source};

static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    let builder = Client::builder().source(Source::bytes(fuzz::SAMPLES[1]));
    builder.allow_baggage().build().expect("a client")
});

libfuzzer_sys::fuzz_target!(|header: &str| {
    let flags = CLIENT.pin(Context::default()).baggage(header);
    assert!(flags.all_flags().len() == 4 && flags.is_off("x"));
});
