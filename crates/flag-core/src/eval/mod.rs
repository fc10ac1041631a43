//! Evaluation: what goes in, what comes out, and the state in between.

pub(crate) mod evaluation;
pub(crate) mod explain;
pub(crate) mod inputs;
pub(crate) mod observer;
pub(crate) mod reason;
pub(crate) mod scope;
pub(crate) mod trail;
pub(crate) mod wording;

use self::scope::Scope;
use crate::set::entry::Entry;
use crate::{Context, Evaluation, Flag, FlagSet, Inputs, Observer, Reason, vendor};

impl FlagSet {
    /// Evaluates a flag for a context. An unknown flag has no value, and a reason that says so.
    #[inline]
    pub fn evaluate<'a>(&'a self, key: &str, context: &'a Context) -> Evaluation<'a> {
        match self.flag(key) {
            Some(flag) => self.run(&flag.slot.entry, context, &inputs::NONE, None),
            None => Evaluation::without_value(Reason::FlagNotFound),
        }
    }

    /// Evaluates a flag with `inputs`, and tells `observer` of the effects.
    #[inline]
    pub fn evaluate_with<'a>(
        &'a self,
        key: &str,
        context: &'a Context,
        inputs: &'a Inputs,
        observer: Option<&mut dyn Observer>,
    ) -> Evaluation<'a> {
        let flag = self.flag(key);
        if let Some(forced) = inputs.forced_value(key)
            && !flag.is_some_and(Flag::is_locked)
        {
            return Evaluation::overridden(flag, forced);
        }
        match flag {
            Some(flag) => self.run(&flag.slot.entry, context, inputs, observer),
            None => Evaluation::without_value(Reason::FlagNotFound),
        }
    }

    #[inline]
    fn run<'a>(
        &'a self,
        entry: &'a Entry,
        context: &'a Context,
        inputs: &'a Inputs,
        observer: Option<&mut dyn Observer>,
    ) -> Evaluation<'a> {
        if entry.body.is_static() {
            return Evaluation::new(entry, entry.body.default_value(), Reason::Static);
        }
        let observer = observer.map(|observer| observer as &mut dyn Observer);
        vendor::evaluate(entry, &mut Scope::new(self, entry, context, inputs, observer))
    }
}
