//! Times flag-sdk beside its peers, prints Markdown, and fails if a target is missed.

mod calls;
mod client;
mod engines;
mod floor;
mod loading;
mod race;
mod relay;
mod report;
mod searches;
mod server;
mod telemetry;
mod timing;
mod updates;
mod wrk;

use anyhow::{Result, ensure};

use crate::report::Targets;

type Section = fn(&mut Targets) -> Result<()>;

const SECTIONS: &[(&str, Section)] = &[
    ("race", race::peers),
    ("formats", race::formats),
    ("request", race::request),
    ("calls", calls::peers),
    ("client", client::overhead),
    ("telemetry", telemetry::sinks),
    ("threads", client::threads),
    ("loading", loading::peers),
    ("patterns", loading::patterns),
    ("searches", searches::peers),
    ("scaling", loading::scaling),
    ("updates", updates::one_flag),
    ("stream", updates::stream),
    ("pause", updates::pause),
    ("redis", updates::redis),
    ("server", server::load),
    ("relay", relay::polls_and_streams),
];

fn main() -> Result<()> {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    let names: Vec<_> = SECTIONS.iter().map(|(name, _)| *name).collect();
    ensure!(
        wanted.iter().all(|it| names.contains(&&**it)),
        "the sections are {names:?} and memory"
    );
    let mut targets = Targets::default();
    for (name, section) in SECTIONS {
        // They need wrk, and a process whose memory no other section has grown.
        let is_usual = !["server", "relay"].contains(name);
        if wanted.is_empty() && is_usual || wanted.iter().any(|it| it == name) {
            section(&mut targets)?;
        }
    }
    targets.finish()
}
