//! The calls that applications make, through `Client`, for users read from JSON.

use std::collections::BTreeMap;
use std::hint::black_box;

use anyhow::{Result, ensure};
use conformance::workloads::{Flag, USERS, Workload, bulk, race};
use flag_sdk::{Client, JsonFlag};
use serde::Deserialize;
use serde_json::json;

use crate::engines::{Calls, Engine, KEY, LaunchDarkly, Yggdrasil};
use crate::race::Runner;
use crate::report::{Targets, aim, row, table};
use crate::timing::{Pass, Samples, over, rounds};

/// Makes a runner for each engine, then times the same expression on each of them.
macro_rules! compare {
    ($targets:ident, $name:expr, $lead:expr, $load:expr, |$runner:ident| $pass:expr) => {{
        let field: (Runner<Client>, Runner<Yggdrasil>, Runner<LaunchDarkly>) =
            (Runner::new($load?), Runner::new($load?), Runner::new($load?));
        let [ours, a, b] = &rounds([
            {
                let $runner = &field.0;
                $pass
            },
            {
                let $runner = &field.1;
                $pass
            },
            {
                let $runner = &field.2;
                $pass
            },
        ]);
        let lead = ours.lead(&[a, b]);
        row($name, [ours, a, b, &lead]);
        $targets.at_least(&format!("{}: the lead", $name), &lead, $lead);
        field.0
    }};
}

pub fn peers(targets: &mut Targets) -> Result<()> {
    let columns = ["Call", "flag-sdk", "yggdrasil", "LaunchDarkly", "Lead"];
    table("Through `Client`, in ns", &columns);
    let floors = [all_flags(targets)?, json(targets)?];
    each_flag(targets)?;
    customers(targets)?;

    let (flags, mut random) = (bulk(5000), fastrand::Rng::with_seed(1));
    let picks = (0..20 * USERS).map(|n| (&flags[random.usize(..flags.len())], n % USERS));
    let picks: Vec<_> = picks.map(|(flag, user)| (flag.key.clone(), flag.workload, user)).collect();
    compare!(targets, "Keys scattered over 5,000 flags", 1.8, Engine::with(&flags), |it| {
        over(&picks, |(key, kind, user)| Engine::is_on(&it.engine, key, *kind, &it.contexts[*user]))
    });

    let flags = race(10_000);
    let ours =
        compare!(targets, "An id in a list of 10,000", aim(2.5, 1.0), Engine::with(&flags), |it| {
            it.pass(Workload::List)
        });
    let [all, json] = floors.each_ref().map(Samples::figure);
    println!(
        "\nAn evaluation and a `clone` of the result take {all} for `all_flags`, and {json} for the struct."
    );
    details(targets, &ours);
    Ok(())
}

/// Returns the floor.
fn all_flags(targets: &mut Targets) -> Result<Samples> {
    let flags = bulk(1000);
    let ours =
        compare!(targets, "`all_flags` of 1,000", aim(2.0, 1.15), Engine::with(&flags), |it| {
            over(&it.contexts[..8], |user| assert_eq!(it.engine.all(user), flags.len()))
        });
    let (client, users) = (&ours.engine, &ours.contexts[..8]);
    let (snapshot, all) = (&client.snapshots()[0], client.all_flags(&users[0]));
    let [copy, lent, alone] = rounds([
        over(users, |_| all.clone()),
        over(users, |user| client.for_each_flag(user, |key, it| _ = black_box((key, it.is_on())))),
        over(users, |user| {
            flags.iter().filter(|it| snapshot.evaluate(&it.key, user).is_on()).count()
        }),
    ]);
    targets.at_most("`for_each_flag`: times the evaluations alone", &lent.per(&alone), 1.3);
    Ok(copy.with(&alone, |a, b| a + b))
}

/// The peers have no such call, so they read each flag by its key and keep nothing.
fn each_flag(targets: &mut Targets) -> Result<()> {
    fn by_key<'a, E: Engine>(runner: &'a Runner<E>, flags: &'a [Flag]) -> Pass<'a> {
        over(&runner.contexts[..8], |user| {
            flags.iter().filter(|it| runner.engine.is_on(&it.key, it.workload, user)).count()
        })
    }

    let flags = bulk(1000);
    let ours = Runner::new(Client::with(&flags)?);
    let peers = (Runner::new(Yggdrasil::with(&flags)?), Runner::new(LaunchDarkly::with(&flags)?));
    let lent = over(&ours.contexts[..8], |user| {
        let mut on = 0;
        ours.engine.for_each_flag(user, |_, result| on += usize::from(result.is_on()));
        on
    });
    let [ours, a, b] = &rounds([lent, by_key(&peers.0, &flags), by_key(&peers.1, &flags)]);
    let lead = ours.lead(&[a, b]);
    row("`for_each_flag` of 1,000", [ours, a, b, &lead]);
    targets.at_least("`for_each_flag` of 1,000: the lead", &lead, aim(2.0, 1.5));
    Ok(())
}

#[derive(Clone, Default, Deserialize, PartialEq)]
struct Search {
    engine: String,
    limit: u32,
    boosts: BTreeMap<String, f64>,
    fields: Vec<String>,
}

/// Returns the floor.
fn json(targets: &mut Targets) -> Result<Samples> {
    const SEARCH: JsonFlag<Search> = JsonFlag::new(KEY, Search::default);
    let value = json!({
        "engine": "semantic", "limit": 25,
        "boosts": {"title": 3.0, "body": 1.0, "tags": 2.0, "author": 1.5, "recency": 0.5},
        "fields": ["title", "body", "tags", "author", "date"],
    });
    let expected = Some(Search::deserialize(&value)?);
    let ours =
        compare!(targets, "A JSON flag as a struct", aim(2.5, 1.5), Calls::serving(&value), |it| {
            ensure!(it.engine.decode(KEY, &it.contexts[0]) == expected, "another value");
            over(&it.contexts, |user| it.engine.decode::<Search>(black_box(KEY), user))
        });
    let [copy, shared, on] = rounds([
        over(&ours.contexts, |_| expected.clone()),
        over(&ours.contexts, |user| ours.engine.json(black_box(&SEARCH), user).limit),
        is_on(&ours),
    ]);
    targets.at_most("`JsonFlag`: ns more than `is_on`", &shared.less(&on), 30.0);
    Ok(copy.with(&on, |a, b| a + b))
}

fn is_on<E: Engine>(runner: &Runner<E>) -> Pass<'_> {
    over(&runner.contexts, |user| runner.engine.is_on(black_box(KEY), Workload::Targeting, user))
}

fn customers(targets: &mut Targets) -> Result<()> {
    // The users' 200 organizations come first, so every second one has a rule, in any position.
    let orgs = |count| {
        let mut orgs: Vec<_> = (0..count).map(|n| format!("customer-{}", 2 * n)).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut orgs);
        orgs
    };
    let (few, users) = (orgs(100), conformance::workloads::users());
    let ours = compare!(targets, "100 rules on `org`", 15.0, Calls::for_customers(&few), |it| {
        let on = it
            .contexts
            .iter()
            .map(|user| Engine::is_on(&it.engine, KEY, Workload::Targeting, user));
        ensure!(on.eq(users.iter().map(|user| few.contains(&user.org))), "other answers");
        is_on(it)
    });
    let many = Runner::new(Client::for_customers(&orgs(1000))?);
    let [few, many] = rounds([is_on(&ours), is_on(&many)]);
    targets.at_most("1,000 rules on `org`: times 100", &many.per(&few), 2.0);
    Ok(())
}

fn details(targets: &mut Targets, ours: &Runner<Client>) {
    let (client, key) = (&ours.engine, || black_box(Workload::Experiment.key()));
    let copies = |user| {
        client.evaluate(key(), user, |evaluation| {
            let it = evaluation.experiment()?;
            let (variation, id) = (it.variation_key(), it.hash_value().as_str()?);
            let texts =
                [it.experiment_key(), it.flag()?, variation, variation, it.hash_attribute(), id];
            Some(texts.map(str::to_owned))
        })
    };
    let [details, floor, on] = &rounds([
        over(&ours.contexts, |user| client.details(key(), user, false)),
        over(&ours.contexts, copies),
        ours.pass(Workload::Experiment),
    ]);
    println!(
        "The six strings of an experiment's `details` alone take {} times `is_on`.",
        floor.per(on).figure()
    );
    targets.at_most("`details` of an experiment: times `is_on`", &details.per(on), aim(2.0, 3.3));
}
