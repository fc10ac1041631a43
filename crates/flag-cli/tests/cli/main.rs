//! `flagctl`, tested as the built binary.

#![cfg(test)]

mod check;
mod diff;
mod docs;
mod eval;
mod explain;
mod faults;
mod input;
#[cfg(unix)]
mod limits;
mod live;
mod run;
mod serve;
#[cfg(target_os = "linux")]
mod terminal;
