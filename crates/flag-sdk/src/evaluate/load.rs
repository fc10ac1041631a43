//! Gathering what one request needs.

use std::sync::Arc;

use flag_core::Context;
use flag_core::growthbook::GroupLookup;
use flag_repo::{Error, Snapshot};

use crate::groups::{GroupResolver, resolve};
use crate::services::Request;
use crate::source::running::RunningSource;
use crate::{Client, UserFlags};

/// Groups are looked up again if the flags change meanwhile, but not for ever.
const LOOKUP_ATTEMPTS: usize = 3;

impl Client {
    /// Pins the current flags for one user, and waits for what is kept elsewhere: sticky
    /// assignments, remote groups, and the flags of a server that evaluates. [`UserFlags::sticky_error`] and
    /// [`UserFlags::load_error`] tell what did not come.
    pub async fn for_user(&self, context: Context) -> UserFlags {
        let own = |source: &RunningSource, context: &Context| {
            if source.users.is_some() { source.read() } else { source.read_for(context) }
        };
        let mut user = UserFlags::new(self, context, own);
        let inputs = &self.0.engine.inputs;
        for (source, flags) in
            self.sources().zip([&mut user.first].into_iter().chain(&mut user.others))
        {
            if let Some(users) = &source.users {
                let open = self.check_process().and_then(|()| source.check_open());
                let (found, error) = users.flags(&user.context, inputs, open).await;
                *flags = found.map(Snapshot::from).unwrap_or_default();
                user.load_error = user.load_error.take().or(error.map(Box::new));
            }
        }
        if let Some(resolver) = &self.0.engine.groups
            && let Err(error) = self.resolve_groups(&**resolver, &mut user).await
        {
            user.load_error = Some(error.into());
        }
        let Some(sticky) = &self.0.engine.sticky else { return user };
        user.sticky_keys = sticky.keys(user.sources(), &user.context, inputs);
        let (stored, error) = sticky.load(&user.sticky_keys).await;
        user.sticky_error = error.map(Box::new);
        user.inputs(|inputs| inputs.sticky_assignments(stored))
    }

    /// Lists the user's remote groups in the context. If the flags have none, or a look-up fails,
    /// the context stays as the caller gave it: an empty list would let the user past every rule
    /// that excludes a group.
    async fn resolve_groups(
        &self,
        resolver: &dyn GroupResolver,
        user: &mut UserFlags,
    ) -> Result<(), Error> {
        let mut found = None;
        for attempt in 1..=LOOKUP_ATTEMPTS {
            if !user.sources().any(|flags| flags.has_remote_groups()) {
                return Ok(());
            }
            let inputs = &self.0.engine.inputs;
            let lookups: Vec<_> =
                user.sources().flat_map(|it| it.group_lookups(&user.context, inputs)).collect();
            if found.as_ref().is_none_or(|(asked, _)| *asked != lookups) {
                let groups = resolve(resolver, &lookups).await;
                let groups = self.0.engine.services.note(Request::ResolveGroups, groups)?;
                found = Some((lookups, groups));
            }
            if attempt == LOOKUP_ATTEMPTS || !self.pin_again(user) {
                break;
            }
        }
        if let Some((_, groups)) = found {
            user.context.set(GroupLookup::ATTRIBUTE, groups);
        }
        Ok(())
    }

    /// Moves the user on to the current flags. Returns whether those are other ones.
    fn pin_again(&self, user: &mut UserFlags) -> bool {
        let mut changed = false;
        for (source, pinned) in
            self.sources().zip([&mut user.first].into_iter().chain(&mut user.others))
        {
            let current = source.repository.snapshot();
            if source.users.is_none()
                && current.loaded().map(Arc::as_ptr) != pinned.loaded().map(Arc::as_ptr)
            {
                (*pinned, changed) = (current.clone(), true);
            }
        }
        changed
    }

    /// Like [`for_user`](Self::for_user), without what that waits for.
    pub fn pin(&self, context: Context) -> UserFlags {
        UserFlags::new(self, context, RunningSource::read_for)
    }

    /// Whether [`for_user`](Self::for_user) can have anything to wait for.
    #[cfg(feature = "blocking")]
    pub(crate) fn loads_for_users(&self) -> bool {
        self.0.engine.sticky.is_some()
            || self.0.engine.groups.is_some()
            || self.sources().any(|source| source.users.is_some())
    }
}
