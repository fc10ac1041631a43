//! The kit passes a sound transport, and names the fault of each that is broken on purpose.

#![cfg(test)]

mod fetches;
mod polls;
mod pushes;
mod remote;
mod sound;
mod subscriptions;
