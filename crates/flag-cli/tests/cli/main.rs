//! `flagctl`, tested as the built binary.

#![cfg(test)]

mod check;
mod diff;
mod docs;
mod eval;
mod explain;
mod faults;
mod generate;
mod input;
#[cfg(unix)]
mod limits;
mod live;
#[cfg(target_os = "linux")]
mod network;
mod run;
mod sample;
mod serve;
mod spreadsheets;
#[cfg(unix)]
mod supervised;
#[cfg(target_os = "linux")]
mod terminal;
