//! Paired, interleaved rounds.

use std::hint::black_box;
use std::time::{Duration, Instant};

/// Rounds go on until there are this many, or there are a few and the time is up.
const ROUNDS: usize = 101;
const FEW_ROUNDS: usize = 15;
const TIME: Duration = Duration::from_secs(3);
/// A sample repeats its pass until it is about this long.
const SAMPLE: Duration = Duration::from_millis(2);

/// Runs one pass, and says how many nanoseconds each of its operations took.
pub type Pass<'a> = Box<dyn FnMut() -> f64 + 'a>;

/// A pass that calls `operation` on each input.
pub fn over<'a, T, R>(inputs: &'a [T], mut operation: impl FnMut(&'a T) -> R + 'a) -> Pass<'a> {
    Box::new(move || {
        let start = Instant::now();
        for input in inputs {
            black_box(operation(black_box(input)));
        }
        start.elapsed().as_nanos() as f64 / inputs.len() as f64
    })
}

/// A pass of one operation, whose result is dropped after the clock has stopped.
pub fn once<'a, R>(mut operation: impl FnMut() -> R + 'a) -> Pass<'a> {
    Box::new(move || {
        let start = Instant::now();
        let result = black_box(operation());
        let time = start.elapsed();
        drop(result);
        // glibc tidies freed memory at the next large request, which would charge the next engine.
        black_box(Vec::<u8>::with_capacity(4096));
        time.as_nanos() as f64
    })
}

/// The passes take turns, so that a change in the machine's speed falls on all of them.
pub fn rounds<const N: usize>(mut passes: [Pass<'_>; N]) -> [Samples; N] {
    let mut samples = [const { Samples(Vec::new()) }; N];
    let begun = Instant::now();
    for _ in (0..ROUNDS).take_while(|round| *round < FEW_ROUNDS || begun.elapsed() < TIME) {
        for (pass, samples) in passes.iter_mut().zip(&mut samples) {
            let (start, mut times) = (Instant::now(), vec![pass()]);
            while start.elapsed() < SAMPLE {
                times.push(pass());
            }
            samples.0.push(Samples(times).median());
        }
    }
    samples
}

/// A figure for each round. Two are combined round by round, which cancels the machine's drift.
#[derive(Clone)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[((sorted.len() - 1) as f64 * share).round() as usize]
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// The middle half of the rounds, or if that is wider, a 99% confidence interval of the median.
    pub fn interval(&self) -> [f64; 2] {
        let reach = (1.29 / (self.0.len() as f64).sqrt()).clamp(0.25, 0.5);
        [0.5 - reach, 0.5 + reach].map(|share| self.quantile(share))
    }

    pub fn with(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(a, b)| combine(*a, *b)).collect())
    }

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self(self.0.iter().copied().map(change).collect())
    }

    pub fn per(&self, other: &Self) -> Self {
        self.with(other, |a, b| a / b)
    }

    pub fn less(&self, other: &Self) -> Self {
        self.with(other, |a, b| a - b)
    }

    /// How many times as long the fastest of `peers` takes.
    pub fn lead(&self, peers: &[&Self]) -> Self {
        let fastest = peers.iter().min_by(|a, b| a.median().total_cmp(&b.median()));
        fastest.expect("there is a peer").per(self)
    }

    pub fn figure(&self) -> String {
        figure(self.median())
    }
}

/// A figure with about three digits that count.
pub fn figure(value: f64) -> String {
    let decimals = usize::from(value.abs() < 100.0) + usize::from(value.abs() < 10.0);
    format!("{value:.decimals$}")
}
