use std::fmt;

use flag_sdk::Value;
use flag_sdk::overrides::FileOverrides;
use tokio::sync::watch;

use crate::tokens::Tokens;

/// Changes a [`Server`](crate::Server) while it runs. It comes from [`Server::handle`](crate::Server::handle).
#[derive(Clone)]
pub struct Handle {
    pub(crate) tokens: Tokens,
    pub(crate) overrides: watch::Sender<Value>,
}

impl Handle {
    /// Replaces the tokens, any of which admits a caller. With none, nobody is admitted. The
    /// event streams of any other token end.
    pub fn set_tokens(&self, tokens: impl IntoIterator<Item: AsRef<str>>) {
        self.tokens.set(tokens);
    }

    /// Tells the server what the client's overrides now are, so that it announces a change of them.
    /// Call it at first and after each [`reload`](FileOverrides::reload).
    pub fn announce_overrides(&self, overrides: &FileOverrides) {
        let new = Value::from(overrides.values());
        if *self.overrides.borrow() != new {
            self.overrides.send_replace(new);
        }
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}
