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

/// A target is missed only if its whole interval misses, and met only if all of it meets.
#[derive(Default)]
pub struct Targets {
    rows: Vec<String>,
    missed: Vec<String>,
}

impl Targets {
    pub fn at_least(&mut self, name: &str, samples: &Samples, bound: f64) {
        self.judge(name, samples, format!("≥ {bound}"), |it| it >= bound);
    }

    pub fn at_most(&mut self, name: &str, samples: &Samples, bound: f64) {
        self.judge(name, samples, format!("≤ {bound}"), |it| it <= bound);
    }

    fn judge(&mut self, name: &str, samples: &Samples, bound: String, meets: impl Fn(f64) -> bool) {
        let verdict = match samples.interval().map(meets) {
            [true, true] => "met",
            [false, false] => {
                self.missed.push(name.to_owned());
                "missed"
            }
            _ => "undecided",
        };
        let (median, [low, high]) = (samples.figure(), samples.interval().map(figure));
        self.rows.push(format!("| {name} | {bound} | {median} | {low} to {high} | {verdict} |"));
    }

    pub fn finish(self) -> Result<()> {
        table("Targets", &["Target", "Bound", "Median", "Interval", "Verdict"]);
        println!("{}", self.rows.join("\n"));
        ensure!(self.missed.is_empty(), "missed:\n  {}", self.missed.join("\n  "));
        Ok(())
    }
}
