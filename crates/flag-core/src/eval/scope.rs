//! The state of one evaluation.

use super::explain::{Check, Recorder};
use super::trail::Trail;
use crate::matching::path::Path;
#[cfg(feature = "patterns")]
use crate::matching::pattern::Pattern;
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
    /// Whether a pattern has passed a limit.
    passed_limit: bool,
    /// How many rules have been passed over because of that.
    pub(crate) undecided_rules: u32,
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
        let trail = Trail::new(root);
        Self {
            set,
            context,
            inputs,
            observer,
            trail,
            passed_limit: false,
            undecided_rules: 0,
            mode,
        }
    }

    /// Whether `pattern` is found in `text`.
    #[cfg(feature = "patterns")]
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn search(&mut self, pattern: &Pattern, text: &str) -> Truth {
        let truth = pattern.test(text);
        if truth == Truth::Unknown {
            self.pattern_passed_limit(pattern);
        }
        truth
    }

    #[cfg(feature = "patterns")]
    #[cold]
    fn pattern_passed_limit(&mut self, pattern: &Pattern) {
        use std::sync::atomic::Ordering::Relaxed;

        self.passed_limit = true;
        self.note(false, "the pattern passed a limit, so its result is unknown: neither it nor its negation matches");
        // A limit of size has its diagnostic already.
        let (root, is_known) = (self.trail.root, matches!(pattern, Pattern::TooLarge));
        if let Some(report) = self.inputs.on_limit.filter(|_| !is_known)
            && !root.limit_reported.load(Relaxed)
            && !root.limit_reported.swap(true, Relaxed)
        {
            report(&root.key);
        }
    }

    /// Whether a rule whose condition gave `truth` applies.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn admits(&mut self, truth: Truth) -> bool {
        if truth == Truth::Unknown && self.passed_limit {
            self.undecided_rules = self.undecided_rules.wrapping_add(1);
        }
        truth.holds()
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
