//! `flagctl`, tested as the built binary.

#![cfg(test)]

#[cfg(unix)]
mod admin;
mod check;
#[cfg(unix)]
mod config;
mod diff;
mod docs;
mod eval;
mod explain;
#[cfg(target_os = "linux")]
mod exposures;
#[cfg(target_os = "linux")]
mod exposures_pipe;
mod faults;
mod generate;
mod input;
#[cfg(unix)]
mod limits;
mod live;
#[cfg(target_os = "linux")]
mod network;
#[cfg(unix)]
mod recovery;
#[cfg(unix)]
mod relay;
mod run;
mod sample;
mod serve;
#[cfg(unix)]
mod served;
mod spreadsheets;
#[cfg(unix)]
mod supervised;
#[cfg(target_os = "linux")]
mod terminal;
#[cfg(unix)]
mod tokens;
