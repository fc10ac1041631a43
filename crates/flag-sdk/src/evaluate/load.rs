//! Gathering what one request needs.

use flag_core::Context;
use flag_core::growthbook::GroupLookup;
use flag_repo::{Report, Snapshot};

use crate::groups::resolve;

use crate::source::running::RunningSource;
use crate::{Client, UserFlags};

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
        if let Some(resolver) = &self.0.engine.groups {
            let lookups: Vec<_> =
                user.sources().flat_map(|it| it.group_lookups(&user.context, inputs)).collect();
            match resolve(&**resolver, &lookups).await {
                Ok(groups) => user.context.set(GroupLookup::ATTRIBUTE, groups),
                Err(error) => {
                    self.0.first.repository.report(Report::Degraded(error.clone()));
                    user.load_error = Some(error.into());
                }
            }
        }
        let Some(sticky) = &self.0.engine.sticky else { return user };
        user.sticky_keys = sticky.keys(user.sources(), &user.context, inputs);
        let (stored, error) = sticky.load(&user.sticky_keys).await;
        user.sticky_error = error.map(Box::new);
        user.inputs(|inputs| inputs.sticky_assignments(stored))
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
