//! Why the client gives a user a value.

use flag_core::{Context, Evaluation, Reason, Step, Value};
use serde::Serialize;

use super::{Call, choose};
use crate::{Client, Details, UserFlags};

/// A result, with all that led to it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Explained {
    /// The result.
    #[serde(flatten)]
    pub details: Details,
    /// The name of the source that has the flag.
    pub source: Option<String>,
    /// What decided.
    pub decided_by: Decider,
    /// What the flag's rules checked, in order.
    pub steps: Vec<Step>,
}

/// What gave a flag its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Decider {
    /// The flag's rules, or its default.
    Rules,
    /// An interceptor, such as a file of overrides.
    Interceptor,
    /// A forced value, or baggage.
    Forced,
    /// The variation that is stored for the user.
    StickyAssignment,
}

impl Client {
    /// Why this user gets the flag's value. It records nothing. To take sticky assignments into
    /// account, call [`UserFlags::explained`] after [`for_user`](Self::for_user).
    pub fn explain(&self, key: &str, context: &Context) -> Explained {
        self.pin(context.clone()).explained(key)
    }
}

impl UserFlags {
    /// Why this user gets the flag's value, with any override or sticky assignment. It records nothing.
    pub fn explained(&self, key: &str) -> Explained {
        let (flags, choice) = choose(key, &self.first, self.others.iter());
        let call = Call { source: choice.source, ..self.call() };
        let intercepted = call.intercept(flags, key);
        let result =
            call.resolve(flags, key, intercepted.as_ref(), false).provisional(choice.provisional);
        let is_sticky =
            |it: Evaluation<'_>| it.experiment().is_some_and(|it| it.sticky_bucket_used());
        let decided_by = match result.reason() {
            _ if intercepted.is_some() => Decider::Interceptor,
            Reason::Override => Decider::Forced,
            _ if is_sticky(result) => Decider::StickyAssignment,
            _ => Decider::Rules,
        };
        Explained {
            details: Details::new(&result, Value::Null),
            source: flags.flag(key).map(|_| call.source().to_owned()),
            decided_by,
            steps: if intercepted.is_some() {
                Vec::new()
            } else {
                flags.explain(key, &self.context, call.inputs).steps
            },
        }
    }
}
