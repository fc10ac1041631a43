use std::collections::BTreeMap;
use std::fmt;

use flag_core::growthbook::{Experiment, StickyKey};
use flag_core::{Context, Evaluation, Explanation, Inputs, Value};
use flag_repo::Snapshot;
use serde::de::DeserializeOwned;

use super::{Call, choose, for_experiments};
use crate::overrides::{baggage, from_text};
use crate::{Client, Details, Outcome, Results, TypedFlag, UsageEvent, guarded};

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
    context: Context,
    first: Snapshot,
    others: Vec<Snapshot>,
    /// Absent while they are the client's.
    inputs: Option<Box<Inputs>>,
    sticky_keys: Vec<StickyKey>,
    results: Option<Results>,
}

impl Client {
    /// Pins the current flags for one user, and loads the user's sticky assignments if the client
    /// has a store. If that fails, the user is bucketed by hash and nothing is saved.
    pub async fn for_user(&self, context: Context) -> UserFlags {
        let mut user = self.pin(context);
        let Some(sticky) = &self.0.engine.sticky else { return user };
        let keys = sticky.keys(user.sources(), &user.context, &self.0.engine.inputs);
        let stored = sticky.load(&keys).await;
        if stored.is_some() {
            user.sticky_keys = keys;
        }
        user.inputs(|inputs| inputs.sticky_assignments(stored.unwrap_or_default()))
    }

    /// Like [`for_user`](Self::for_user), without sticky bucketing and so without waiting.
    pub fn pin(&self, context: Context) -> UserFlags {
        UserFlags {
            client: self.clone(),
            context,
            first: self.0.first.read().clone(),
            others: self.0.others.iter().map(|feed| feed.read().clone()).collect(),
            inputs: None,
            sticky_keys: Vec::new(),
            results: None,
        }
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
    pub fn baggage(self, header: &str) -> Self {
        if !self.client.0.engine.allow_baggage {
            return self;
        }
        baggage::overrides(header).into_iter().fold(self, |user, (key, text)| {
            let flag = user.source_of(&key).flag(&key);
            match flag.and_then(|flag| from_text(&text, Some(flag))) {
                Some(value) => user.inputs(|inputs| inputs.force_value(key, value)),
                None => user,
            }
        })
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
        self.evaluate(key, |evaluation| evaluation.is_on())
    }

    /// See [`Client::is_off`].
    #[inline]
    pub fn is_off(&self, key: &str) -> bool {
        !self.is_on(key)
    }

    /// See [`Client::get`].
    pub fn get<T: DeserializeOwned>(&self, key: &str) -> Option<T> {
        self.evaluate(key, |evaluation| evaluation.get())
    }

    /// See [`Client::get_or`].
    pub fn get_or<T: DeserializeOwned>(&self, key: &str, default: T) -> T {
        self.get(key).unwrap_or(default)
    }

    /// See [`Client::value`].
    pub fn value<T: DeserializeOwned, D: Clone + Into<T>>(&self, flag: &TypedFlag<T, D>) -> T {
        self.get(flag.key()).unwrap_or_else(|| flag.default_value())
    }

    /// See [`Client::details`].
    pub fn details<T: DeserializeOwned>(&self, key: &str, default: T) -> Details<T> {
        self.evaluate(key, |evaluation| Details::new(&evaluation, default))
    }

    /// See [`Client::evaluate`].
    #[inline]
    pub fn evaluate<R>(&self, key: &str, read: impl FnOnce(Evaluation<'_>) -> R) -> R {
        let (flags, provisional) = choose(key, &self.first, self.others.iter());
        self.call().evaluate(flags, key, provisional, read)
    }

    /// See [`Client::all_flags`].
    pub fn all_flags(&self) -> BTreeMap<String, Details> {
        self.call().all_flags(&self.sources().cloned().collect::<Vec<_>>())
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
    pub fn explain(&self, key: &str) -> Explanation<'_> {
        self.source_of(key).explain(key, &self.context, self.call().inputs)
    }

    /// Tells the usage sinks that the user did something, along with all the user's flags.
    pub fn log_event(&self, action: &str, properties: impl Into<Value>) {
        let sinks = &self.client.0.engine.sinks;
        if !sinks.is_empty() {
            let (properties, flags) = (&properties.into(), &self.all_flags());
            let event = UsageEvent { action, properties, context: &self.context, flags };
            for sink in sinks {
                guarded("a usage sink", || sink.event(&event));
            }
        }
    }

    #[inline]
    fn call(&self) -> Call<'_> {
        let engine = &self.client.0.engine;
        Call {
            inputs: self.inputs.as_deref().unwrap_or(&engine.inputs),
            sticky_keys: &self.sticky_keys,
            results: self.results.as_ref(),
            ..Call::new(engine, &self.context)
        }
    }

    #[inline]
    fn source_of(&self, key: &str) -> &Snapshot {
        choose(key, &self.first, self.others.iter()).0
    }

    fn sources(&self) -> impl Iterator<Item = &Snapshot> {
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
