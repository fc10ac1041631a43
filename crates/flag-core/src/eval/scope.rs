//! The state of one evaluation.

use super::explain::{Check, Recorder};
use super::trail::Trail;
use crate::matching::path::Path;
use crate::matching::truth::Truth;
use crate::set::entry::{Entry, Kind, Reference};
use crate::{Context, FlagSet, Inputs, Observer, Value};

/// The evaluator is compiled once for each mode, so that explanations cost nothing elsewhere.
pub(crate) trait Mode {
    fn recorder(&mut self) -> Option<&mut Recorder>;
}

pub(crate) struct Silent;

impl Mode for Silent {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn recorder(&mut self) -> Option<&mut Recorder> {
        None
    }
}

impl Mode for &mut Recorder {
    fn recorder(&mut self) -> Option<&mut Recorder> {
        Some(self)
    }
}

pub(crate) struct Scope<'a, 'o, M> {
    pub(crate) set: &'a FlagSet,
    pub(crate) context: &'a Context,
    pub(crate) inputs: &'a Inputs,
    pub(crate) observer: Option<&'o mut dyn Observer>,
    pub(crate) trail: Trail<'a>,
    mode: M,
}

impl<'a, 'o, M: Mode> Scope<'a, 'o, M> {
    #[inline]
    pub(crate) fn new(
        set: &'a FlagSet,
        root: &'a Entry,
        context: &'a Context,
        inputs: &'a Inputs,
        observer: Option<&'o mut dyn Observer>,
        mode: M,
    ) -> Self {
        Self { set, context, inputs, observer, trail: Trail::new(root), mode }
    }

    #[inline]
    pub(crate) fn explains(&mut self) -> bool {
        self.mode.recorder().is_some()
    }

    /// Looks in the context, then in the default attributes.
    #[inline]
    pub(crate) fn layered<T>(&self, mut find: impl FnMut(&'a Context) -> Option<T>) -> Option<T> {
        find(self.context).or_else(|| find(self.inputs.defaults.as_deref()?))
    }

    /// The top-level attribute that `path` starts with.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn attribute(&self, path: &Path) -> Option<&'a Value> {
        match path.head_in(self.context) {
            None => default_attribute(path, self.inputs.defaults.as_deref()?),
            found => found,
        }
    }

    #[inline]
    pub(crate) fn resolve(&self, kind: Kind, reference: &Reference) -> Option<&'a Entry> {
        self.set.tables.get(kind).resolve(reference)
    }

    /// Runs a step that has steps of its own. `describe` is called only for an explanation.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn step<T>(
        &mut self,
        run: impl FnOnce(&mut Self) -> T,
        describe: impl FnOnce(&T) -> (bool, Check),
    ) -> T {
        let Some(recorder) = self.mode.recorder() else { return run(self) };
        recorder.open();
        let outcome = run(self);
        if let Some(recorder) = self.mode.recorder() {
            let (passed, check) = describe(&outcome);
            recorder.close(passed, check);
        }
        outcome
    }

    /// Runs a step that is a test.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn test(
        &mut self,
        run: impl FnOnce(&mut Self) -> Truth,
        describe: impl FnOnce() -> Check,
    ) -> Truth {
        self.step(run, |truth| (truth.holds(), describe()))
    }

    /// Tries the rule at `index` of `entry`, which gives something if it decides.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn rule<T>(
        &mut self,
        entry: &Entry,
        index: usize,
        run: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        self.step(run, |decided| {
            let id = entry.body.rule_id(index).map(str::to_owned);
            (decided.is_some(), Check::Rule { index, id })
        })
    }

    /// Records a test that has been made, and hands its answer on.
    #[inline]
    pub(crate) fn record(&mut self, passed: bool, describe: impl FnOnce() -> Check) -> bool {
        self.step(|_| passed, |_| (passed, describe()))
    }

    /// Records something that decided the outcome and is not a test.
    #[inline]
    pub(crate) fn note(&mut self, passed: bool, text: &'static str) -> bool {
        self.record(passed, || Check::Note { text: text.to_owned() })
    }
}

#[inline(never)]
fn default_attribute<'a>(path: &Path, defaults: &'a Context) -> Option<&'a Value> {
    path.head_in(defaults)
}
