//! The benchmarks, which are two programs of the `bench` package.

use anyhow::Result;

use crate::cargo::Cargo;

pub(crate) fn run(sections: &[String]) -> Result<()> {
    let program = |name| {
        Cargo::new("run --quiet --release --manifest-path bench/Cargo.toml --bin").args([name])
    };
    let (memory, timed): (Vec<_>, Vec<_>) = sections.iter().partition(|name| *name == "memory");
    let mut result = Ok(());
    if sections.is_empty() || !timed.is_empty() {
        result = program("speed").args(["--"]).args(timed).run();
    }
    if sections.is_empty() || !memory.is_empty() {
        result = result.and(program("memory").run());
    }
    result
}
