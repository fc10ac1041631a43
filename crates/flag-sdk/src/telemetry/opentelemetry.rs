use std::hash::BuildHasher;
use std::sync::Once;

use foldhash::quality::FixedState;
use tracing::{Level, Span};
use tracing_subscriber::registry::{LookupSpan, Registry};

use crate::{Usage, UsageSink, Value};

/// OpenTelemetry's SDK keeps 128 events of a span, and the application needs some of those.
const MOST_ON_SPAN: usize = 100;

/// A [`UsageSink`] that emits OpenTelemetry's `feature_flag.evaluation` event through `tracing`,
/// at the level `INFO` and with the target `feature_flag`.
///
/// A span gets each result once, and at most 100 of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenTelemetry {
    user_ids: bool,
    values: bool,
}

impl OpenTelemetry {
    /// Events with a [variant](crate::Evaluation::variant_or_derived), and with neither the user's
    /// id nor the flag's value.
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

/// The hashes of the results that a span has had. They are kept in the span, and end with it.
struct Emitted(Vec<u64>);

fn current_span_takes(result: u64) -> bool {
    let had = Span::current().with_subscriber(|(id, subscriber)| {
        let span = subscriber.downcast_ref::<Registry>()?.span(id)?;
        let mut extensions = span.extensions_mut();
        let Some(Emitted(results)) = extensions.get_mut() else {
            extensions.insert(Emitted(vec![result]));
            return None;
        };
        let (is_repeat, is_full) = (results.contains(&result), results.len() >= MOST_ON_SPAN);
        if !is_repeat && !is_full {
            results.push(result);
        }
        Some((is_repeat, is_full))
    });
    let (is_repeat, is_full) = had.flatten().unwrap_or_default();
    if is_full && !is_repeat {
        static WARNED: Once = Once::new();
        WARNED.call_once(|| {
            tracing::warn!("a span has {MOST_ON_SPAN} flag results; it gets no more")
        });
    }
    !is_repeat && !is_full
}

fn user_id<'a>(usage: &Usage<'a>) -> Option<&'a Value> {
    let plain =
        ["targetingKey", "id", "userkey", "userId"].iter().find_map(|it| usage.context.get(it));
    plain.or_else(|| usage.context.get("user")?.get("key"))
}

impl UsageSink for OpenTelemetry {
    fn evaluated(&self, usage: &Usage<'_>) {
        if tracing::event_enabled!(target: "feature_flag", Level::INFO) {
            crate::log_while_reading(|| self.emit(usage));
        }
    }
}

impl OpenTelemetry {
    fn emit(&self, usage: &Usage<'_>) {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        // With a value of another type, the caller got its default.
        let (variant, value) = match usage.mismatch {
            None => (usage.evaluation.variant_or_derived(), usage.evaluation.value()),
            Some(_) => ("default".into(), &Value::Null),
        };
        let (reason, id) = (usage.reason(), user_id(usage).filter(|_| self.user_ids));
        let result = (usage.key, usage.source, &variant, value, reason.as_str(), id, self.values);
        if !current_span_takes(FixedState::default().hash_one(result)) {
            return;
        }
        tracing::event!(
            name: "feature_flag.evaluation",
            target: "feature_flag",
            Level::INFO,
            feature_flag.key = usage.key,
            feature_flag.provider.name = usage.source,
            feature_flag.result.variant = &*variant,
            feature_flag.result.reason = reason.open_feature_reason().to_lowercase(),
            feature_flag.result.value = (self.values && !value.is_null()).then(|| text(value)),
            feature_flag.context.id = id.map(text),
            "error.type" = reason.open_feature_error().map(str::to_lowercase),
            feature_flag.error.message = usage.mismatch.map(|it| format!("the value is not a `{it}`")),
            // The bridge to spans takes an event's name from its message.
            "feature_flag.evaluation"
        );
    }
}
