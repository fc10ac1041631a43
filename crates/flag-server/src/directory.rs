//! Which environment a token or a key chooses.

use std::sync::Arc;

use subtle::ConstantTimeEq;

use crate::Environment;
use crate::caller::Caller;
use crate::changes::View;
use crate::scope::Scope;
use crate::tokens::{Secret, Token};

#[derive(Default)]
pub(crate) struct Directory {
    pub(crate) environments: Vec<Arc<Environment>>,
    tokens: Vec<(Secret, Arc<Caller>)>,
    relay_keys: Vec<(Secret, Arc<Environment>)>,
    /// What everybody is, where the only environment asks for no token.
    pub(crate) anybody: Option<Arc<Caller>>,
}

impl Directory {
    pub(crate) fn new(environments: impl IntoIterator<Item = Environment>) -> Self {
        let environments: Vec<_> = environments.into_iter().map(Arc::new).collect();
        let mut tokens = Vec::new();
        for environment in &environments {
            for token in environment.tokens.iter().flatten() {
                if environments.iter().any(|other| has_rival_of_token(other, token, environment)) {
                    tracing::warn!("a token is given twice with other rights, so it admits nobody");
                } else {
                    tokens.push((token.secret, Arc::new(caller_with(token, environment))));
                }
            }
        }
        let mut relay_keys = Vec::new();
        for environment in &environments {
            // The flags are followed from now on, so that the relay knows when it got them.
            environment.feed();
            for key in &environment.relay_keys {
                if environments.iter().any(|other| has_rival_of_key(other, key, environment)) {
                    tracing::warn!(
                        "a relay's key is also a token or another's key, so it admits nobody"
                    );
                } else {
                    relay_keys.push((*key, Arc::clone(environment)));
                }
            }
        }
        let anybody = match &environments[..] {
            [only] if only.tokens.is_none() => Some(Arc::new(Caller::without_token(only))),
            _ => None,
        };
        Self { environments, tokens, relay_keys, anybody }
    }

    /// Has each new relay go on from where the one was that had its key in `old`.
    pub(crate) fn take_over_from(&self, old: &Self) {
        let old_feeds = Vec::from_iter(old.environments.iter().filter_map(|it| it.feed()));
        for (key, environment) in &self.relay_keys {
            let old_feed = old.with_key(key).and_then(|it| it.feed());
            if let Some((feed, old_feed)) = environment.feed().zip(old_feed)
                && !old_feeds.iter().any(|kept| Arc::ptr_eq(kept, feed))
            {
                feed.take_over_from(old_feed);
            }
        }
    }

    /// The environment of a server that has just one, with no name.
    pub(crate) fn unnamed(&self) -> Option<&Arc<Environment>> {
        match &self.environments[..] {
            [only] if only.name().is_none() => Some(only),
            _ => None,
        }
    }

    /// Whether the page or the metrics could show a caller more than its token may see: another
    /// environment, which a reload can add at any time, or flags that are hidden from it.
    pub(crate) fn keeps_callers_off_page(&self) -> bool {
        self.unnamed().is_none() || self.tokens.iter().any(|(_, it)| it.view.scope != Scope::All)
    }

    pub(crate) fn with_token(&self, given: &Secret) -> Option<&Arc<Caller>> {
        self.tokens.iter().find(|(secret, _)| secret.is(given)).map(|(_, caller)| caller)
    }

    pub(crate) fn has_relay(&self) -> bool {
        !self.relay_keys.is_empty()
    }

    pub(crate) fn with_key(&self, given: &Secret) -> Option<&Arc<Environment>> {
        self.relay_keys.iter().find(|(key, _)| key.is(given)).map(|(_, environment)| environment)
    }

    /// Whom a stream with this ticket, or with none, is for.
    pub(crate) fn with_ticket(&self, given: Option<&str>) -> Option<&Arc<Caller>> {
        let given = given.unwrap_or_default().as_bytes();
        let is_given = |ticket: &str| bool::from(given.ct_eq(ticket.as_bytes()));
        let mut callers = self.tokens.iter().map(|(_, caller)| caller);
        self.anybody
            .as_ref()
            .or_else(|| callers.find(|it| it.ticket.as_deref().is_some_and(is_given)))
    }
}

/// Whether `environment` has the same token as `owner`, but for other flags.
fn has_rival_of_token(
    environment: &Arc<Environment>,
    token: &Token,
    owner: &Arc<Environment>,
) -> bool {
    let mut twins = environment.tokens.iter().flatten().filter(|it| it.secret.is(&token.secret));
    twins.any(|twin| !Arc::ptr_eq(environment, owner) || twin.scope != token.scope)
}

/// Whether `environment` has the key of `owner` as a token, or is another that has it as a key.
fn has_rival_of_key(
    environment: &Arc<Environment>,
    key: &Secret,
    owner: &Arc<Environment>,
) -> bool {
    let has_it_as_key = environment.relay_keys.iter().any(|it| it.is(key));
    environment.tokens.iter().flatten().any(|token| token.secret.is(key))
        || has_it_as_key && !Arc::ptr_eq(environment, owner)
}

fn caller_with(token: &Token, environment: &Arc<Environment>) -> Caller {
    let view = match &token.scope {
        Scope::All => Arc::clone(&environment.whole_view),
        scope => Arc::new(View::new(scope.clone(), &environment.attributes)),
    };
    Caller { environment: Arc::clone(environment), view, ticket: Some(Arc::clone(&token.ticket)) }
}
