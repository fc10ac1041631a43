use std::sync::Arc;

use async_trait::async_trait;
use flag_core::{Context, Inputs};

use crate::{Error, ErrorKind, Repository, Update};

/// Keeps a [`Repository`] fresh. Only [`run`](Self::run) is required.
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
}
