use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use flag_sdk::overrides::FileOverrides;

use crate::Server;
use crate::access::Access;
use crate::shared::SharedAccess;

/// Changes a [`Server`] while it runs. It comes from [`Server::handle`].
#[derive(Clone)]
pub struct Handle {
    pub(crate) access: SharedAccess,
}

impl Handle {
    /// Replaces the tokens, any of which admits a caller. With none, nobody is admitted. The
    /// event streams of any other token end.
    pub fn set_tokens(&self, tokens: impl IntoIterator<Item: AsRef<str>>) {
        self.access.change(|access| {
            access.change_environment(|mut environment| {
                environment.tokens = None;
                environment.tokens(tokens)
            });
        });
    }

    /// Tells the server what the client's overrides now are, so that it announces a change of them.
    /// Call it at first and after each [`reload`](FileOverrides::reload).
    pub fn announce_overrides(&self, overrides: &FileOverrides) {
        if let Some(first) = self.access.get().directory.environments.first() {
            first.announce_overrides(overrides);
        }
    }

    /// Takes over the environments, the page's token, the origins and the hosts of `server`, all
    /// at once. A stream stays open for as long as its token is in force. Close the clients that
    /// are no longer served afterwards.
    pub fn reconfigure(&self, server: Server) {
        let mut new = Access::clone(&server.access.get());
        self.access.change(|access| {
            new.admin = access.admin;
            new.directory.take_over_from(&access.directory);
            *access = new;
        });
    }
}

// Each change is put in force whole or not at all.
impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}
