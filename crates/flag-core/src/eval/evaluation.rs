use std::fmt;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

#[cfg(feature = "growthbook")]
use crate::growthbook::ExperimentResult;
use crate::matching::js;
use crate::set::entry::Entry;
use crate::vendor::Body;
use crate::{Flag, Reason, ValueType};

/// A flag's value for one context, and why. It borrows from the flags and the context.
///
/// It serializes as `value` and `reason`, and where there is one, `ruleIndex`, `ruleId`,
/// `variation`, `experiment`, `payload`, `tags`, `properties` and `provisional`.
#[derive(Clone, Copy)]
pub struct Evaluation<'a> {
    value: &'a Value,
    entry: Option<&'a Entry>,
    rule: Option<u32>,
    reason: Reason,
    provisional: bool,
    detail: Detail<'a>,
}

/// What a format adds to a result.
#[derive(Clone, Copy)]
pub(crate) enum Detail<'a> {
    None,
    Variation(&'a str),
    #[cfg(feature = "growthbook")]
    Experiment(ExperimentResult<'a>),
    #[cfg(feature = "sentry")]
    Sentry(&'a crate::sentry::Extras),
}

impl<'a> Evaluation<'a> {
    #[inline]
    pub(crate) fn new(entry: &'a Entry, value: &'a Value, reason: Reason) -> Self {
        Self { value, entry: Some(entry), ..Self::without_value(reason) }
    }

    #[inline]
    pub(crate) fn by_rule(self, index: usize) -> Self {
        Self { rule: Some(index as u32), ..self }
    }

    #[inline]
    pub(crate) fn with_detail(self, detail: Detail<'a>) -> Self {
        Self { detail, ..self }
    }

    /// A result with no value, for code that answers in a flag set's stead.
    #[inline]
    pub fn without_value(reason: Reason) -> Self {
        let detail = Detail::None;
        Self { value: &Value::Null, entry: None, rule: None, reason, provisional: false, detail }
    }

    /// A result that replaces the value of `flag`, which need not exist.
    #[inline]
    pub fn overridden(flag: Option<Flag<'a>>, value: &'a Value) -> Self {
        let entry = flag.map(|flag| &*flag.slot.entry);
        Self { value, entry, ..Self::without_value(Reason::Override) }
    }

    /// The same result, marked for [`is_provisional`](Self::is_provisional).
    #[inline]
    #[must_use]
    pub fn provisional(self, provisional: bool) -> Self {
        Self { provisional, ..self }
    }

    /// Whether a source of higher priority had not loaded, and so may yet give another answer.
    #[inline]
    pub fn is_provisional(&self) -> bool {
        self.provisional
    }

    /// The value; null if there is none. A FeatureHub JSON flag gives its text, as on the wire.
    #[inline]
    pub fn value(&self) -> &'a Value {
        self.value
    }

    /// Whether the flag is on, as its vendor has it. For GrowthBook that is any value but null,
    /// `false`, `0` and `""`. For the others it is `true` alone.
    #[inline]
    pub fn is_on(&self) -> bool {
        #[inline(never)]
        fn counts_as_on(value: &Value, entry: Option<&Entry>) -> bool {
            match entry.map(|entry| &entry.body) {
                #[cfg(feature = "growthbook")]
                Some(Body::GrowthBook(_)) => js::truthy(value),
                Some(_) => false,
                None => js::truthy(value),
            }
        }

        if let Value::Bool(on) = self.value { *on } else { counts_as_on(self.value, self.entry) }
    }

    /// The opposite of [`is_on`](Self::is_on).
    #[inline]
    pub fn is_off(&self) -> bool {
        !self.is_on()
    }

    /// The value as a `T`, unless there is none or it has another type. The text of a FeatureHub
    /// JSON flag is decoded, and a whole number such as `20.0` fits an integer type.
    pub fn get<T: DeserializeOwned>(&self) -> Option<T> {
        #[cold]
        fn with_integers<T: DeserializeOwned>(mut value: Value) -> Option<T> {
            crate::json::make_whole(&mut value);
            T::deserialize(value).ok()
        }
        match self.value {
            Value::Null => None,
            Value::String(text) if self.holds_json_text() => serde_json::from_str(text)
                .ok()
                .or_else(|| {
                    with_integers(serde_json::from_str(&crate::json::lenient::mend(text)).ok()?)
                })
                .or_else(|| T::deserialize(self.value).ok()),
            value => T::deserialize(value).ok().or_else(|| with_integers(value.clone())),
        }
    }

    /// Like [`get`](Self::get), but each of a flag's values is decoded once and then shared.
    #[inline]
    pub fn shared<T: DeserializeOwned + Send + Sync + 'static>(&self) -> Option<Arc<T>> {
        match self.entry.filter(|_| self.reason != Reason::Override) {
            Some(entry) => entry.decoded.get(self.value, || self.get()),
            None => self.get().map(Arc::new),
        }
    }

    fn holds_json_text(&self) -> bool {
        match self.entry.map(|entry| &entry.body) {
            #[cfg(feature = "featurehub")]
            Some(Body::FeatureHub(feature)) => feature.value_type == ValueType::Json,
            _ => false,
        }
    }

    /// The JSON text of the flag's definition, if there is one.
    #[inline]
    pub fn source(&self) -> Option<&'a str> {
        Some(&self.entry?.source)
    }

    /// Why the flag has this value.
    #[inline]
    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// The position of the rule that decided, counted from 0 in the order rules are tried.
    #[inline]
    pub fn rule_index(&self) -> Option<usize> {
        self.rule.map(|index| index as usize)
    }

    /// The id of the rule that decided, if it has one. Where FeatureHub's Edge evaluated, its `v`.
    pub fn rule_id(&self) -> Option<&'a str> {
        match (&self.entry?.body, self.rule_index()) {
            #[cfg(feature = "featurehub")]
            (Body::FeatureHub(feature), None) if self.reason != Reason::Override => {
                feature.applied.as_deref()
            }
            (body, index) => body.rule_id(index?),
        }
    }

    /// What OpenFeature calls the variant: the [`variation`](Self::variation), or the id of a
    /// FeatureHub strategy.
    pub fn variant(&self) -> Option<&'a str> {
        match self.entry?.body {
            #[cfg(feature = "featurehub")]
            Body::FeatureHub(_) => self.rule_id(),
            _ => self.variation(),
        }
    }

    /// The [`variant`](Self::variant), or else a name that depends on the value alone, and so is
    /// the same in every process: `true`, `false`, or `value-` and a hash. With no value it is
    /// `default`.
    pub fn variant_or_derived(&self) -> std::borrow::Cow<'a, str> {
        match self.variant() {
            Some(name) if !name.is_empty() => name.into(),
            _ => super::variant::derived(self.value()),
        }
    }

    /// The properties of a FeatureHub feature, its `fp`, if it has any.
    pub fn properties(&self) -> Option<&'a Map<String, Value>> {
        match &self.entry?.body {
            #[cfg(feature = "featurehub")]
            Body::FeatureHub(feature) => Some(&feature.properties).filter(|it| !it.is_empty()),
            _ => None,
        }
    }

    /// The id of a feat variation, or the key of a GrowthBook experiment's variation.
    #[inline]
    pub fn variation(&self) -> Option<&'a str> {
        match self.detail {
            Detail::Variation(id) => Some(id),
            #[cfg(feature = "growthbook")]
            Detail::Experiment(result) => Some(result.variation_key()),
            _ => None,
        }
    }

    /// The GrowthBook experiment that decided.
    #[cfg(feature = "growthbook")]
    pub fn experiment(&self) -> Option<ExperimentResult<'a>> {
        match self.detail {
            Detail::Experiment(result) => Some(result),
            _ => None,
        }
    }

    /// The payload of the Sentry rule that decided.
    pub fn payload(&self) -> Option<&'a Value> {
        match self.detail {
            #[cfg(feature = "sentry")]
            Detail::Sentry(extras) => extras.payload.as_deref(),
            _ => None,
        }
    }

    /// The tags of the Sentry rule that decided.
    pub fn tags(&self) -> Option<&'a Map<String, Value>> {
        match self.detail {
            #[cfg(feature = "sentry")]
            Detail::Sentry(extras) => Some(extras.tags(&self.entry?.source, self.rule_index()?)),
            _ => None,
        }
    }
}

impl Serialize for Evaluation<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        fn optional<M: SerializeMap>(
            map: &mut M,
            name: &str,
            value: Option<impl Serialize>,
        ) -> Result<(), M::Error> {
            value.map_or(Ok(()), |value| map.serialize_entry(name, &value))
        }

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("value", self.value)?;
        map.serialize_entry("reason", &self.reason)?;
        optional(&mut map, "ruleIndex", self.rule)?;
        optional(&mut map, "ruleId", self.rule_id())?;
        optional(&mut map, "variation", self.variation())?;
        #[cfg(feature = "growthbook")]
        optional(&mut map, "experiment", self.experiment())?;
        optional(&mut map, "payload", self.payload())?;
        optional(&mut map, "tags", self.tags().filter(|tags| !tags.is_empty()))?;
        optional(&mut map, "properties", self.properties())?;
        optional(&mut map, "provisional", self.provisional.then_some(true))?;
        map.end()
    }
}

impl fmt::Debug for Evaluation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Evaluation")
            .field("value", self.value)
            .field("reason", &self.reason)
            .field("rule_index", &self.rule)
            .field("variation", &self.variation())
            .finish_non_exhaustive()
    }
}
