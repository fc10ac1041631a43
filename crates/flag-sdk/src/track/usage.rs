use std::collections::BTreeMap;

use flag_core::{Context, Evaluation, Reason, Value};

use crate::Details;

/// Receives what flags were used for, as FeatureHub's analytics senders do. A closure over
/// `&Usage` is one.
///
/// It runs on the evaluating thread, so it should be quick. A panic does not reach the caller.
pub trait UsageSink: Send + Sync + 'static {
    /// A flag was evaluated.
    fn evaluated(&self, usage: &Usage<'_>) {
        let _ = usage;
    }

    /// The application called [`UserFlags::log_event`](crate::UserFlags::log_event).
    fn event(&self, event: &UsageEvent<'_>) {
        let _ = event;
    }
}

impl<F: Fn(&Usage<'_>) + Send + Sync + 'static> UsageSink for F {
    fn evaluated(&self, usage: &Usage<'_>) {
        self(usage);
    }
}

/// One evaluation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Usage<'a> {
    /// The flag's key.
    pub key: &'a str,
    /// The result.
    pub evaluation: Evaluation<'a>,
    /// The name of the source that answered.
    pub source: &'a str,
    /// Whether the flag was evaluated as a prerequisite of another.
    pub prerequisite: bool,
    /// The Rust type that the caller asked for, if the value is not one. The caller got its default.
    pub mismatch: Option<&'static str>,
    /// The caller's default, if that is a boolean and the caller got it in place of a value.
    pub served_default: Option<bool>,
    /// The user.
    pub context: &'a Context,
}

impl Usage<'_> {
    /// The evaluation's reason, or [`Reason::TypeMismatch`] if the caller got its default for that.
    pub fn reason(&self) -> Reason {
        self.mismatch.map_or(self.evaluation.reason(), |_| Reason::TypeMismatch)
    }
}

/// Something that a user did, and the flags under which they did it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct UsageEvent<'a> {
    /// What the user did.
    pub action: &'a str,
    /// Whatever else the application passed.
    pub properties: &'a Value,
    /// The user.
    pub context: &'a Context,
    /// Every flag's result for the user.
    pub flags: &'a BTreeMap<String, Details>,
}
