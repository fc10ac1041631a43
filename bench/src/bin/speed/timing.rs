//! Medians of interleaved runs.

use std::hint::black_box;
use std::time::{Duration, Instant};

/// Rounds go on until there are this many, or there are a few and the time is up.
const ROUNDS: usize = 61;
const FEW_ROUNDS: usize = 9;
const TIME: Duration = Duration::from_secs(3);
/// A sample repeats its pass until it is about this long.
const SAMPLE: Duration = Duration::from_millis(5);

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
pub fn medians<const N: usize>(mut passes: [Pass<'_>; N]) -> [f64; N] {
    let mut samples = [const { Vec::new() }; N];
    let begun = Instant::now();
    for _ in (0..ROUNDS).take_while(|round| *round < FEW_ROUNDS || begun.elapsed() < TIME) {
        for (pass, samples) in passes.iter_mut().zip(&mut samples) {
            let (start, mut total, mut count) = (Instant::now(), 0.0, 0.0);
            while start.elapsed() < SAMPLE {
                (total, count) = (total + pass(), count + 1.0);
            }
            samples.push(total / count);
        }
    }
    samples.map(|samples| quantile(samples, 0.5))
}

pub fn quantile(mut samples: Vec<f64>, share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[(samples.len() as f64 * share) as usize]
}

/// A figure with about three digits that count.
pub fn figure(value: f64) -> String {
    if value < 100.0 { format!("{value:.1}") } else { format!("{value:.0}") }
}
