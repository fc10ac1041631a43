//! Each engine behind one interface, with the flags in its own format and its cheapest operators.

mod growthbook;
mod launchdarkly;
mod yggdrasil;

use anyhow::Result;
use conformance::workloads::{Flag, User, Workload, document};
use flag_sdk::{Context, FlagSet, Format};

pub use self::growthbook::{GrowthBook, GrowthBookClient};
pub use self::launchdarkly::LaunchDarkly;
pub use self::yggdrasil::Yggdrasil;

pub trait Engine: Sized {
    type Context;

    /// How many users a timed pass takes.
    const USERS: usize = conformance::workloads::USERS;

    fn document(flags: &[Flag]) -> String {
        document(Format::GrowthBook, flags)
    }

    fn load(document: &str) -> Result<Self>;

    fn context(user: &User) -> Self::Context;

    fn is_on(&self, key: &str, workload: Workload, context: &Self::Context) -> bool;

    fn with(flags: &[Flag]) -> Result<Self> {
        Self::load(&Self::document(flags))
    }
}

impl Engine for FlagSet {
    type Context = Context;

    fn load(document: &str) -> Result<Self> {
        Ok(Self::parse(document.as_bytes())?)
    }

    #[inline]
    fn context(user: &User) -> Context {
        user.context()
    }

    #[inline]
    fn is_on(&self, key: &str, _: Workload, context: &Context) -> bool {
        self.evaluate(key, context).is_on()
    }
}
