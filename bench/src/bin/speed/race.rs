//! Evaluation, beside the peers and in each format.

use std::hint::black_box;

use anyhow::{Result, ensure};
use conformance::workloads::{Flag, USERS, User, Workload, document, race, users};
use flag_sdk::{Client, Context, FlagSet, Format, Source};

use crate::engines::{Engine, GrowthBook, GrowthBookClient, LaunchDarkly, Yggdrasil};
use crate::floor::floor;
use crate::report::{Targets, aim, row, table};
use crate::timing::{Pass, Samples, over, rounds};

const LISTED: usize = 10_000;
const PEERS: [&str; 3] = ["yggdrasil", "LaunchDarkly", "growthbook-rust"];

/// An engine with its flags, and each user's context.
pub struct Runner<E: Engine> {
    pub engine: E,
    pub contexts: Vec<E::Context>,
}

impl<E: Engine> Runner<E> {
    pub fn new(engine: E) -> Self {
        Self { engine, contexts: users().iter().map(E::context).collect() }
    }

    pub fn pass(&self, workload: Workload) -> Pass<'_> {
        over(&self.contexts[..E::USERS], move |it| {
            self.engine.is_on(black_box(workload.key()), workload, it)
        })
    }

    fn answers(&self, flag: &Flag) -> Vec<bool> {
        self.contexts.iter().map(|it| self.engine.is_on(&flag.key, flag.workload, it)).collect()
    }

    /// Checks the answers against ours: each user's, or where a hash decides, the share.
    fn agrees(&self, ours: &Runner<FlagSet>, flags: &[Flag]) -> Result<()> {
        flags.iter().try_for_each(|flag| {
            let answers = self.answers(flag);
            let about_half =
                answers.iter().filter(|on| **on).count().abs_diff(USERS / 2) < USERS / 12;
            let agrees =
                if flag.workload.is_hashed() { about_half } else { answers == ours.answers(flag) };
            ensure!(agrees, "{} disagrees on {}", std::any::type_name::<E>(), flag.key);
            Ok(())
        })
    }

    fn request<'a>(&'a self, users: &'a [User], flags: &'a [Flag]) -> Pass<'a> {
        over(&users[..E::USERS], |user| {
            let context = E::context(user);
            flags
                .iter()
                .filter(|flag| self.engine.is_on(&flag.key, flag.workload, &context))
                .count()
        })
    }
}

type Field = (Runner<FlagSet>, Runner<Yggdrasil>, Runner<LaunchDarkly>, Runner<GrowthBook>);

fn field(flags: &[Flag]) -> Result<Field> {
    let field: Field = (
        Runner::new(Engine::with(flags)?),
        Runner::new(Engine::with(flags)?),
        Runner::new(Engine::with(flags)?),
        Runner::new(Engine::with(flags)?),
    );
    let (ours, used) = (&field.0, &flags[..26]);
    ours.agrees(ours, used)?;
    field.1.agrees(ours, used)?;
    field.2.agrees(ours, used)?;
    field.3.agrees(ours, used)?;
    Ok(field)
}

pub fn peers(targets: &mut Targets) -> Result<()> {
    let (flags, users) = (race(LISTED), users());
    let (built, a, b, c) = field(&flags)?;
    let contexts = users.iter().map(|user| serde_json::from_str::<Context>(&user.json()));
    let parsed =
        Runner { engine: built.engine.clone(), contexts: contexts.collect::<Result<_, _>>()? };
    parsed.agrees(&built, &flags[..6])?;
    let ours = ["Workload", "flag-sdk", "With built users"];
    table("The race, in ns", &[&ours[..], &PEERS, &["Lead", "Floor"]].concat());
    let mut leads = Vec::new();
    for (workload, flag) in Workload::ALL.into_iter().zip(&flags) {
        let [parsed, built, a, b, c, floor] = &rounds([
            parsed.pass(workload),
            built.pass(workload),
            a.pass(workload),
            b.pass(workload),
            c.pass(workload),
            floor(&built.engine, flag, &users),
        ]);
        let (key, lead) = (workload.key(), parsed.lead(&[a, b, c]));
        row(key, [parsed, built, a, b, c, &lead, floor]);
        let bound = if workload == Workload::List { 1.25 } else { 2.0 };
        targets.at_least(&format!("{key}: the lead"), &lead, aim(2.5, bound));
        if workload.is_hashed() {
            targets.at_most(&format!("{key}: times its floor"), &parsed.per(floor), aim(1.25, 2.2));
        }
        leads.push(lead.map(|lead| lead.powf(1.0 / Workload::ALL.len() as f64)));
    }
    let mean = leads.into_iter().reduce(|all, lead| all.with(&lead, |a, b| a * b));
    targets.at_least(
        "The geometric mean of the leads",
        &mean.expect("there are workloads"),
        aim(4.5, 2.5),
    );

    let copying = Runner::new(GrowthBookClient::with(&flags)?);
    let static_flag =
        |context| Engine::is_on(&copying.engine, "static-value", Workload::Static, context);
    let [copying] = rounds([over(&copying.contexts[..16], static_flag)]);
    println!(
        "\ngrowthbook-rust's client takes {:.0} µs for the static value.",
        copying.median() / 1e3
    );
    Ok(())
}

pub fn formats(_: &mut Targets) -> Result<()> {
    let (flags, users) = (race(LISTED), users());
    let load = |format| FlagSet::load(&document(format, &flags)).map(Runner::new);
    let (reference, hub) = (load(Format::GrowthBook)?, load(Format::FeatureHub)?);
    let (sentry, feat) = (load(Format::Sentry)?, load(Format::Feat)?);
    hub.agrees(&reference, &flags[..5])?;
    sentry.agrees(&reference, &flags[2..5])?;
    feat.agrees(&reference, &flags[..6])?;
    table(
        "The other formats, in ns, with the floor",
        &[&["Format"][..], &Workload::ALL.map(Workload::key)].concat(),
    );
    for runner in [hub, sentry, feat] {
        let format = runner.engine.format();
        let cell = |flag: &Flag| {
            if !flag.workload.exists_in(format) {
                return "none".to_owned();
            }
            let times = rounds([runner.pass(flag.workload), floor(&runner.engine, flag, &users)]);
            let [time, floor] = times.each_ref().map(Samples::figure);
            format!("{time} ({floor})")
        };
        println!("| {format} | {} |", Vec::from_iter(flags[..6].iter().map(cell)).join(" | "));
    }
    Ok(())
}

pub fn request(targets: &mut Targets) -> Result<()> {
    let (flags, users) = (race(LISTED), users());
    let ((ours, a, b, c), read) = (field(&flags)?, &flags[6..26]);
    let client = Client::builder().source(Source::bytes(FlagSet::document(&flags))).build()?;
    let pinned = over(&users, |user| {
        let pinned = client.pin(user.context());
        read.iter().filter(|flag| pinned.is_on(&flag.key)).count()
    });
    let [pinned, ours, a, b, c] = &rounds([
        pinned,
        ours.request(&users, read),
        a.request(&users, read),
        b.request(&users, read),
        c.request(&users, read),
    ]);
    let title = "A request: build a context and read 20 flags, in ns";
    table(title, &[&["Through", "flag-sdk"][..], &PEERS, &["Lead"]].concat());
    for (name, ours) in [("`FlagSet`", ours), ("`Client::pin`", pinned)] {
        let lead = ours.lead(&[a, b, c]);
        row(name, [ours, a, b, c, &lead]);
        targets.at_least(&format!("A request through {name}: the lead"), &lead, 2.0);
    }
    Ok(())
}
