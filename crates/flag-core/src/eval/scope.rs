//! The state of one evaluation.

use super::explain::Check;
use super::trail::Trail;
use crate::matching::path::Path;
use crate::matching::truth::Truth;
use crate::set::entry::{Entry, Kind, Reference};
use crate::{Context, FlagSet, Inputs, Observer, Value};

pub(crate) struct Scope<'a, 'o> {
    pub(crate) set: &'a FlagSet,
    pub(crate) context: &'a Context,
    pub(crate) inputs: &'a Inputs,
    pub(crate) observer: Option<&'o mut dyn Observer>,
    pub(crate) trail: Trail<'a>,
    explaining: bool,
}

impl<'a, 'o> Scope<'a, 'o> {
    #[inline]
    pub(crate) fn new(
        set: &'a FlagSet,
        root: &'a Entry,
        context: &'a Context,
        inputs: &'a Inputs,
        mut observer: Option<&'o mut dyn Observer>,
    ) -> Self {
        let explaining = observer.as_mut().is_some_and(|observer| observer.recorder().is_some());
        Self { set, context, inputs, observer, trail: Trail::new(root), explaining }
    }

    /// Looks in the context, then in the default attributes.
    #[inline]
    pub(crate) fn layered<T>(&self, mut find: impl FnMut(&'a Context) -> Option<T>) -> Option<T> {
        find(self.context).or_else(|| find(self.inputs.defaults.as_deref()?))
    }

    /// The top-level attribute that `path` starts with.
    #[inline]
    pub(crate) fn attribute(&self, path: &Path) -> Option<&'a Value> {
        self.layered(|context| path.head_in(context))
    }

    #[inline]
    pub(crate) fn resolve(&self, kind: Kind, reference: &Reference) -> Option<&'a Entry> {
        self.set.tables.get(kind).resolve(reference)
    }

    /// Runs a step that has steps of its own. `describe` is called only for an explanation.
    #[inline]
    pub(crate) fn step<T>(
        &mut self,
        run: impl FnOnce(&mut Self) -> T,
        describe: impl FnOnce(&T) -> (bool, Check),
    ) -> T {
        if self.explaining {
            self.open();
        }
        let outcome = run(self);
        if self.explaining {
            self.close(|| describe(&outcome));
        }
        outcome
    }

    /// Runs a step that is a test.
    #[inline]
    pub(crate) fn test(
        &mut self,
        run: impl FnOnce(&mut Self) -> Truth,
        describe: impl FnOnce() -> Check,
    ) -> Truth {
        self.step(run, |truth| (truth.holds(), describe()))
    }

    /// Tries the rule at `index` of `entry`, which gives something if it decides.
    #[inline]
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

    #[cold]
    fn open(&mut self) {
        if let Some(recorder) = self.observer.as_mut().and_then(|observer| observer.recorder()) {
            recorder.open();
        }
    }

    #[cold]
    #[inline(never)]
    fn close(&mut self, describe: impl FnOnce() -> (bool, Check)) {
        if let Some(recorder) = self.observer.as_mut().and_then(|observer| observer.recorder()) {
            let (passed, check) = describe();
            recorder.close(passed, check);
        }
    }
}
