//! Packages the crates, and uses the packages as a stranger would.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::cargo::{Cargo, metadata, root};
use crate::command::output;

const PROGRAM: &str = r#"fn main() -> Result<(), Box<dyn std::error::Error>> {
    let file = std::fs::read(std::env::args().nth(2).ok_or("no file")?)?;
    let client = flag_sdk::Client::builder().source(flag_sdk::Source::bytes(file)).build()?;
    let user = flag_sdk::Context::default().with("plan", "pro");
    println!("max-items {}", client.get_or("max-items", &user, 0));
    Ok(())
}
"#;

pub(crate) fn run() -> Result<()> {
    // Cargo's own check keeps the packages that it has unpacked once, and builds a later run's against
    // them while the version stays the same. So each package is checked below instead.
    Cargo::new("package --no-verify --locked --allow-dirty --workspace")
        .args(["--exclude", "conformance", "--exclude", "xtask"])
        .run()?;
    let metadata = metadata()?;
    let target = Path::new(metadata["target_directory"].as_str().context("no target directory")?);
    let outside = tempfile::tempdir()?;
    let outside = outside.path();

    let mut patches = String::from("[patch.crates-io]\n");
    let (mut names, mut folders) = (Vec::new(), Vec::new());
    for package in metadata["packages"].as_array().context("no packages")? {
        if let (Some(name), Some(version), Value::Null) =
            (package["name"].as_str(), package["version"].as_str(), &package["publish"])
        {
            let (archive, folder) =
                (target.join(format!("package/{name}-{version}.crate")), outside.join(name));
            fs::create_dir(&folder)?;
            output(
                Command::new("tar")
                    .arg("-xzf")
                    .arg(archive)
                    .arg("--strip-components=1")
                    .current_dir(&folder),
            )?;
            // A fresh time keeps Cargo from taking an earlier run's build for this one's.
            output(
                Command::new("find").args([".", "-exec", "touch", "{}", "+"]).current_dir(&folder),
            )?;
            patches += &format!("{name} = {{ path = {:?} }}\n", folder.display().to_string());
            names.push(name);
            folders.push(folder);
        }
    }
    fs::create_dir_all(outside.join(".cargo"))?;
    fs::write(outside.join(".cargo/config.toml"), patches)?;
    for folder in &folders {
        let check = Cargo::new("check --quiet --target-dir").args([target.join("outside")]);
        check.in_folder(folder).run()?;
    }
    fs::create_dir_all(outside.join("shop/src"))?;
    let manifest =
        "[package]\nname = \"shop\"\nedition = \"2024\"\n[dependencies]\nflag-sdk = \"0\"\n";
    fs::write(outside.join("shop/Cargo.toml"), manifest)?;
    fs::write(outside.join("shop/src/main.rs"), PROGRAM)?;

    // Cargo would take an earlier run's build from git for this one's, although the commit differs.
    let clean = Cargo::new("clean --quiet --target-dir").args([target.join("outside")]);
    clean.args(names.iter().flat_map(|name| ["--package", name])).run()?;

    let repository = format!("file://{}", root().canonicalize()?.display());
    for (program, source) in [
        ("flagctl", &["--path", "flag-cli"][..]),
        ("shop", &["--path", "shop"]),
        ("flagctl", &["--locked", "--git", &repository, "flag-cli"]),
    ] {
        let install = Cargo::new("install --quiet --debug --force --root . --target-dir")
            .args([target.join("outside")]);
        install.args(source).in_folder(outside).run()?;
        let mut job = Command::new(outside.join("bin").join(program));
        job.arg("eval").arg(root().join("samples/feat.json")).args([
            "max-items",
            "--attr",
            "plan=pro",
        ]);
        let printed = output(&mut job)?;
        let words: Vec<_> = printed.split_whitespace().collect();
        ensure!(
            words.windows(2).any(|it| it == ["max-items", "100"]),
            "{program} printed {printed}"
        );
        eprintln!("{program} from {source:?} runs the main job");
    }
    Ok(())
}
