use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use flag_core::{Context, Inputs};
use flag_repo::Error;

use crate::delivery::Delivery;
use crate::delivery::queue::Queue;
use crate::delivery::worker::DeliveryWorker;
use crate::evaluate::Engine;
use crate::overrides::Interceptor;
use crate::source::inherited::ParentSource;
use crate::sticky::StickyStore;
use crate::sticky::service::{Settings, Sticky};
use crate::track::exposure::{Callback, Exposures};
use crate::track::seen::Seen;
use crate::{Client, Exposure, Source, Usage, UsageSink, config_error};

/// The settings of a [`Client`].
#[derive(Default)]
#[must_use]
pub struct ClientBuilder {
    sources: Vec<Source>,
    cache_file: Option<PathBuf>,
    parent_sources: Vec<ParentSource>,
    pub(crate) engine: Engine,
    attributes: Option<Context>,
    on_exposure: Vec<Callback>,
    exposure_memory: Option<usize>,
    exposure_lifetime: Option<Duration>,
    delivery: Option<Delivery>,
    sticky: Settings,
}

impl ClientBuilder {
    /// Adds a source. A flag comes from the first source that has it.
    pub fn source(mut self, source: impl Into<Source>) -> Self {
        self.sources.push(source.into());
        self
    }

    /// Keeps the last good flags in a file, for a start during an outage. A second source uses
    /// the same name with `.2` added, and so on.
    pub fn cache_file(self, path: impl Into<PathBuf>) -> Self {
        Self { cache_file: Some(path.into()), ..self }
    }

    /// In the child of a fork, starts each source with the flags that the same source has in
    /// `parent`, at the same place in the order. They are stale until the source confirms them.
    ///
    /// This takes no lock of `parent`'s. Other calls on `parent` can, and so can dropping it, so
    /// [`forget`](std::mem::forget) it afterwards.
    pub fn inherit_flags(self, parent: &Client) -> Self {
        Self { parent_sources: parent.sources().map(ParentSource::new).collect(), ..self }
    }

    /// Attributes for every evaluation. A context's own attribute of the same name wins. They
    /// replace earlier ones.
    pub fn attributes(mut self, attributes: Context) -> Self {
        self.attributes = Some(attributes.clone());
        self.inputs(|inputs| inputs.default_attributes(attributes))
    }

    /// Changes the [`Inputs`] of every evaluation: forced values and variations, QA mode, the
    /// experiments switch, the URL, and Sentry's device id, which otherwise is random.
    pub fn inputs(mut self, change: impl FnOnce(Inputs) -> Inputs) -> Self {
        self.engine.inputs = change(self.engine.inputs);
        self
    }

    /// Calls `callback` when a user is first seen in a variation of an experiment. It runs on the
    /// evaluating thread, so it should be quick. A panic in it does not reach the caller.
    pub fn on_exposure(mut self, callback: impl Fn(&Exposure<'_>) + Send + Sync + 'static) -> Self {
        self.on_exposure.push(Box::new(callback));
        self
    }

    /// How many exposures to remember, at 8 bytes each: 65,536. One that has been forgotten is
    /// reported again, and with 0 they all are.
    pub fn exposure_memory(self, exposures: usize) -> Self {
        Self { exposure_memory: Some(exposures), ..self }
    }

    /// How long an exposure is remembered, so that a user who returns is reported again: 1 hour.
    pub fn exposure_lifetime(self, lifetime: Duration) -> Self {
        Self { exposure_lifetime: Some(lifetime), ..self }
    }

    /// Queues exposures and logged events for a [`Sender`](crate::delivery::Sender). It replaces
    /// an earlier one.
    pub fn deliver(self, delivery: Delivery) -> Self {
        Self { delivery: Some(delivery), ..self }
    }

    /// Adds a receiver of every evaluation and of logged events.
    pub fn usage_sink(mut self, sink: impl UsageSink) -> Self {
        self.engine.sinks.push(Box::new(sink));
        self
    }

    /// Adds a source of overrides. The first that has a value for a flag wins.
    pub fn interceptor(mut self, interceptor: impl Interceptor) -> Self {
        self.engine.interceptors.push(Box::new(interceptor));
        self
    }

    /// Lets [`UserFlags::baggage`](crate::UserFlags::baggage) override flags. Whoever can send
    /// you a request can then set any unlocked flag for it, so keep this out of production.
    pub fn allow_baggage(mut self) -> Self {
        self.engine.allow_baggage = true;
        self
    }

    /// Has [`Client::for_user`] look up GrowthBook's remote saved groups.
    pub fn group_resolver(mut self, resolver: impl crate::GroupResolver) -> Self {
        self.engine.groups = Some(Box::new(resolver));
        self
    }

    /// Turns GrowthBook's sticky bucketing on for [`Client::for_user`]. Without a
    /// [`sticky_store`](Self::sticky_store) it uses a [`MemoryStore`](crate::sticky::MemoryStore).
    pub fn sticky_bucketing(mut self) -> Self {
        self.sticky.is_on = true;
        self
    }

    /// Turns sticky bucketing on, with another store.
    pub fn sticky_store(mut self, store: impl StickyStore) -> Self {
        self.sticky.store = Some(Arc::new(store));
        self.sticky_bucketing()
    }

    /// How long a request waits for the sticky store: 250 milliseconds.
    pub fn sticky_timeout(mut self, timeout: Duration) -> Self {
        self.sticky.timeout = timeout;
        self
    }

    /// How many users' assignments to keep in memory, for while the store fails: 50,000.
    pub fn sticky_memory(mut self, users: usize) -> Self {
        self.sticky.memory = users;
        self
    }

    /// Loads no assignments while no flag has an experiment. An inline experiment is then sticky
    /// only if you name its attribute with [`sticky_attribute`](Self::sticky_attribute).
    pub fn sticky_only_when_needed(mut self) -> Self {
        self.sticky.only_when_needed = true;
        self
    }

    /// Also loads sticky assignments for an attribute that only inline experiments hash.
    pub fn sticky_attribute(mut self, name: impl Into<String>) -> Self {
        self.sticky.attributes.push(name.into());
        self
    }

    /// Checks the settings, reads local files, and starts the sources in the background. All but
    /// bytes, a repository and test flags need the current tokio runtime for that.
    pub fn build(self) -> Result<Client, Error> {
        let Self {
            sources,
            cache_file,
            parent_sources,
            mut engine,
            attributes,
            on_exposure,
            exposure_memory,
            exposure_lifetime,
            delivery,
            sticky,
        } = self;
        // `.inputs(|_| Inputs::new())` drops the attributes that were set before it.
        let has_attributes = engine.inputs.attributes(&Context::default()).iter().len() > 0;
        if let Some(attributes) = attributes.filter(|_| !has_attributes) {
            engine.inputs = engine.inputs.default_attributes(attributes);
        }
        let mut others = Vec::new();
        for (index, source) in sources.into_iter().enumerate() {
            let cache = cache_file.as_deref().map(|path| numbered(path, index));
            others.push(source.open(&engine.inputs, cache, parent_sources.get(index), &others)?);
        }
        if others.is_empty() {
            return Err(config_error("the client has no source"));
        }
        let first = others.remove(0);
        let (services, losses) = (Arc::clone(&engine.services), Arc::clone(&engine.losses));
        let lifetime = exposure_lifetime.unwrap_or(Duration::from_secs(3600));
        let memory = || Seen::new(exposure_memory.unwrap_or(1 << 16), lifetime);
        if let Some(delivery) = delivery {
            let queue = Arc::new(Queue::new(
                &delivery,
                engine.inputs.clone(),
                memory(),
                Arc::clone(&losses),
            ));
            if delivery.usage {
                let queue = Arc::clone(&queue);
                engine.sinks.push(Box::new(move |usage: &Usage<'_>| queue.evaluation(usage)));
            }
            engine.delivery = Some(DeliveryWorker::start(delivery, queue, Arc::clone(&services))?);
        }
        let queue = engine.delivery.as_ref().map(|worker| Arc::clone(&worker.queue));
        engine.exposures = Exposures::new(on_exposure, memory, queue);
        engine.sticky = Sticky::start(sticky, services, losses)?;
        let client = Client::new(first, others, engine);
        #[cfg(feature = "metrics")]
        if let Some(metrics) = &client.0.engine.metrics {
            client.0.reporting.set(metrics.start(&client)?).ok();
        }
        Ok(client)
    }
}

fn numbered(path: &Path, index: usize) -> PathBuf {
    if index == 0 { path.to_owned() } else { path.with_added_extension((index + 1).to_string()) }
}

impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder")
            .field("sources", &self.sources)
            .field("cache_file", &self.cache_file)
            .finish_non_exhaustive()
    }
}
