//! Telling the application what was evaluated.

pub(crate) mod exposure;
pub(crate) mod results;
pub(crate) mod seen;
pub(crate) mod usage;
