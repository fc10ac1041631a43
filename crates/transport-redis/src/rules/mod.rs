//! What the stored fields mean, and what a writer should do about them. Nothing here has IO or
//! reads a clock, so the simulation in `transport-core` runs these same files.

mod base;
pub(crate) mod contribution;
mod fates;
pub(crate) mod head;
pub(crate) mod judge;
pub(crate) mod order;
pub(crate) mod watch;
