//! Loading, beside the peers and at scale.

use anyhow::Result;
use conformance::workloads::{Flag, Workload, bulk, document, race};
use flag_sdk::{FlagSet, Format};

use crate::engines::{Engine, GrowthBook, LaunchDarkly, Yggdrasil};
use crate::race::Runner;
use crate::timing::{Pass, figure, medians, once};
use crate::{Targets, row, table};

fn load<E: Engine>(document: String) -> Pass<'static> {
    once(move || E::load(&document).expect("the document loads"))
}

fn milliseconds(nanoseconds: f64) -> String {
    figure(nanoseconds / 1e6)
}

pub fn peers(targets: &mut Targets) -> Result<()> {
    fn pass<E: Engine>(flags: &[Flag]) -> Pass<'static> {
        load::<E>(E::document(flags))
    }

    let flags = bulk(5000);
    let passes = [pass::<FlagSet>, pass::<Yggdrasil>, pass::<LaunchDarkly>, pass::<GrowthBook>];
    let times @ [ours, .., growthbook] = medians(passes.map(|pass| pass(&flags)));
    table("Loading, in ms", &["Flags", "flag-sdk", "yggdrasil", "LaunchDarkly", "growthbook-rust"]);
    row("5,000", times.map(milliseconds));
    targets.require(ours <= growthbook, "loading no slower than growthbook-rust");
    Ok(())
}

pub fn scaling(targets: &mut Targets) -> Result<()> {
    table("Loading at scale, in ms", &["Format", "5,000 flags", "50,000 flags", "Ratio"]);
    for &format in Format::ALL {
        let [few, many] =
            medians([5000, 50_000].map(|count| load::<FlagSet>(document(format, &bulk(count)))));
        row(format.as_str(), [milliseconds(few), milliseconds(many), figure(many / few)]);
        targets.require(
            many / few <= 12.0,
            format!("ten times the {format} flags in 12 times the time"),
        );
    }

    table("A list of ids", &["Ids", "Loading, in ms", "A look-up, in ns"]);
    let look_ups = [1000, 10_000, 1_000_000].map(|ids| {
        let document = FlagSet::document(&race(ids));
        let runner = Runner::new(FlagSet::load(&document)?);
        let ([loading], [look_up]) =
            (medians([load::<FlagSet>(document)]), medians([runner.pass(Workload::List)]));
        row(&ids.to_string(), [milliseconds(loading), figure(look_up)]);
        anyhow::Ok(look_up)
    });
    let [few, _, many] = look_ups;
    targets.require(many? / few? <= 2.0, "look-ups in constant time");
    Ok(())
}
