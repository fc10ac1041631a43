//! Reading flags.

use std::collections::BTreeMap;
use std::sync::Arc;

use flag_core::growthbook::Experiment;
use flag_core::{CatalogEntry, Context, Evaluation, Observer};
use flag_repo::Snapshot;
use serde::de::DeserializeOwned;

use super::Inner;
use crate::evaluate::{Call, Read, as_bool, choose, for_experiments};
use crate::source::running::RunningSource;
use crate::{Client, Details, JsonFlag, Outcome, TypedFlag};

impl Client {
    /// Whether the flag is on, as [`Evaluation::is_on`] has it. An unknown flag is off.
    #[inline]
    pub fn is_on(&self, key: &str, context: &Context) -> bool {
        self.read(key, context, Some(false), |evaluation| (evaluation.is_on(), None))
    }

    /// The opposite of [`is_on`](Self::is_on).
    #[inline]
    pub fn is_off(&self, key: &str, context: &Context) -> bool {
        !self.is_on(key, context)
    }

    /// The flag's value, unless it has none or has another type.
    pub fn get<T: DeserializeOwned>(&self, key: &str, context: &Context) -> Option<T> {
        self.typed(key, context, None)
    }

    fn typed<T: DeserializeOwned>(
        &self,
        key: &str,
        context: &Context,
        default: Option<bool>,
    ) -> Option<T> {
        self.read(key, context, default, |evaluation| self.0.engine.typed(key, &evaluation))
    }

    /// The flag's value, or `default` if it has none or has another type.
    pub fn get_or<T: DeserializeOwned>(&self, key: &str, context: &Context, default: T) -> T {
        self.typed(key, context, as_bool(&default)).unwrap_or(default)
    }

    /// [`get_or`](Self::get_or) for text, with a default that is borrowed.
    pub fn text_or(&self, key: &str, context: &Context, default: &str) -> String {
        self.get(key, context).unwrap_or_else(|| default.to_owned())
    }

    /// The value of a [`JsonFlag`], or its default.
    #[inline]
    pub fn json<T: DeserializeOwned + Send + Sync + 'static>(
        &self,
        flag: &JsonFlag<T>,
        context: &Context,
    ) -> Arc<T> {
        let value =
            self.read(flag, context, None, |it| self.0.engine.checked(flag, &it, it.shared()));
        value.unwrap_or_else(|| Arc::new((flag.default)()))
    }

    /// The value of a [`TypedFlag`], or its default.
    pub fn value<T, D>(&self, flag: &TypedFlag<T, D>, context: &Context) -> T
    where
        T: DeserializeOwned,
        D: Clone + Into<T>,
    {
        self.typed(flag.key(), context, as_bool(&flag.default))
            .unwrap_or_else(|| flag.default_value())
    }

    /// Like [`get_or`](Self::get_or), with the reason and what else the vendor says.
    pub fn details<T: DeserializeOwned>(
        &self,
        key: &str,
        context: &Context,
        default: T,
    ) -> Details<T> {
        self.read(key, context, as_bool(&default), |evaluation| {
            let (value, mismatch) = self.0.engine.typed(key, &evaluation);
            (Details::build(&evaluation, value, default), mismatch)
        })
    }

    /// Lends `read` the whole result, which copies nothing.
    #[inline]
    pub fn evaluate<R>(
        &self,
        key: &str,
        context: &Context,
        read: impl FnOnce(Evaluation<'_>) -> R,
    ) -> R {
        self.read(key, context, None, |evaluation| (read(evaluation), None))
    }

    #[inline]
    fn read<R>(
        &self,
        key: &str,
        context: &Context,
        default: Option<bool>,
        read: impl FnOnce(Evaluation<'_>) -> Read<R>,
    ) -> R {
        let Inner { plain, first, engine, .. } = &*self.0;
        if *plain && let Some(flags) = first.repository.snapshot().loaded() {
            let mut tracker = engine.exposures.as_ref().map(|exposures| exposures.of(context));
            let observer = tracker.as_mut().map(|tracker| tracker as &mut dyn Observer);
            return read(flags.evaluate_with(key, context, &engine.inputs, observer)).0;
        }
        self.evaluate_in_full(key, context, default, read)
    }

    #[inline(never)]
    fn evaluate_in_full<R>(
        &self,
        key: &str,
        context: &Context,
        default: Option<bool>,
        read: impl FnOnce(Evaluation<'_>) -> Read<R>,
    ) -> R {
        let others = self.0.others.iter().map(|source| source.read_for(context));
        let (flags, choice) = choose(key, self.0.first.read_for(context), others);
        let mut call = Call::new(&self.0.engine, context);
        call.default = default;
        call.evaluate(&flags, key, choice, read)
    }

    /// Every flag's result. It records no exposure and no usage.
    pub fn all_flags(&self, context: &Context) -> BTreeMap<String, Details> {
        let sources: Vec<_> = self.sources().map(|source| source.read_for(context)).collect();
        Call::new(&self.0.engine, context).all_flags(&sources)
    }

    /// Lends `read` every flag's key and result, which copies nothing. They come source by source,
    /// ordered by key. It records no exposure and no usage.
    ///
    /// ```
    /// let client = flag_sdk::TestFlags::new().with("new-menu", true).with("sale", false).client();
    /// let mut classes = String::new();
    /// client.for_each_flag(&flag_sdk::Context::new("user-123"), |key, result| {
    ///     if result.is_on() {
    ///         classes.extend([" ", key]);
    ///     }
    /// });
    /// assert_eq!(classes, " new-menu");
    /// ```
    pub fn for_each_flag(&self, context: &Context, read: impl FnMut(&str, Evaluation<'_>)) {
        let sources: Vec<_> = self.sources().map(|source| source.read_for(context)).collect();
        Call::new(&self.0.engine, context).for_each_flag(&sources, read);
    }

    /// Runs an experiment that is defined in code.
    pub fn run<'e, T>(&self, experiment: &'e Experiment<T>, context: &Context) -> Outcome<&'e T> {
        let flags =
            for_experiments(self.0.first.read(), self.0.others.iter().map(RunningSource::read));
        Call::new(&self.0.engine, context).run(&flags, experiment)
    }

    /// The current flags of each source, in order.
    pub fn snapshots(&self) -> Vec<Snapshot> {
        self.sources().map(|source| source.read().clone()).collect()
    }

    /// Every flag with its default value and type, ordered by key. To list them often, use a
    /// [`Catalog`](crate::Catalog).
    pub fn catalog(&self) -> Vec<CatalogEntry> {
        let all = self.sources().flat_map(|source| source.repository.snapshot().catalog());
        let mut entries: Vec<_> = all.collect();
        entries.sort_by(|a, b| a.key.cmp(&b.key));
        entries.dedup_by(|later, earlier| later.key == earlier.key);
        entries
    }
}
