//! Seeded schedules of faults. Each must end on the server's flags, and no reader may see a flag
//! go back or half of an update.

use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use fastrand::Rng;
use flag_sdk::{Context, Event, FlagSet, Format, Mode, State, Topic};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::rig::Rig;
use super::{ALL, list};
use crate::server::{Flags, Push, Reply, Route, Server, event, quick};

list! {
    ALL => three_hundred_schedules_converge;
}

const SCHEDULES: u64 = 300;
const AT_ONCE: usize = 25;
const STEPS: u64 = 10;
/// `a` and `b` always change together, `c` changes alone, and `d` is deleted on the way.
const KEYS: [&str; 4] = ["a", "b", "c", "d"];

async fn three_hundred_schedules_converge(format: Format) -> Result<()> {
    let one =
        |seed| async move { schedule(format, seed).await.with_context(|| format!("seed {seed}")) };
    stream::iter(0..SCHEDULES).map(one).buffer_unordered(AT_ONCE).try_collect().await
}

async fn schedule(format: Format, seed: u64) -> Result<()> {
    let mut random =
        Rng::with_seed(seed * 4 + ALL.iter().take_while(|it| **it != format).count() as u64);
    let modes = if format == Format::Sentry { 2 } else { 3 };
    let mode = [Mode::Auto, Mode::Poll, Mode::Stream][random.usize(..modes)];
    let server = Server::start(format).await?;
    server.change(&KEYS.map(|key| (key, Some(0))));
    server.set_retry(10);
    let source = server.source().http(quick().read_timeout(Duration::from_millis(200)));
    let source =
        source.interval(Duration::from_millis(10)).idle_timeout(Duration::from_millis(400));
    let rig = Rig::new(source.mode(mode))?;
    let mut events = rig.0.subscribe(Topic::Flags);

    let mut saboteur =
        Saboteur { server: &server, format, mode, random, sent: Vec::new(), past: Vec::new() };
    for step in 1..=STEPS {
        saboteur.step(step);
        // This lets the client get anywhere from nowhere to the end of what it was sent.
        for _ in 0..saboteur.random.usize(..25) {
            tokio::task::yield_now().await;
        }
    }
    server.set_down(false);

    let expected = KEYS.map(|key| server.flags().values.get(key).map(|flag| flag.0));
    let converged = || read(&rig.0.snapshots()[0]) == expected && rig.state() == State::Ready;
    rig.until(converged).await.with_context(|| format!("{mode:?}: expected {expected:?}"))?;
    let mut last: Option<[Option<u64>; 4]> = None;
    let mut knew_d = false;
    while let Some(Event::Flag(change)) = events.try_recv() {
        let seen @ [a, b, c, d] = read(&change.flags);
        ensure!(a == b, "half an update: {seen:?}");
        if let Some(before @ [old_a, _, old_c, old_d]) = last {
            let back = a < old_a || c < old_c || (knew_d && d > old_d);
            ensure!(!back, "a rollback from {before:?} to {seen:?}");
        }
        // FeatureHub's lists have no version, so only a feature that we have had can be kept out.
        knew_d |= d.is_some() || format != Format::FeatureHub;
        last = Some(seen);
    }
    ensure!(last == Some(expected), "listeners were left with {last:?}");
    Ok(())
}

fn read(flags: &FlagSet) -> [Option<u64>; 4] {
    KEYS.map(|key| flags.evaluate(key, &Context::default()).get())
}

struct Saboteur<'a> {
    server: &'a Server,
    format: Format,
    mode: Mode,
    random: Rng,
    sent: Vec<Vec<u8>>,
    past: Vec<Flags>,
}

impl Saboteur<'_> {
    fn change(&mut self, value: u64) -> Vec<u8> {
        self.past.push(self.server.flags());
        let update = [("a", Some(value)), ("b", Some(value)), ("d", None)];
        let event = match self.random.u8(..8) {
            0..3 => self.server.change(&[("c", Some(value))]),
            3 => self.server.change(&update),
            _ => self.server.change(&update[..2]),
        };
        self.sent.push(event.clone());
        event
    }

    fn step(&mut self, step: u64) {
        let server = self.server;
        server.set_down(false);
        if self.random.bool() {
            let route = if self.random.bool() { Route::Poll } else { Route::Stream };
            server.script(route, self.bad_reply(route));
        }
        let real = self.change(step * 2);
        let (head, tail) = real.split_at(self.random.usize(..real.len()));
        match self.random.u8(..10) {
            0 => [Push::Bytes(head.into()), Push::Drop].iter().for_each(|push| server.push(push)),
            1 => [Push::Bytes(head.into()), Push::Mute].iter().for_each(|push| server.push(push)),
            2 => server.set_down(true),
            3 => server
                .send(event(if self.format == Format::Feat { "put" } else { "features" }, "{\"x")),
            4 => server.send([&*real, &self.sent[self.random.usize(..self.sent.len())]].concat()),
            5 => server.send([self.change(step * 2 + 1), real.clone()].concat()),
            6 => real.chunks(self.random.usize(1..20)).for_each(|piece| server.send(piece)),
            _ => [head, tail].into_iter().for_each(|piece| server.send(piece)),
        }
    }

    fn bad_reply(&mut self, route: Route) -> Reply {
        // Only the next poll can make up for an old answer, and Sentry's have no version.
        let can_lag =
            route == Route::Poll && self.mode == Mode::Poll && self.format != Format::Sentry;
        match (self.random.u8(..8), self.random.choice(&self.past).filter(|_| can_lag)) {
            (0..3, Some(old)) => Reply::usual()
                .body(old.document(self.format).to_string())
                .header("etag", old.etag()),
            (3, _) => Reply::usual().cut(),
            (4, _) => Reply::usual().stall(),
            (5, _) => Reply::usual().body("<html>").whole(),
            (6, _) => Reply::usual().body("{}").whole(),
            _ => Reply::status(500 + self.random.u16(..5)),
        }
    }
}
