//! Loading, beside the peers and at scale.

use anyhow::Result;
use conformance::workloads::{Flag, Workload, bulk, document, race};
use flag_sdk::{FlagSet, Format, Value};
use serde_json::json;

use crate::engines::{Engine, GrowthBook, LaunchDarkly, Yggdrasil};
use crate::race::Runner;
use crate::report::{Targets, aim, row, table};
use crate::timing::{Pass, once, rounds};

/// It gives milliseconds.
fn load<E: Engine>(document: String) -> Pass<'static> {
    let mut pass = once(move || E::load(&document).expect("the document loads"));
    Box::new(move || pass() / 1e6)
}

/// `count` flags, each with its own operand for a test of the e-mail address.
pub fn with_tests(count: usize, operator: &str) -> String {
    let test = |n| json!({"email": {operator: format!("^[\\w.]+@team{n}\\.(com|org)$")}});
    let flag = |n| json!({"defaultValue": false, "rules": [{"condition": test(n), "force": true}]});
    json!({"features": Value::from_iter((0..count).map(|n| (format!("flag-{n}"), flag(n))))})
        .to_string()
}

pub fn patterns(targets: &mut Targets) -> Result<()> {
    let recorded: Value = serde_json::from_str(include_str!(
        "../../../../conformance/recorded/growthbook-patterns.json"
    ))?;
    let documents =
        [with_tests(5000, "$regex"), with_tests(5000, "$eq"), recorded["payload"].to_string()];
    let times @ [with, without, recorded] = &rounds(documents.map(load::<FlagSet>));
    table(
        "Loading patterns, in ms",
        &["", "5,000 with a pattern each", "Without", "The 600 recorded flags"],
    );
    row("flag-sdk", times);
    targets.at_most("Loading 5,000 patterns: times the load without", &with.per(without), 3.0);
    targets.at_most("Loading the 600 recorded patterns: ms", recorded, 280.0);
    Ok(())
}

pub fn peers(targets: &mut Targets) -> Result<()> {
    fn pass<E: Engine>(flags: &[Flag]) -> Pass<'static> {
        load::<E>(E::document(flags))
    }

    let flags = bulk(5000);
    let passes = [pass::<FlagSet>, pass::<Yggdrasil>, pass::<LaunchDarkly>, pass::<GrowthBook>];
    let times @ [ours, .., growthbook] = &rounds(passes.map(|pass| pass(&flags)));
    table("Loading, in ms", &["Flags", "flag-sdk", "yggdrasil", "LaunchDarkly", "growthbook-rust"]);
    row("5,000", times);
    targets.at_most("Loading: times growthbook-rust's", &ours.per(growthbook), aim(1.0, 1.8));
    Ok(())
}

pub fn scaling(targets: &mut Targets) -> Result<()> {
    table("Loading at scale, in ms", &["Format", "5,000 flags", "50,000 flags", "Ratio"]);
    for &format in Format::ALL {
        let [few, many] =
            &rounds([5000, 50_000].map(|count| load::<FlagSet>(document(format, &bulk(count)))));
        row(format.as_str(), [few, many, &many.per(few)]);
        targets.at_most(
            &format!("Loading 50,000 {format} flags: times 5,000"),
            &many.per(few),
            aim(12.0, 18.0),
        );
    }

    let runner = |ids| FlagSet::with(&race(ids)).map(Runner::new);
    let runners = [runner(1000)?, runner(1_000_000)?];
    let [few, many] = rounds(runners.each_ref().map(|it| it.pass(Workload::List)));
    targets.at_most("A look-up among a million ids: times 1,000", &many.per(&few), 2.0);
    Ok(())
}
