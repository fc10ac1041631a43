//! A provider for the `open-feature` crate.
//!
//! ```
//! use flag_sdk::TestFlags;
//! use flag_sdk::openfeature::Provider;
//! use open_feature::OpenFeature;
//!
//! # #[tokio::main] async fn main() {
//! # let client = TestFlags::new().with("checkout-v2", true).client();
//! let mut api = OpenFeature::default();
//! api.set_provider(Provider::new(client)).await;
//! assert_eq!(api.create_client().get_bool_value("checkout-v2", None, None).await, Ok(true));
//! # }
//! ```
//!
//! The targeting key becomes `targetingKey` and a date-time the text of JavaScript's `toISOString`,
//! which is in UTC. A struct field can hold
//! the crate's `StructValue` or `Value`, or a [`serde_json::Value`]; any other is an invalid
//! context. The crate's values have no null: a null member is left out, and a null in an array is
//! an error. The crate has no way to say "use your default" but an error, so a flag that has no
//! value for the user gives the error code `NO_VALUE`.
//!
//! The crate does not tell a provider of its shutdown. Keep a clone of the client, and call
//! [`Client::close`] before the program ends, or [`Client::flush`] to go on: they deliver the
//! exposures and sticky assignments that wait.

use std::time::Duration;

use flag_repo::async_trait;
use open_feature::provider::{
    FeatureProvider, ProviderMetadata, ProviderStatus, ResolutionDetails,
};
use open_feature::{
    EvaluationContext, EvaluationContextFieldValue as Field, EvaluationError, EvaluationErrorCode,
    EvaluationReason, EvaluationResult, FlagMetadata, StructValue, Value as Theirs,
};
use serde::de::DeserializeOwned;
use serde_json::Map;

use crate::{Client, Context, Details, Reason, State, Value};

/// Answers OpenFeature's calls from a [`Client`], with sticky bucketing if that has a store.
#[derive(Clone, Debug)]
pub struct Provider {
    client: Client,
    metadata: ProviderMetadata,
    patience: Duration,
    array_field: Option<String>,
}

impl Provider {
    /// A provider named `flag-sdk`.
    pub fn new(client: Client) -> Self {
        let metadata = ProviderMetadata::new("flag-sdk");
        Self { client, metadata, patience: Duration::from_secs(5), array_field: None }
    }

    /// Gives a flag whose value is an array as a struct with this one field, since the crate has no
    /// call for arrays.
    #[must_use]
    pub fn arrays_in(self, field: impl Into<String>) -> Self {
        Self { array_field: Some(field.into()), ..self }
    }

    /// How long setting the provider waits for the first flags: 5 seconds.
    #[must_use]
    pub fn ready_timeout(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    async fn resolve<T: DeserializeOwned, U>(
        &self,
        key: &str,
        context: &EvaluationContext,
        convert: impl FnOnce(T) -> Result<U, &'static str>,
    ) -> EvaluationResult<ResolutionDetails<U>> {
        let flags = self.client.for_user(to_context(context)?).await;
        let (Details { value, reason, rule_id, experiment, properties, .. }, variant) = flags
            .typed(key, None, |result, value: Option<T>| {
                (
                    Details::build(result, value.map(Some), None),
                    result.variant_or_derived().into_owned(),
                )
            });
        let value = value.ok_or_else(|| EvaluationError {
            code: error_code(reason),
            message: Some(format!("the flag {key:?} has no value of this type: {reason}")),
        })?;
        let value = convert(value).map_err(|why| EvaluationError {
            code: EvaluationErrorCode::TypeMismatch,
            message: Some(format!("the value of the flag {key:?} {why}")),
        })?;
        let mut metadata = FlagMetadata::default();
        for (name, text) in properties.iter().filter_map(|(name, it)| Some((name, it.as_str()?))) {
            metadata.add_value(name, text);
        }
        metadata.add_value("reason", reason.as_str());
        let known = [("ruleId", rule_id), ("experiment", experiment.map(|it| it.experiment_key))];
        for (name, text) in known.into_iter().filter_map(|(name, text)| Some((name, text?))) {
            metadata.add_value(name, text);
        }
        Ok(ResolutionDetails {
            value,
            variant: Some(variant),
            reason: Some(standard_reason(reason)),
            flag_metadata: Some(metadata),
        })
    }
}

#[async_trait]
impl FeatureProvider for Provider {
    async fn initialize(&mut self, _: &EvaluationContext) {
        // A failure shows in `status`, and in the error of each evaluation.
        self.client.wait_ready(self.patience).await.ok();
    }

    fn status(&self) -> ProviderStatus {
        let status = self.client.status();
        match status.state {
            State::NotReady => ProviderStatus::NotReady,
            State::Ready => ProviderStatus::Ready,
            State::Stale | State::Stopped if status.has_flags() => ProviderStatus::STALE,
            _ => ProviderStatus::Error,
        }
    }

    fn metadata(&self) -> &ProviderMetadata {
        &self.metadata
    }

    async fn resolve_bool_value(
        &self,
        key: &str,
        context: &EvaluationContext,
    ) -> EvaluationResult<ResolutionDetails<bool>> {
        self.resolve(key, context, Ok).await
    }

    async fn resolve_int_value(
        &self,
        key: &str,
        context: &EvaluationContext,
    ) -> EvaluationResult<ResolutionDetails<i64>> {
        self.resolve(key, context, Ok).await
    }

    async fn resolve_float_value(
        &self,
        key: &str,
        context: &EvaluationContext,
    ) -> EvaluationResult<ResolutionDetails<f64>> {
        self.resolve(key, context, Ok).await
    }

    async fn resolve_string_value(
        &self,
        key: &str,
        context: &EvaluationContext,
    ) -> EvaluationResult<ResolutionDetails<String>> {
        self.resolve(key, context, Ok).await
    }

    async fn resolve_struct_value(
        &self,
        key: &str,
        context: &EvaluationContext,
    ) -> EvaluationResult<ResolutionDetails<StructValue>> {
        let convert = |value| match (value, &self.array_field) {
            (Value::Object(members), _) => to_struct(members),
            (array @ Value::Array(_), Some(field)) => {
                to_struct(Map::from_iter([(field.clone(), array)]))
            }
            _ => Err("is not an object"),
        };
        match self.array_field {
            Some(_) => self.resolve(key, context, convert).await,
            None => self.resolve(key, context, to_struct).await,
        }
    }
}

fn standard_reason(reason: Reason) -> EvaluationReason {
    match reason.open_feature_reason() {
        "STATIC" => EvaluationReason::Static,
        "DEFAULT" => EvaluationReason::Default,
        "TARGETING_MATCH" => EvaluationReason::TargetingMatch,
        "SPLIT" => EvaluationReason::Split,
        "DISABLED" => EvaluationReason::Disabled,
        _ => EvaluationReason::Unknown,
    }
}

fn error_code(reason: Reason) -> EvaluationErrorCode {
    match reason.open_feature_error() {
        Some("FLAG_NOT_FOUND") => EvaluationErrorCode::FlagNotFound,
        Some("TYPE_MISMATCH") => EvaluationErrorCode::TypeMismatch,
        Some("PARSE_ERROR") => EvaluationErrorCode::ParseError,
        Some("PROVIDER_NOT_READY") => EvaluationErrorCode::ProviderNotReady,
        other => EvaluationErrorCode::General(other.unwrap_or("NO_VALUE").to_owned()),
    }
}

/// GrowthBook compares dates as text, so one instant must always have one text.
fn iso_string(instant: time::OffsetDateTime) -> Option<String> {
    let utc = instant.checked_to_offset(time::UtcOffset::UTC)?;
    let year = match utc.year() {
        year @ 0..=9999 => format!("{year:04}"),
        year => format!("{year:+07}"),
    };
    let (month, day, (hour, minute, second, milli)) =
        (u8::from(utc.month()), utc.day(), utc.to_hms_milli());
    Some(format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}Z"))
}

fn to_context(theirs: &EvaluationContext) -> EvaluationResult<Context> {
    let mut context = theirs.targeting_key.as_ref().map(Context::new).unwrap_or_default();
    for (name, field) in &theirs.custom_fields {
        let value: Option<Value> = match field {
            Field::Bool(value) => Some((*value).into()),
            Field::Int(value) => Some((*value).into()),
            Field::Float(value) => Some((*value).into()),
            Field::String(value) => Some(value.as_str().into()),
            Field::DateTime(value) => iso_string(*value).map(Value::from),
            Field::Struct(value) => value
                .downcast_ref()
                .cloned()
                .or_else(|| value.downcast_ref().map(from_value))
                .or_else(|| value.downcast_ref().map(from_struct)),
        };
        let invalid = || EvaluationError {
            code: EvaluationErrorCode::InvalidContext,
            message: Some(format!("the field {name:?} is not a JSON value")),
        };
        context.set(name, value.ok_or_else(invalid)?);
    }
    Ok(context)
}

fn from_struct(theirs: &StructValue) -> Value {
    theirs.fields.iter().map(|(name, value)| (name.clone(), from_value(value))).collect()
}

fn from_value(theirs: &Theirs) -> Value {
    match theirs {
        Theirs::Bool(value) => (*value).into(),
        Theirs::Int(value) => (*value).into(),
        Theirs::Float(value) => (*value).into(),
        Theirs::String(value) => value.as_str().into(),
        Theirs::Array(items) => items.iter().map(from_value).collect(),
        Theirs::Struct(members) => from_struct(members),
    }
}

fn to_struct(members: Map<String, Value>) -> Result<StructValue, &'static str> {
    let present = members.into_iter().filter(|(_, value)| !value.is_null());
    Ok(StructValue {
        fields: present
            .map(|(name, value)| to_value(value).map(|it| (name, it)))
            .collect::<Result<_, _>>()?,
    })
}

fn to_value(value: Value) -> Result<Theirs, &'static str> {
    Ok(match value {
        Value::Null => {
            return Err("has a null in an array, which OpenFeature's values cannot hold");
        }
        Value::Bool(value) => Theirs::Bool(value),
        Value::Number(n) => {
            n.as_i64().map_or(Theirs::Float(n.as_f64().unwrap_or(f64::NAN)), Theirs::Int)
        }
        Value::String(text) => Theirs::String(text),
        Value::Array(items) => {
            Theirs::Array(items.into_iter().map(to_value).collect::<Result<_, _>>()?)
        }
        Value::Object(members) => Theirs::Struct(to_struct(members)?),
    })
}
