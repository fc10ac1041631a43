//! What the client adds around the core's evaluation: overrides before, and effects after.

pub(crate) mod details;
pub(crate) mod explain;
mod hand_off;
mod load;
pub(crate) mod typed_flag;
pub(crate) mod user;

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use flag_core::growthbook::{Assignments, Experiment, ExperimentResult, StickyKey};
use flag_core::{Context, Evaluation, Flag, Inputs, Observer, Reason, Value, ValueType};
use flag_repo::Snapshot;
use serde::de::DeserializeOwned;

use crate::delivery::worker::DeliveryWorker;
use crate::losses::Losses;
use crate::overrides::Interceptor;
use crate::services::Services;
use crate::source::test_flags;
use crate::sticky::service::Sticky;
use crate::track::exposure::Exposures;
use crate::track::seen::Seen;
use crate::{Details, Outcome, Results, Usage, UsageSink, guarded, log_while_reading};

/// The settings that bear on evaluation.
pub(crate) struct Engine {
    pub(crate) inputs: Inputs,
    pub(crate) interceptors: Vec<Box<dyn Interceptor>>,
    pub(crate) sinks: Vec<Box<dyn UsageSink>>,
    pub(crate) exposures: Option<Exposures>,
    pub(crate) sticky: Option<Sticky>,
    pub(crate) groups: Option<Box<dyn crate::GroupResolver>>,
    pub(crate) delivery: Option<DeliveryWorker>,
    pub(crate) losses: Arc<Losses>,
    pub(crate) services: Arc<Services>,
    pub(crate) allow_baggage: bool,
    /// The sources' names, in order.
    pub(crate) names: Vec<String>,
    #[cfg(feature = "metrics")]
    pub(crate) metrics: Option<Arc<crate::telemetry::metrics::Metrics>>,
    /// What has been warned of.
    warned: Seen,
}

/// What a caller took from a result, and the type that it wanted if the value is not one.
pub(crate) type Read<R> = (R, Option<&'static str>);

impl Engine {
    #[inline]
    pub(crate) fn typed<T: DeserializeOwned>(
        &self,
        key: &str,
        evaluation: &Evaluation<'_>,
    ) -> Read<Option<T>> {
        self.checked(key, evaluation, evaluation.get())
    }

    /// Warns if the flag has a value, and yet there is no `T`.
    #[inline]
    pub(crate) fn checked<T>(
        &self,
        key: &str,
        evaluation: &Evaluation<'_>,
        value: Option<T>,
    ) -> Read<Option<T>> {
        if value.is_some() || evaluation.value().is_null() {
            return (value, None);
        }
        (None, Some(self.mismatch(key, evaluation, std::any::type_name::<T>())))
    }

    #[cold]
    fn mismatch(
        &self,
        key: &str,
        evaluation: &Evaluation<'_>,
        wanted: &'static str,
    ) -> &'static str {
        if self.warned.insert(self.warned.hash((key, evaluation.source()))) {
            let found = ValueType::of(evaluation.value());
            log_while_reading(|| {
                tracing::warn!(
                    "the flag {key:?} has a {found} value, which is not a `{wanted}`; the default applies"
                );
            });
        }
        wanted
    }
    #[inline]
    pub(crate) fn has_hooks(&self) -> bool {
        !self.interceptors.is_empty() || !self.sinks.is_empty()
    }
}

impl Default for Engine {
    fn default() -> Self {
        let device_id = format!("{:032x}", fastrand::u128(..));
        Self {
            inputs: Inputs::new()
                .clock(SystemTime::now)
                .device_id(device_id)
                .on_limit(warn_of_limit),
            interceptors: Vec::new(),
            sinks: Vec::new(),
            exposures: None,
            sticky: None,
            names: Vec::new(),
            #[cfg(feature = "metrics")]
            metrics: None,
            groups: None,
            delivery: None,
            losses: Arc::default(),
            services: Arc::default(),
            allow_baggage: false,
            warned: Seen::new(1024, Duration::MAX),
        }
    }
}

fn warn_of_limit(key: &str) {
    log_while_reading(|| {
        tracing::warn!(
            "a pattern of the flag {key:?} passed its limit on work, so its result was unknown: neither it nor its negation matched"
        );
    });
}

/// The first flags that have `key`. Failing that, ones that have yet to load, for their reason.
#[inline]
pub(crate) fn choose<S: Borrow<Snapshot>>(
    key: &str,
    first: S,
    others: impl Iterator<Item = S>,
) -> (S, Choice) {
    let (mut chosen, mut choice) = (first, Choice::default());
    for (next, source) in others.zip(1..) {
        if chosen.borrow().flag(key).is_some() {
            break;
        }
        let waiting = chosen.borrow().loaded().is_none();
        if !waiting || next.borrow().flag(key).is_some() {
            (chosen, choice) = (next, Choice { source, provisional: waiting });
        }
    }
    (chosen, choice)
}

/// Which source answers, and whether one before it has yet to load.
#[derive(Clone, Copy, Default)]
pub(crate) struct Choice {
    source: usize,
    provisional: bool,
}

/// The flags whose saved groups and prerequisites an experiment in code refers to.
pub(crate) fn for_experiments<S: Borrow<Snapshot>>(
    first: S,
    mut others: impl Iterator<Item = S>,
) -> S {
    let fits = |it: &S| it.borrow().loaded().is_some_and(|flags| flags.format().has_experiments());
    if fits(&first) { first } else { others.find(fits).unwrap_or(first) }
}

/// One call's view of the client, and the receiver of its effects.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    engine: &'a Engine,
    context: &'a Context,
    inputs: &'a Inputs,
    /// The keys whose stored assignments were asked for. No others may be saved.
    sticky_keys: &'a [StickyKey],
    /// Whether the store did not answer for them.
    sticky_failed: bool,
    /// Whether there are to be no effects.
    quiet: bool,
    source: usize,
    results: Option<&'a Results>,
    /// The caller's default, if it is a boolean.
    pub(crate) default: Option<bool>,
    /// Whether the caller takes a flag that has no value for off, and its default only for errors.
    off_without_value: bool,
}

/// The value, if its type is `bool`.
#[inline]
pub(crate) fn as_bool<T>(value: &T) -> Option<bool> {
    castaway::cast!(value, &bool).ok().copied()
}

impl<'a> Call<'a> {
    #[inline]
    pub(crate) fn new(engine: &'a Engine, context: &'a Context) -> Self {
        Self {
            engine,
            context,
            inputs: &engine.inputs,
            sticky_keys: &[],
            sticky_failed: false,
            quiet: false,
            source: 0,
            results: None,
            default: None,
            off_without_value: false,
        }
    }

    #[inline]
    pub(crate) fn evaluate<R>(
        mut self,
        flags: &Snapshot,
        key: &str,
        Choice { source, provisional }: Choice,
        read: impl FnOnce(Evaluation<'_>) -> Read<R>,
    ) -> R {
        self.source = source;
        let read = |evaluation: Evaluation<'_>| read(evaluation.provisional(provisional));
        let Self { engine, context, inputs, .. } = self;
        match flags.loaded() {
            Some(flags) if !engine.has_hooks() => {
                read(flags.evaluate_with(key, context, inputs, self.observer())).0
            }
            _ => self.evaluate_with_hooks(flags, key, read),
        }
    }

    #[inline(never)]
    fn evaluate_with_hooks<R>(
        self,
        flags: &Snapshot,
        key: &str,
        read: impl FnOnce(Evaluation<'_>) -> Read<R>,
    ) -> R {
        let intercepted = self.intercept(flags, key);
        let evaluation = self.resolve(flags, key, intercepted.as_ref(), true);
        let (taken, mismatch) = read(evaluation);
        self.record(&Usage {
            key,
            evaluation,
            source: self.source(),
            context: self.context,
            prerequisite: false,
            mismatch,
            served_default: self.served_default(&evaluation, mismatch),
        });
        taken
    }

    /// The boolean that the caller gets in place of the flag's value, if that is so.
    fn served_default(&self, evaluation: &Evaluation<'_>, mismatch: Option<&str>) -> Option<bool> {
        if mismatch.is_none() && !evaluation.value().is_null() {
            return None;
        }
        let failed = mismatch.is_some()
            || evaluation.reason().open_feature_error().is_some()
            || test_flags::left_unset(evaluation);
        if self.off_without_value && !failed { Some(false) } else { self.default }
    }

    pub(crate) fn all_flags<S: Borrow<Snapshot>>(self, sources: &[S]) -> BTreeMap<String, Details> {
        let mut all = Vec::with_capacity(sources.iter().map(|flags| flags.borrow().len()).sum());
        self.for_each_flag(sources, |key, it| {
            all.extend(std::iter::once_with(|| (key.to_owned(), Details::new(&it, Value::Null))));
        });
        // A map is built from sorted keys without a search, and without shifting large values.
        BTreeMap::from_iter(all)
    }

    #[inline]
    pub(crate) fn for_each_flag<S: Borrow<Snapshot>>(
        self,
        sources: &[S],
        mut read: impl FnMut(&str, Evaluation<'_>),
    ) {
        let mut provisional = false;
        for (index, flags) in sources.iter().map(S::borrow).enumerate() {
            let Some(loaded) = flags.loaded() else {
                provisional = true;
                continue;
            };
            let is_hidden =
                |key| sources.iter().take(index).any(|it| it.borrow().flag(key).is_some());
            for flag in loaded.flags().filter(|flag| !is_hidden(flag.key())) {
                let key = flag.key();
                if !self.engine.interceptors.is_empty()
                    && let Some(value) = self.intercept(flags, key)
                {
                    read(key, Evaluation::overridden(Some(flag), &value).provisional(provisional));
                } else if provisional {
                    read(
                        key,
                        loaded.evaluate_flag(flag, self.context, self.inputs).provisional(true),
                    );
                } else {
                    // Marking a result copies it, which costs as much as a simple flag does.
                    read(key, loaded.evaluate_flag(flag, self.context, self.inputs));
                }
            }
        }
    }

    pub(crate) fn run<'e, T>(
        mut self,
        flags: &Snapshot,
        experiment: &'e Experiment<T>,
    ) -> Outcome<&'e T> {
        let result = flags.run_experiment(experiment, self.context, self.inputs, self.observer());
        Outcome::new(&result, experiment.variation(&result))
    }

    #[inline]
    fn observer(&mut self) -> Option<&mut dyn Observer> {
        let wanted = self.engine.exposures.is_some()
            || self.results.is_some()
            || !self.sticky_keys.is_empty()
            || !self.engine.sinks.is_empty();
        (wanted && !self.quiet).then_some(self)
    }

    fn resolve<'r>(
        mut self,
        flags: &'r Snapshot,
        key: &str,
        intercepted: Option<&'r Value>,
        effects: bool,
    ) -> Evaluation<'r>
    where
        'a: 'r,
    {
        if let Some(value) = intercepted {
            return Evaluation::overridden(flags.flag(key), value);
        }
        let (context, inputs) = (self.context, self.inputs);
        let result = flags.evaluate_with(key, context, inputs, self.observer().filter(|_| effects));
        let waiting = result.reason() == Reason::FlagNotFound && flags.loaded().is_none();
        if waiting { Evaluation::without_value(Reason::NotReady) } else { result }
    }

    fn intercept(&self, flags: &Snapshot, key: &str) -> Option<Value> {
        let flag = flags.flag(key);
        let locked = flag.is_some_and(Flag::is_locked);
        self.engine.interceptors.iter().find_map(|interceptor| {
            guarded("an interceptor", || {
                let allowed = !locked || interceptor.overrides_locks();
                allowed.then(|| interceptor.intercept(key, flag, self.context)).flatten()
            })?
        })
    }

    fn source(&self) -> &'a str {
        self.engine.names.get(self.source).map_or("", String::as_str)
    }

    fn record(&self, usage: &Usage<'_>) {
        for sink in self.engine.sinks.iter().filter(|_| !self.quiet) {
            guarded("a usage sink", || sink.evaluated(usage));
        }
    }
}

impl Observer for Call<'_> {
    fn exposure(&mut self, result: &ExperimentResult<'_>) {
        if let Some(exposures) = &self.engine.exposures {
            exposures.of(self.context).exposure(result);
        }
    }

    fn experiment(&mut self, result: &ExperimentResult<'_>) {
        if let Some(results) = self.results {
            results.record(result);
        }
    }

    fn prerequisite(&mut self, key: &str, evaluation: &Evaluation<'_>) {
        let (evaluation, context) = (*evaluation, self.context);
        self.record(&Usage {
            key,
            evaluation,
            source: self.source(),
            context,
            prerequisite: true,
            mismatch: None,
            served_default: None,
        });
    }

    fn assignment(&mut self, new: Assignments) {
        if let Some(sticky) = &self.engine.sticky
            && self.sticky_keys.contains(&new.key)
        {
            // After a failed load nothing is known to be stored, so nothing may be replaced.
            let loaded = if self.sticky_failed { &[] } else { self.inputs.stored_assignments() };
            sticky.queue(new, loaded);
        }
    }
}
