use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

#[cfg(feature = "growthbook")]
use crate::growthbook::Assignments;
use crate::{Context, Value};

pub(crate) static NONE: Inputs = Inputs::new();

/// Everything besides the context that can bear on an evaluation.
///
/// ```
/// use flag_core::{Context, FlagSet, Inputs, Reason};
///
/// let flags = FlagSet::parse(br#"{"banner": {"defaultValue": "old"}}"#)?;
/// let inputs = Inputs::new().force_value("banner", "new");
/// let user = Context::new("user-123");
///
/// let banner = flags.evaluate_with("banner", &user, &inputs, None);
/// assert_eq!((banner.value().as_str(), banner.reason()), (Some("new"), Reason::Override));
/// # Ok::<(), flag_core::ParseError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub(crate) defaults: Option<Arc<Context>>,
    time: Option<Time>,
    pub(crate) on_limit: Option<fn(&str)>,
    pub(crate) device_id: Option<Arc<Value>>,
    pub(crate) url: Option<Arc<str>>,
    pub(crate) experiments_off: bool,
    pub(crate) qa_mode: bool,
    pub(crate) forced_variations: BTreeMap<String, usize>,
    forced_values: BTreeMap<String, Value>,
    #[cfg(feature = "growthbook")]
    pub(crate) sticky: Option<Vec<Assignments>>,
}

#[derive(Clone, Copy, Debug)]
enum Time {
    Fixed(SystemTime),
    Clock(fn() -> SystemTime),
}

impl Inputs {
    /// No inputs, which is what [`FlagSet::evaluate`](crate::FlagSet::evaluate) uses.
    pub const fn new() -> Self {
        Self {
            defaults: None,
            time: None,
            on_limit: None,
            device_id: None,
            url: None,
            experiments_off: false,
            qa_mode: false,
            forced_variations: BTreeMap::new(),
            forced_values: BTreeMap::new(),
            #[cfg(feature = "growthbook")]
            sticky: None,
        }
    }

    /// Attributes that apply wherever the context has none of that name.
    #[must_use]
    pub fn default_attributes(self, attributes: Context) -> Self {
        Self { defaults: Some(Arc::new(attributes)), ..self }
    }

    /// The time, for FeatureHub strategies on the field `now`. Without one they do not match.
    #[must_use]
    pub fn time(self, now: SystemTime) -> Self {
        Self { time: Some(Time::Fixed(now)), ..self }
    }

    /// Like [`time`](Self::time), but `clock` is called only when a rule needs the time.
    #[must_use]
    pub fn clock(self, clock: fn() -> SystemTime) -> Self {
        Self { time: Some(Time::Clock(clock)), ..self }
    }

    /// Calls `report` with a flag's key the first time that one of its patterns passes the limit
    /// on work. A new version of the flag is reported again.
    #[must_use]
    pub fn on_limit(self, report: fn(&str)) -> Self {
        Self { on_limit: Some(report), ..self }
    }

    /// The id that Sentry's rollouts use for a context with no id. Other formats do not see it.
    #[must_use]
    pub fn device_id(self, id: impl Into<String>) -> Self {
        Self { device_id: Some(Arc::new(Value::String(id.into()))), ..self }
    }

    /// The page's URL, for GrowthBook's URL targeting, redirects and query-string overrides.
    #[must_use]
    pub fn url(self, url: impl AsRef<str>) -> Self {
        Self { url: Some(url.as_ref().into()), ..self }
    }

    /// With `false`, nobody is in any GrowthBook experiment.
    #[must_use]
    pub fn experiments_enabled(self, enabled: bool) -> Self {
        Self { experiments_off: !enabled, ..self }
    }

    /// With `true`, only forced variations put a user in a GrowthBook experiment.
    #[must_use]
    pub fn qa_mode(self, qa_mode: bool) -> Self {
        Self { qa_mode, ..self }
    }

    /// Makes a GrowthBook experiment give the variation at `index`.
    #[must_use]
    pub fn force_variation(mut self, experiment: impl Into<String>, index: usize) -> Self {
        self.forced_variations.insert(experiment.into(), index);
        self
    }

    /// Makes a flag give `value`, also where it is a prerequisite, unless the flag is locked.
    #[must_use]
    pub fn force_value(mut self, flag: impl Into<String>, value: impl Into<Value>) -> Self {
        self.forced_values.insert(flag.into(), value.into());
        self
    }

    /// Turns GrowthBook's sticky bucketing on, with the user's stored assignments. New ones go
    /// to [`Observer::assignment`](crate::Observer::assignment).
    #[cfg(feature = "growthbook")]
    #[must_use]
    pub fn sticky_assignments(self, stored: Vec<Assignments>) -> Self {
        Self { sticky: Some(stored), ..self }
    }

    /// What [`sticky_assignments`](Self::sticky_assignments) set.
    #[cfg(feature = "growthbook")]
    pub fn stored_assignments(&self) -> &[Assignments] {
        self.sticky.as_deref().unwrap_or_default()
    }

    /// What [`url`](Self::url) set.
    pub fn page_url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    /// The experiments that are forced, with the index of their variation.
    pub fn forced_variations(&self) -> impl Iterator<Item = (&str, usize)> {
        self.forced_variations.iter().map(|(experiment, index)| (&**experiment, *index))
    }

    /// The flags that are forced, with their value.
    pub fn forced_values(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.forced_values.iter().map(|(flag, value)| (&**flag, value))
    }

    /// The attributes that an evaluation sees: those of `context` over the default ones.
    pub fn attributes(&self, context: &Context) -> Context {
        let Some(defaults) = self.defaults.as_deref() else { return context.clone() };
        let mut all = defaults.clone();
        for (name, value) in context.iter() {
            all.set(name, value.clone());
        }
        all
    }

    #[inline]
    pub(crate) fn forced_value(&self, flag: &str) -> Option<&Value> {
        if self.forced_values.is_empty() { None } else { self.forced_values.get(flag) }
    }

    /// The time in epoch milliseconds.
    pub(crate) fn now(&self) -> Option<u64> {
        let now = match self.time? {
            Time::Fixed(now) => now,
            Time::Clock(clock) => clock(),
        };
        now.duration_since(UNIX_EPOCH).ok()?.as_millis().try_into().ok()
    }
}
