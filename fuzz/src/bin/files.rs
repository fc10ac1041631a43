//! Any file that people edit: flags, or overrides.

#![no_main]

use flag_sdk::ParseOptions;
use flag_sdk::flag_core::parse_json;
use flag_sdk::overrides::FileOverrides;

libfuzzer_sys::fuzz_target!(|text: &str| {
    parse_json(text).ok();
    ParseOptions::new().lenient(true).parse(text.as_bytes()).ok();

    let file = tempfile::NamedTempFile::new().expect("a file");
    std::fs::write(&file, text).expect("room for it");
    FileOverrides::open(file.path()).ok();
});
