//! The checks that are not tests.

use anyhow::{Context, Result, ensure};

use crate::cargo::{Cargo, metadata, root};

/// Crates that would give `flag-core` a runtime, a network or a clock.
const IMPURE: &[&str] = &[
    "tokio",
    "async-std",
    "smol",
    "futures-core",
    "mio",
    "socket2",
    "hyper",
    "http",
    "rustls",
    "time",
    "iana-time-zone",
    "getrandom",
];

pub(crate) fn run() -> Result<()> {
    Cargo::new("fmt --all --check").run()?;
    Cargo::new("clippy --locked --workspace --all-targets --all-features -- -D warnings").run()?;
    let docs = Cargo::new("doc --locked --workspace --all-features --no-deps");
    docs.env("RUSTDOCFLAGS", "-D warnings").run()?;
    for folder in ["bench", "fuzz"] {
        Cargo::new("fmt --check").in_folder(root().join(folder)).run()?;
        Cargo::new("clippy --locked --all-targets -- -D warnings")
            .in_folder(root().join(folder))
            .run()?;
    }
    each_feature_alone()?;
    core_is_pure()?;
    transport_core_has_no_http()
}

fn each_feature_alone() -> Result<()> {
    let metadata = metadata()?;
    for package in metadata["packages"].as_array().context("no packages")? {
        let name = package["name"].as_str().context("a package has no name")?;
        let features = package["features"].as_object().context("a package has no features")?;
        if features.is_empty() {
            continue;
        }
        for feature in
            features.keys().map(|feature| if feature == "default" { "" } else { feature })
        {
            eprintln!("{name} with features [{feature}]");
            Cargo::new("clippy --quiet --locked --no-default-features")
                .args(["--package", name, "--features", feature, "--", "-D", "warnings"])
                .run()?;
        }
    }
    Ok(())
}

fn core_is_pure() -> Result<()> {
    let tree = Cargo::new("tree --package flag-core --edges normal --prefix none");
    for line in tree.args(["--format", "{p} {f}"]).output()?.lines() {
        let name = line.split(' ').next().unwrap_or_default();
        let reads_clock = name == "chrono" && (line.contains("clock") || line.contains("now"));
        ensure!(!IMPURE.contains(&name) && !reads_clock, "flag-core must not depend on {line}");
    }
    Ok(())
}

fn transport_core_has_no_http() -> Result<()> {
    for line in Cargo::new("tree --package transport-core --prefix none").output()?.lines() {
        let name = line.split(' ').next().unwrap_or_default();
        let is_http = ["hyper", "http", "rustls", "ring"].contains(&name);
        ensure!(!is_http, "transport-core must not depend on {line}");
    }
    Ok(())
}
