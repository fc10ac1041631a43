//! The client against the scripted servers: one named scenario for each fact of the wire.

mod auto;
mod caches;
mod connections;
mod context;
mod deploys;
mod evidence;
mod faults;
mod http;
mod keys;
mod load;
mod outages;
mod poll;
mod rig;
mod stream;

use std::pin::Pin;

use anyhow::Result;
use flag_sdk::Format;

use crate::report::Report;

type Run = fn(Format) -> Pin<Box<dyn Future<Output = Result<()>>>>;

/// Scenarios by name, with the vendors that each applies to.
type List = &'static [(&'static [Format], &'static str, Run)];

macro_rules! list {
    ($($formats:expr => $($scenario:ident),+;)+) => {
        pub(super) const LIST: super::List =
            &[$($(($formats, stringify!($scenario), |format| Box::pin($scenario(format)))),+),+];
    };
}
use list;

const ALL: &[Format] = &[Format::GrowthBook, Format::FeatureHub, Format::Sentry, Format::Feat];
const STREAMING: &[Format] = &[Format::GrowthBook, Format::FeatureHub, Format::Feat];
const GROWTHBOOK: &[Format] = &[Format::GrowthBook];
const FEATUREHUB: &[Format] = &[Format::FeatureHub];
const SENTRY: &[Format] = &[Format::Sentry];
const FEAT: &[Format] = &[Format::Feat];

/// Runs every scenario that the report wants.
pub fn run(report: &mut Report) {
    let sections = [
        ("http", http::LIST),
        ("poll", poll::LIST),
        ("stream", stream::LIST),
        ("auto", auto::LIST),
        ("context", context::LIST),
        ("evidence", evidence::LIST),
        ("outages", outages::LIST),
        ("caches", caches::LIST),
        ("connections", connections::LIST),
        ("deploys", deploys::LIST),
        ("keys", keys::LIST),
        ("load", load::LIST),
        ("faults", faults::LIST),
    ];
    for (section, list) in sections {
        for (formats, name, scenario) in list {
            for format in *formats {
                // Each has a runtime of its own, whose clock it can move.
                let check = || {
                    let runtime =
                        tokio::runtime::Builder::new_current_thread().enable_all().build()?;
                    runtime.block_on(scenario(*format))
                };
                let source = || format!("conformance/src/scenarios/{section}.rs");
                report.case((&format!("{format}/{section}"), name), check, source);
            }
        }
    }
}
