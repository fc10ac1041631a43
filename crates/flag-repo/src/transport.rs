use std::sync::Arc;

use async_trait::async_trait;
use flag_core::{Context, Inputs};

use crate::{Description, Error, ErrorKind, Repository, Update};

/// Keeps a [`Repository`] fresh. Only [`run`](Self::run) is required.
///
/// A transport does its own retries, ordering and staleness. To have those done for you, implement
/// `Upstream` from the crate `transport-core` instead.
///
/// ```
/// use std::sync::Arc;
///
/// use flag_repo::{Error, Repository, Transport, Update, async_trait};
/// use tokio::sync::watch;
///
/// /// Documents that another part of the program receives.
/// struct Channel(watch::Receiver<String>);
///
/// #[async_trait]
/// impl Transport for Channel {
///     async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error> {
///         let mut documents = self.0.clone();
///         loop {
///             // A bad document is recorded in the status, and the last good flags stay.
///             repository.apply(Update::document(&*documents.borrow_and_update())).ok();
///             if documents.changed().await.is_err() {
///                 return Ok(());
///             }
///         }
///     }
/// }
/// ```
#[async_trait]
pub trait Transport: Send + Sync + 'static {
    /// Delivers updates until the future is dropped or there can be no more.
    ///
    /// Report a passing fault with [`Repository::report`] and try again. Return an error only to
    /// give up for good. After `Ok` a client's source is stopped.
    async fn run(&self, repository: Arc<dyn Repository>) -> Result<(), Error>;

    /// Fetches the flags now. It can be called while [`run`](Self::run) is running.
    async fn refresh(&self, repository: &dyn Repository) -> Result<(), Error> {
        let _ = repository;
        Err(Error::new(ErrorKind::Config, "this transport cannot fetch on demand"))
    }

    /// Like [`refresh`](Self::refresh), for a caller that would rather not wait for a source that
    /// is failing. A transport that backs off returns its last error until its retry is due.
    async fn refresh_if_due(&self, repository: &dyn Repository) -> Result<(), Error> {
        self.refresh(repository).await
    }

    /// Applies an update that came another way, such as a webhook. A transport that has answers
    /// in flight overrides this, to put it in order with them.
    async fn push(&self, update: Update<'_>, repository: &dyn Repository) -> Result<(), Error> {
        repository.apply(update).map(drop)
    }

    /// Where the server evaluates the flags, changes whom it evaluates them for, and returns
    /// `true`. An answer for the previous context must not be applied afterwards.
    fn set_context(&self, context: &Context, inputs: &Inputs) -> bool {
        let _ = (context, inputs);
        false
    }

    /// Says that flags are being read, for a transport that fetches only while they are in use.
    /// It is called on every evaluation, so it must be quick and must not block.
    fn flags_read(&self) {}

    /// What a client should know of this transport. The client asks once, after it has set the
    /// first context.
    fn describe(&self) -> Description {
        Description::default()
    }

    /// Where a server evaluates, a number that changes whenever any user's flags may have.
    fn change_count(&self) -> u64 {
        0
    }

    /// Says that others may have newer flags than this transport has delivered. Its next fetch should
    /// go over a new connection, which can reach another replica.
    fn suspect_lag(&self) {}

    /// For tests of a transport that both polls and hears of changes: a new one for the same source
    /// that makes no regular polls, since they would hide a subscription that does not work.
    fn without_polls(&self) -> Option<Box<dyn Transport>> {
        None
    }
}

/// Implements [`Transport`] for a type that wraps one, by passing every call on.
///
/// ```
/// struct Named(Box<dyn flag_repo::Transport>);
/// flag_repo::forward_transport!(impl for Named, |named| named.0);
/// ```
#[macro_export]
macro_rules! forward_transport {
    (impl $(<$inner:ident>)? for $wrapper:ty, |$this:ident| $target:expr) => {
        #[$crate::async_trait]
        impl $(<$inner: $crate::Transport + ?Sized>)? $crate::Transport for $wrapper {
            async fn run(
                &self,
                repository: ::std::sync::Arc<dyn $crate::Repository>,
            ) -> ::std::result::Result<(), $crate::Error> {
                let $this = self;
                $crate::Transport::run(&$target, repository).await
            }

            async fn refresh(
                &self,
                repository: &dyn $crate::Repository,
            ) -> ::std::result::Result<(), $crate::Error> {
                let $this = self;
                $crate::Transport::refresh(&$target, repository).await
            }

            async fn refresh_if_due(
                &self,
                repository: &dyn $crate::Repository,
            ) -> ::std::result::Result<(), $crate::Error> {
                let $this = self;
                $crate::Transport::refresh_if_due(&$target, repository).await
            }

            async fn push(
                &self,
                update: $crate::Update<'_>,
                repository: &dyn $crate::Repository,
            ) -> ::std::result::Result<(), $crate::Error> {
                let $this = self;
                $crate::Transport::push(&$target, update, repository).await
            }

            fn set_context(
                &self,
                context: &$crate::flag_core::Context,
                inputs: &$crate::flag_core::Inputs,
            ) -> bool {
                let $this = self;
                $crate::Transport::set_context(&$target, context, inputs)
            }

            fn flags_read(&self) {
                let $this = self;
                $crate::Transport::flags_read(&$target);
            }

            fn describe(&self) -> $crate::Description {
                let $this = self;
                $crate::Transport::describe(&$target)
            }

            fn change_count(&self) -> u64 {
                let $this = self;
                $crate::Transport::change_count(&$target)
            }

            fn suspect_lag(&self) {
                let $this = self;
                $crate::Transport::suspect_lag(&$target);
            }

            fn without_polls(
                &self,
            ) -> ::std::option::Option<::std::boxed::Box<dyn $crate::Transport>> {
                let $this = self;
                $crate::Transport::without_polls(&$target)
            }
        }
    };
}

forward_transport!(impl<T> for Arc<T>, |shared| **shared);
forward_transport!(impl for Box<dyn Transport>, |boxed| **boxed);
