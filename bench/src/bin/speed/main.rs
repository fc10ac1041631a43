//! Times flag-sdk beside its peers, prints Markdown, and fails if a target is missed.

mod client;
mod engines;
mod floor;
mod loading;
mod race;
mod timing;
mod updates;

use anyhow::{Result, ensure};

/// The targets that a run has missed.
#[derive(Default)]
struct Targets(Vec<String>);

impl Targets {
    fn require(&mut self, met: bool, target: impl Into<String>) {
        self.0.extend((!met).then(|| target.into()));
    }
}

type Section = fn(&mut Targets) -> Result<()>;

const SECTIONS: [(&str, Section); 10] = [
    ("race", race::peers),
    ("formats", race::formats),
    ("request", race::request),
    ("client", client::overhead),
    ("threads", client::threads),
    ("loading", loading::peers),
    ("scaling", loading::scaling),
    ("updates", updates::one_flag),
    ("stream", updates::stream),
    ("pause", updates::pause),
];

fn main() -> Result<()> {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    let names = SECTIONS.map(|(name, _)| name);
    ensure!(
        wanted.iter().all(|it| names.contains(&&**it)),
        "the sections are {names:?} and memory"
    );
    let mut targets = Targets::default();
    for (name, section) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|it| it == name) {
            section(&mut targets)?;
        }
    }
    ensure!(targets.0.is_empty(), "missed:\n  {}", targets.0.join("\n  "));
    Ok(())
}

fn table(title: &str, columns: &[&str]) {
    println!("\n## {title}\n\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

fn row(name: &str, cells: impl IntoIterator<Item = String>) {
    println!("| {name} | {} |", Vec::from_iter(cells).join(" | "));
}
