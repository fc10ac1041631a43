use std::fmt;

use compact_str::CompactString;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::json::type_name;
use crate::matching::name::{Name, TARGETING_KEY, Tag};

/// The attributes of the user or request that a flag is evaluated for.
///
/// One context serves all four formats. The reserved attribute `targetingKey` stands in for the
/// vendor's own identity attribute where that is absent: GrowthBook's `id`, FeatureHub's
/// `userkey`, Sentry's `userId` and feat's user key.
///
/// ```
/// use flag_core::Context;
/// use serde_json::json;
///
/// let user = Context::new("user-123").with("plan", "pro").with("teams", ["core", "ops"]);
/// let same = json!({"targetingKey": "user-123", "plan": "pro", "teams": ["core", "ops"]});
/// assert_eq!(user, Context::try_from(same)?);
/// # Ok::<(), flag_core::ContextError>(())
/// ```
#[derive(Clone)]
pub struct Context {
    attributes: Vec<(Name, Value)>,
    /// For each tag's slot, one more than the index of the first attribute that took it. Zero
    /// proves absence, and a hit needs no search, so most look-ups touch one attribute.
    slots: [u8; Tag::SLOTS],
    /// The index of `targetingKey`, which nearly every evaluation reads. Past the end if absent.
    key: usize,
}

impl Context {
    pub(crate) const EMPTY: Self =
        Self { attributes: Vec::new(), slots: [0; Tag::SLOTS], key: usize::MAX };

    /// A context whose `targetingKey` is `key`.
    pub fn new(key: impl Into<String>) -> Self {
        let mut context = Self { attributes: Vec::with_capacity(8), ..Self::EMPTY };
        context.push(TARGETING_KEY, Value::String(key.into()));
        context
    }

    /// A context from any value that serializes to a JSON object.
    pub fn from_serialize(attributes: &impl Serialize) -> Result<Self, ContextError> {
        serde_json::to_value(attributes)
            .map_err(|error| ContextError(error.to_string()))?
            .try_into()
    }

    /// Sets an attribute.
    #[must_use]
    #[inline]
    pub fn with(mut self, name: impl AsRef<str>, value: impl Into<Value>) -> Self {
        self.set(name, value);
        self
    }

    /// Sets an attribute in place.
    #[inline]
    pub fn set(&mut self, name: impl AsRef<str>, value: impl Into<Value>) {
        self.insert(Name::new(name.as_ref()), value.into());
    }

    /// The value of an attribute.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.find(&Name::new(name))
    }

    /// The attributes, in the order they were set.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        self.attributes.iter().map(|(name, value)| (name.as_str(), value))
    }

    #[inline(always)]
    pub(crate) fn find(&self, name: &Name) -> Option<&Value> {
        let first = usize::from(self.slots[name.tag().slot()]).checked_sub(1)?;
        match self.attributes.get(first)? {
            (held, value) if held.is_short(name) => Some(value),
            _ => self.search(first, name),
        }
    }

    #[inline(never)]
    fn search(&self, first: usize, name: &Name) -> Option<&Value> {
        let candidates = self.attributes.get(first..)?;
        candidates.iter().find(|(held, _)| held == name).map(|(_, value)| value)
    }

    #[inline(always)]
    pub(crate) fn targeting_key(&self) -> Option<&Value> {
        self.attributes.get(self.key).map(|(_, value)| value)
    }

    fn insert(&mut self, name: Name, value: Value) {
        let slot_taken = self.slots[name.tag().slot()] != 0;
        if slot_taken && let Some(held) = self.attributes.iter_mut().find(|held| held.0 == name) {
            held.1 = value;
        } else {
            self.push(name, value);
        }
    }

    #[inline]
    fn push(&mut self, name: Name, value: Value) {
        let slot = &mut self.slots[name.tag().slot()];
        if *slot == 0 {
            *slot = u8::try_from(self.attributes.len() + 1).unwrap_or(u8::MAX);
        }
        if name == TARGETING_KEY {
            self.key = self.attributes.len();
        }
        self.attributes.push((name, value));
    }
}

/// Setters for the attributes that a vendor gives a meaning to.
impl Context {
    /// Sets FeatureHub's `session`, which percentage rollouts prefer to the user's key.
    #[must_use]
    pub fn session(self, session: impl Into<String>) -> Self {
        self.with("session", session.into())
    }

    /// Sets FeatureHub's `device`, such as `browser`, `mobile` or `desktop`.
    #[must_use]
    pub fn device(self, device: impl Into<String>) -> Self {
        self.with("device", device.into())
    }

    /// Sets FeatureHub's `platform`, such as `linux`, `android` or `ios`.
    #[must_use]
    pub fn platform(self, platform: impl Into<String>) -> Self {
        self.with("platform", platform.into())
    }

    /// Sets FeatureHub's `country`, such as `new_zealand`.
    #[must_use]
    pub fn country(self, country: impl Into<String>) -> Self {
        self.with("country", country.into())
    }

    /// Sets FeatureHub's `version`, the semantic version of the application.
    #[must_use]
    pub fn version(self, version: impl Into<String>) -> Self {
        self.with("version", version.into())
    }

    /// Sets Sentry's `stickyId`, which rollouts prefer to the user's key.
    #[must_use]
    pub fn sticky_id(self, id: impl Into<String>) -> Self {
        self.with("stickyId", id.into())
    }

    /// Sets Sentry's `deviceId`, which rollouts use when there is no other id.
    #[must_use]
    pub fn device_id(self, id: impl Into<String>) -> Self {
        self.with("deviceId", id.into())
    }
}

impl Default for Context {
    /// A context with no attributes.
    fn default() -> Self {
        Self::EMPTY
    }
}

impl From<Map<String, Value>> for Context {
    fn from(attributes: Map<String, Value>) -> Self {
        let mut context = Self { attributes: Vec::with_capacity(attributes.len()), ..Self::EMPTY };
        for (name, value) in attributes {
            context.push(Name::from(CompactString::from(name)), value);
        }
        context
    }
}

impl TryFrom<Value> for Context {
    type Error = ContextError;

    fn try_from(value: Value) -> Result<Self, ContextError> {
        match value {
            Value::Object(attributes) => Ok(attributes.into()),
            other => {
                Err(ContextError(format!("expected a JSON object, found {}", type_name(&other))))
            }
        }
    }
}

impl PartialEq for Context {
    fn eq(&self, other: &Self) -> bool {
        self.attributes.len() == other.attributes.len()
            && self.attributes.iter().all(|(name, value)| other.find(name) == Some(value))
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl Serialize for Context {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for Context {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer)?.try_into().map_err(D::Error::custom)
    }
}

/// A value that cannot be a [`Context`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("invalid context: {0}")]
pub struct ContextError(String);
