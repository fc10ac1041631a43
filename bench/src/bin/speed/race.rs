//! Evaluation, beside the peers and in each format.

use std::hint::black_box;

use anyhow::{Result, ensure};
use conformance::workloads::{Flag, USERS, User, Workload, document, race, users};
use flag_sdk::{Client, FlagSet, Format, Source};

use crate::engines::{Engine, GrowthBook, GrowthBookClient, LaunchDarkly, Yggdrasil};
use crate::floor::floor;
use crate::timing::{Pass, figure, medians, over};
use crate::{Targets, row, table};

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

fn lead(ours: f64, peers: [f64; 3]) -> f64 {
    peers.into_iter().fold(f64::MAX, f64::min) / ours
}

pub fn peers(targets: &mut Targets) -> Result<()> {
    let (flags, users) = (race(LISTED), users());
    let (ours, a, b, c) = field(&flags)?;
    table("The race, in ns", &[&["Workload", "flag-sdk"][..], &PEERS, &["Lead", "Floor"]].concat());
    let mut product = 1.0;
    for (workload, flag) in Workload::ALL.into_iter().zip(&flags) {
        let passes = [ours.pass(workload), a.pass(workload), b.pass(workload), c.pass(workload)];
        let [p, q, r, s] = passes;
        let [ours, a, b, c, floor] = medians([p, q, r, s, floor(&ours.engine, flag, &users)]);
        let lead = lead(ours, [a, b, c]);
        let times = [ours, a, b, c].map(figure);
        row(workload.key(), times.into_iter().chain([format!("{lead:.1}×"), figure(floor)]));
        targets.require(lead >= 2.0, format!("twice the fastest peer on {}", workload.key()));
        product *= lead;
    }
    let mean = product.powf(1.0 / Workload::ALL.len() as f64);
    targets.require(mean >= 3.0, "three times the fastest peer in the geometric mean");
    let copying = Runner::new(GrowthBookClient::with(&flags)?);
    let static_flag =
        |context| Engine::is_on(&copying.engine, "static-value", Workload::Static, context);
    let [copying] = medians([over(&copying.contexts[..16], static_flag)]);
    println!("\nThe geometric mean of the leads is {mean:.1}×.");
    println!("growthbook-rust's client takes {:.0} µs for the static value.", copying / 1e3);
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
        &["Workload", "FeatureHub", "Sentry", "feat"],
    );
    for (workload, flag) in Workload::ALL.into_iter().zip(&flags) {
        let cell = |runner: &Runner<FlagSet>| {
            if !workload.exists_in(runner.engine.format()) {
                return "none".to_owned();
            }
            let [time, floor] =
                medians([runner.pass(workload), floor(&runner.engine, flag, &users)]);
            format!("{} ({})", figure(time), figure(floor))
        };
        row(workload.key(), [&hub, &sentry, &feat].map(cell));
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
    let [pinned, ours, a, b, c] = medians([
        pinned,
        ours.request(&users, read),
        a.request(&users, read),
        b.request(&users, read),
        c.request(&users, read),
    ]);
    let title = "A request: build a context and read 20 flags, in ns";
    table(title, &[&["Through", "flag-sdk"][..], &PEERS, &["Lead"]].concat());
    for (name, ours) in [("`FlagSet`", ours), ("`Client::pin`", pinned)] {
        let lead = lead(ours, [a, b, c]);
        row(name, [ours, a, b, c].map(figure).into_iter().chain([format!("{lead:.1}×")]));
        targets.require(lead >= 2.0, format!("twice the fastest peer on a request through {name}"));
    }
    Ok(())
}
