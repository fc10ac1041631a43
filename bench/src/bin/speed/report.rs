//! Tables, and the verdict on each target.

use anyhow::{Result, ensure};

use crate::timing::{Samples, figure};

pub fn table(title: &str, columns: &[&str]) {
    println!("\n## {title}\n\n| {} |\n|{}", columns.join(" | "), " --- |".repeat(columns.len()));
}

pub fn row<'a>(name: &str, cells: impl IntoIterator<Item = &'a Samples>) {
    let cells: Vec<_> = cells.into_iter().map(Samples::figure).collect();
    println!("| {name} | {} |", cells.join(" | "));
}

/// What a figure should reach, and the bound past which the benchmark fails.
#[derive(Clone, Copy)]
pub struct Target {
    pub goal: f64,
    pub bound: f64,
}

impl From<f64> for Target {
    fn from(goal: f64) -> Self {
        Self { goal, bound: goal }
    }
}

/// A goal that is out of reach, or so near that noise would decide, gets a looser bound.
pub fn aim(goal: f64, bound: f64) -> Target {
    Target { goal, bound }
}

/// A bound is broken only if the whole interval is past it, and holds only if none of it is.
#[derive(Default)]
pub struct Targets {
    rows: Vec<String>,
    broken: Vec<String>,
}

impl Targets {
    pub fn at_least(&mut self, name: &str, samples: &Samples, target: impl Into<Target>) {
        self.judge(name, samples, target.into(), '≥', f64::ge);
    }

    pub fn at_most(&mut self, name: &str, samples: &Samples, target: impl Into<Target>) {
        self.judge(name, samples, target.into(), '≤', f64::le);
    }

    fn judge(
        &mut self,
        name: &str,
        samples: &Samples,
        Target { goal, bound }: Target,
        sign: char,
        meets: fn(&f64, &f64) -> bool,
    ) {
        let verdict = match samples.interval().map(|it| meets(&it, &bound)) {
            [true, true] => "holds",
            [false, false] => {
                self.broken.push(name.to_owned());
                "broken"
            }
            _ => "undecided",
        };
        let (median, [low, high]) = (samples.figure(), samples.interval().map(figure));
        let short = if meets(&samples.median(), &goal) { "" } else { ", not reached" };
        self.rows.push(format!(
            "| {name} | {median} | {low} to {high} | {sign} {goal}{short} | {sign} {bound} | {verdict} |"
        ));
    }

    pub fn finish(self) -> Result<()> {
        table("Targets", &["Target", "Median", "Interval", "Goal", "Bound", "Verdict"]);
        println!("{}", self.rows.join("\n"));
        ensure!(self.broken.is_empty(), "past their bounds:\n  {}", self.broken.join("\n  "));
        Ok(())
    }
}
