use crate::{Usage, UsageSink, Value};

/// A [`UsageSink`] that emits OpenTelemetry's `feature_flag.evaluation` event through `tracing`,
/// at the level `INFO`.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenTelemetry {
    user_ids: bool,
    values: bool,
}

impl OpenTelemetry {
    /// Events with neither the user's id nor the flag's value.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `feature_flag.context.id`.
    #[must_use]
    pub fn with_user_ids(self) -> Self {
        Self { user_ids: true, ..self }
    }

    /// Adds `feature_flag.result.value`.
    #[must_use]
    pub fn with_values(self) -> Self {
        Self { values: true, ..self }
    }
}

impl UsageSink for OpenTelemetry {
    fn evaluated(&self, usage: &Usage<'_>) {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let id = || {
            ["targetingKey", "id", "userkey", "userId"].iter().find_map(|it| usage.context.get(it))
        };
        let (reason, value) = (usage.reason(), usage.evaluation.value());
        tracing::event!(
            name: "feature_flag.evaluation",
            target: "feature_flag",
            tracing::Level::INFO,
            feature_flag.key = usage.key,
            feature_flag.provider.name = usage.source,
            feature_flag.result.variant = usage.evaluation.variant(),
            feature_flag.result.reason = reason.open_feature_reason().to_lowercase(),
            feature_flag.result.value = (self.values && !value.is_null()).then(|| text(value)),
            feature_flag.context.id = self.user_ids.then(id).flatten().map(text),
            "error.type" = reason.open_feature_error().map(str::to_lowercase),
            // The bridge to spans takes an event's name from its message.
            "feature_flag.evaluation"
        );
    }
}
