//! Any file of users.

#![no_main]

#[allow(dead_code, reason = "the command uses the rest")]
#[path = "../../../crates/flag-cli/src/input"]
mod input {
    pub(crate) mod context;
    pub(crate) mod users;

    fn name(path: &std::path::Path) -> String {
        path.display().to_string()
    }

    fn open(path: &std::path::Path) -> anyhow::Result<Box<dyn std::io::Read>> {
        Ok(Box::new(std::fs::File::open(path)?))
    }
}

mod output {
    pub(crate) fn complain(_: &str, _: impl std::fmt::Display) {}
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let source = Box::new(std::io::Cursor::new(bytes.to_vec()));
    if let Ok(mut users) =
        input::users::Contexts::new(String::new(), source, Default::default(), true)
    {
        while let Ok(Some((line, _))) = users.next() {
            assert!(line <= bytes.len() + 1);
        }
    }
});
