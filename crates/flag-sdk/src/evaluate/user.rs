use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use flag_core::growthbook::{Experiment, StickyKey};
use flag_core::{Context, Evaluation, Explanation, Inputs, Value};
use flag_repo::{Error, Snapshot};
use serde::de::DeserializeOwned;

use super::{Call, Read, as_bool, choose, for_experiments};
use crate::overrides::{baggage, from_text};
use crate::source::running::RunningSource;
use crate::{Client, Details, JsonFlag, Outcome, Results, TypedFlag, UsageEvent, guarded};

/// The flags of one request: one user, and one version of the flags however long it takes.
///
/// ```
/// use flag_sdk::{Context, TestFlags};
///
/// let source = TestFlags::new().with("max-items", 50);
/// let flags = source.client().pin(Context::new("user-123"));
/// source.set("max-items", 10);
/// assert_eq!(flags.get_or("max-items", 20), 50);
/// ```
#[derive(Clone)]
pub struct UserFlags {
    client: Client,
    pub(super) context: Context,
    pub(super) first: Snapshot,
    pub(super) others: Vec<Snapshot>,
    /// Absent while they are the client's.
    inputs: Option<Box<Inputs>>,
    pub(super) sticky_keys: Vec<StickyKey>,
    pub(super) sticky_error: Option<Box<Error>>,
    pub(super) load_error: Option<Box<Error>>,
    results: Option<Results>,
    quiet: bool,
    /// The overrides that came as baggage.
    #[cfg(feature = "baggage")]
    baggage: BTreeMap<String, Option<String>>,
}

impl UserFlags {
    #[inline]
    pub(super) fn new(
        client: &Client,
        context: Context,
        read: impl Fn(&RunningSource, &Context) -> Snapshot,
    ) -> Self {
        Self {
            client: client.clone(),
            first: read(&client.0.first, &context).clone(),
            others: client.0.others.iter().map(|source| read(source, &context).clone()).collect(),
            context,
            inputs: None,
            sticky_keys: Vec::new(),
            sticky_error: None,
            load_error: None,
            results: None,
            quiet: false,
            #[cfg(feature = "baggage")]
            baggage: BTreeMap::new(),
        }
    }

    /// Why the user's sticky assignments did not load. Those that this process remembers apply.
    pub fn sticky_error(&self) -> Option<&Error> {
        self.sticky_error.as_deref()
    }

    /// Why something else that [`Client::for_user`] waits for did not come.
    pub fn load_error(&self) -> Option<&Error> {
        self.load_error.as_deref()
    }
}

/// Settings for this user alone.
impl UserFlags {
    /// Changes the [`Inputs`], which start as the client's: the URL, forced values and so on.
    #[must_use]
    pub fn inputs(mut self, change: impl FnOnce(Inputs) -> Inputs) -> Self {
        let own = self.inputs.take();
        let inputs = own.map_or_else(|| self.client.0.engine.inputs.clone(), |own| *own);
        Self { inputs: Some(Box::new(change(inputs))), ..self }
    }

    /// Takes overrides from the `fhub` member of a W3C `baggage` header, if the client
    /// [allows it](crate::ClientBuilder::allow_baggage). Locked and unknown flags ignore them, as
    /// does a flag whose type the value does not fit.
    #[must_use]
    pub fn baggage(mut self, header: &str) -> Self {
        if !self.client.0.engine.allow_baggage {
            return self;
        }
        for (key, text) in baggage::overrides(header) {
            #[cfg(feature = "baggage")]
            self.baggage.insert(key.clone(), text.clone());
            let Some(flag) = self.source_of(&key).flag(&key) else { continue };
            let value = match text {
                Some(text) => from_text(&text, Some(flag)),
                None => Some(Value::Null),
            };
            if let Some(value) = value {
                self = self.inputs(|inputs| inputs.force_value(key, value));
            }
        }
        self
    }

    /// The `baggage` header for a request to the next service: the members of `others`, and the
    /// overrides that [`baggage`](Self::baggage) took in. It is `None` if it would be empty.
    #[cfg(feature = "baggage")]
    pub fn outgoing_baggage(&self, others: &str) -> Option<String> {
        baggage::header(&self.baggage, others)
    }

    /// Reads without exposures, usage or new sticky assignments. Call [`record`](Self::record)
    /// once the user has really seen a flag's value.
    #[must_use]
    pub fn unrecorded(self) -> Self {
        Self { quiet: true, ..self }
    }

    /// Records the outcome of every experiment that runs for this user in `results`.
    #[must_use]
    pub fn record_in(self, results: &Results) -> Self {
        Self { results: Some(results.clone()), ..self }
    }
}

/// Reading flags, as on the [`Client`].
impl UserFlags {
    /// The user.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// See [`Client::is_on`].
    #[inline]
    pub fn is_on(&self, key: &str) -> bool {
        let call = Call { default: Some(false), ..self.call() };
        self.read(call, key, |evaluation| (evaluation.is_on(), None))
    }

    /// See [`Client::is_off`].
    #[inline]
    pub fn is_off(&self, key: &str) -> bool {
        !self.is_on(key)
    }

    /// See [`Client::get`].
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.typed(key, None, |_, value| value)
    }

    /// See [`Client::get_or`].
    pub fn get_or<T: DeserializeOwned>(&self, key: &str, default: T) -> T {
        self.typed(key, as_bool(&default), |_, value| value).unwrap_or(default)
    }

    /// See [`Client::text_or`].
    pub fn text_or(&self, key: &str, default: &str) -> String {
        self.get(key).unwrap_or_else(|| default.to_owned())
    }

    /// See [`Client::json`].
    pub fn json<T: DeserializeOwned + Send + Sync + 'static>(&self, flag: &JsonFlag<T>) -> Arc<T> {
        let value =
            self.read(self.call(), flag, |it| self.client.0.engine.checked(flag, &it, it.shared()));
        value.unwrap_or_else(|| Arc::new((flag.default)()))
    }

    /// See [`Client::value`].
    pub fn value<T: DeserializeOwned, D: Clone + Into<T>>(&self, flag: &TypedFlag<T, D>) -> T {
        self.typed(flag.key(), as_bool(&flag.default), |_, value| value)
            .unwrap_or_else(|| flag.default_value())
    }

    /// Like [`value`](Self::value), but a flag that gives this user no value is off, as when its
    /// prerequisite fails. The default is for a flag that has not loaded, is unknown, cannot be
    /// read or has another type.
    pub fn is_enabled(&self, flag: &TypedFlag<bool>) -> bool {
        let call = Call { default: Some(flag.default), off_without_value: true, ..self.call() };
        self.read(call, flag.key(), |evaluation| {
            let (value, mismatch) = self.client.0.engine.typed(flag.key(), &evaluation);
            (value.or_else(|| call.served_default(&evaluation, mismatch)) == Some(true), mismatch)
        })
    }

    /// See [`Client::details`].
    pub fn details<T: DeserializeOwned>(&self, key: &str, default: T) -> Details<T> {
        self.typed(key, as_bool(&default), |evaluation, value| {
            Details::build(evaluation, value, default)
        })
    }

    /// Lends `read` the result, with its value if that is a `T`.
    pub(crate) fn typed<T: DeserializeOwned, R>(
        &self,
        key: &str,
        default: Option<bool>,
        read: impl FnOnce(&Evaluation<'_>, Option<T>) -> R,
    ) -> R {
        self.read(Call { default, ..self.call() }, key, |evaluation| {
            let (value, mismatch) = self.client.0.engine.typed(key, &evaluation);
            (read(&evaluation, value), mismatch)
        })
    }

    /// Records what reading the flag does, also where these flags are
    /// [`unrecorded`](Self::unrecorded). They are pinned, so it is the value that the user got.
    pub fn record(&self, key: &str) {
        self.read(Call { quiet: false, ..self.call() }, key, |_| ((), None));
    }

    /// See [`Client::evaluate`].
    #[inline]
    pub fn evaluate<R>(&self, key: &str, read: impl FnOnce(Evaluation<'_>) -> R) -> R {
        self.read(self.call(), key, |evaluation| (read(evaluation), None))
    }

    #[inline]
    fn read<R>(
        &self,
        call: Call<'_>,
        key: &str,
        read: impl FnOnce(Evaluation<'_>) -> Read<R>,
    ) -> R {
        let (flags, choice) = choose(key, &self.first, self.others.iter());
        call.evaluate(flags, key, choice, read)
    }

    /// See [`Client::all_flags`].
    pub fn all_flags(&self) -> BTreeMap<String, Details> {
        self.call().all_flags(&Vec::from_iter(self.sources()))
    }

    /// See [`Client::for_each_flag`].
    pub fn for_each_flag(&self, read: impl FnMut(&str, Evaluation<'_>)) {
        self.call().for_each_flag(&Vec::from_iter(self.sources()), read);
    }

    /// See [`Client::run`].
    pub fn run<'e, T>(&self, experiment: &'e Experiment<T>) -> Outcome<&'e T> {
        self.call().run(self.experiments(), experiment)
    }

    /// Where GrowthBook's redirect experiments send this user from the URL in the inputs.
    pub fn redirect(&self) -> Option<String> {
        let mut call = self.call();
        let redirect = self.experiments().redirect(call.context, call.inputs, call.observer());
        redirect.map(|redirect| redirect.url)
    }

    /// Why the flag's rules give this user what they do. It records no exposure, and does not
    /// consult interceptors.
    #[deprecated = "use `explained`, which also knows of overrides and sticky assignments"]
    pub fn explain(&self, key: &str) -> Explanation<'_> {
        self.source_of(key).explain(key, &self.context, self.call().inputs)
    }

    /// Records that the user did something, such as a purchase. The client's
    /// [`Delivery`](crate::delivery::Delivery) gets the event, and so does each usage sink, along
    /// with all the user's flags.
    pub fn log_event(&self, action: &str, properties: impl Into<Value>) {
        let (engine, properties) = (&self.client.0.engine, &properties.into());
        if let Some(delivery) = &engine.delivery {
            delivery.queue.event(action, properties, &self.context, self.sources());
        }
        let sinks = &engine.sinks;
        if !sinks.is_empty() {
            let flags = &self.all_flags();
            let event = UsageEvent { action, properties, context: &self.context, flags };
            for sink in sinks {
                guarded("a usage sink", || sink.event(&event));
            }
        }
    }

    #[inline]
    pub(super) fn call(&self) -> Call<'_> {
        let engine = &self.client.0.engine;
        Call {
            inputs: self.inputs.as_deref().unwrap_or(&engine.inputs),
            sticky_keys: &self.sticky_keys,
            sticky_failed: self.sticky_error.is_some(),
            quiet: self.quiet,
            results: self.results.as_ref(),
            ..Call::new(engine, &self.context)
        }
    }

    #[inline]
    fn source_of(&self, key: &str) -> &Snapshot {
        choose(key, &self.first, self.others.iter()).0
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Snapshot> {
        [&self.first].into_iter().chain(&self.others)
    }

    fn experiments(&self) -> &Snapshot {
        for_experiments(&self.first, self.others.iter())
    }
}

impl fmt::Debug for UserFlags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UserFlags").field("context", &self.context).finish_non_exhaustive()
    }
}
