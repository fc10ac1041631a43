//! `flagctl`, tested as the built binary.

#![cfg(test)]

mod eval;
mod input;
mod run;
