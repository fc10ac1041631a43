//! Evaluation: what goes in, what comes out, and the state in between.

pub(crate) mod evaluation;
pub(crate) mod explain;
pub(crate) mod inputs;
pub(crate) mod observer;
pub(crate) mod reason;
pub(crate) mod scope;
pub(crate) mod trail;
pub(crate) mod wording;

use self::scope::{Scope, Silent};
use crate::set::entry::Entry;
use crate::{Context, Evaluation, Flag, FlagSet, Inputs, Observer, Reason, vendor};

impl FlagSet {
    /// Evaluates a flag for a context. An unknown flag has no value, and a reason that says so.
    #[inline]
    pub fn evaluate<'a>(&'a self, key: &str, context: &'a Context) -> Evaluation<'a> {
        decide(self.flag(key), |entry| self.run(entry, context, &inputs::NONE, None))
    }

    /// Evaluates a flag with `inputs`, and tells `observer` of the effects.
    #[inline(always)]
    pub fn evaluate_with<'a>(
        &'a self,
        key: &str,
        context: &'a Context,
        inputs: &'a Inputs,
        observer: Option<&mut dyn Observer>,
    ) -> Evaluation<'a> {
        answer(key, self.flag(key), inputs, |entry| self.run(entry, context, inputs, observer))
    }

    /// Like [`evaluate_with`](Self::evaluate_with) with no observer, for one of this set's
    /// [`flags`](Self::flags), which then need not be looked up.
    #[inline(always)]
    pub fn evaluate_flag<'a>(
        &'a self,
        flag: Flag<'a>,
        context: &'a Context,
        inputs: &'a Inputs,
    ) -> Evaluation<'a> {
        answer(flag.key(), Some(flag), inputs, |entry| self.run(entry, context, inputs, None))
    }

    /// This is not inlined, so that callers get the look-up and static flags and little more.
    fn run<'a>(
        &'a self,
        entry: &'a Entry,
        context: &'a Context,
        inputs: &'a Inputs,
        observer: Option<&mut dyn Observer>,
    ) -> Evaluation<'a> {
        let observer = observer.map(|observer| observer as &mut dyn Observer);
        vendor::evaluate(entry, &mut Scope::new(self, entry, context, inputs, observer, Silent))
    }
}

/// A forced value, or else what [`decide`] gives.
#[inline(always)]
fn answer<'a>(
    key: &str,
    flag: Option<Flag<'a>>,
    inputs: &'a Inputs,
    rules: impl FnOnce(&'a Entry) -> Evaluation<'a>,
) -> Evaluation<'a> {
    match inputs.forced_value(key) {
        Some(forced) if !flag.is_some_and(Flag::is_locked) => Evaluation::overridden(flag, forced),
        _ => decide(flag, rules),
    }
}

/// Runs `rules`, unless the flag is unknown or has none.
#[inline(always)]
fn decide<'a>(
    flag: Option<Flag<'a>>,
    rules: impl FnOnce(&'a Entry) -> Evaluation<'a>,
) -> Evaluation<'a> {
    let Some(Flag { slot }) = flag else { return Evaluation::without_value(Reason::FlagNotFound) };
    match slot.entry.body.static_value() {
        Some(value) => Evaluation::new(&slot.entry, value, Reason::Static),
        None => rules(&slot.entry),
    }
}
mod variant;
