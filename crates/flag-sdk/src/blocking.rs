//! A client for programs that have no async runtime.
//!
//! ```
//! use std::time::Duration;
//!
//! use flag_sdk::{Client, Context, Source};
//!
//! let source = Source::bytes(r#"{"checkout-v2": {"defaultValue": true}}"#);
//! let client = Client::builder().source(source).build_blocking()?;
//! client.wait_ready(Duration::from_secs(3))?;
//! assert!(client.is_on("checkout-v2", &Context::new("user-123")));
//! client.close()?;
//! # Ok::<(), flag_sdk::Error>(())
//! ```

use std::ops::Deref;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use flag_repo::{Error, ErrorKind};
use tokio::runtime::{Builder, Runtime};

use crate::{ClientBuilder, Context, UserFlags};

/// A [`crate::Client`] with a thread of its own, which ends with the last clone. It dereferences
/// to that client, and has a blocking form of each of its async methods.
#[derive(Clone, Debug)]
pub struct Client {
    client: crate::Client,
    thread: Arc<Thread>,
}

#[derive(Debug)]
struct Thread(Option<Runtime>);

impl Drop for Thread {
    fn drop(&mut self) {
        // A plain drop would wait, which panics within another runtime.
        self.0.take().map(Runtime::shutdown_background).unwrap_or_default();
    }
}

impl ClientBuilder {
    /// Like [`build`](Self::build), for a program that has no async runtime.
    pub fn build_blocking(self) -> Result<Client, Error> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("flag-sdk")
            .enable_all()
            .build()
            .map_err(|error| Error::new(ErrorKind::Other, error).at("cannot start a thread"))?;
        let handle = runtime.handle().clone();
        let thread = Arc::new(Thread(Some(runtime)));
        let _entered = handle.enter();
        Ok(Client { client: self.build()?, thread })
    }
}

impl Client {
    /// See [`crate::Client::wait_ready`].
    pub fn wait_ready(&self, timeout: Duration) -> Result<(), Error> {
        self.block(move |client| async move { client.wait_ready(timeout).await })
    }

    /// See [`crate::Client::refresh`].
    pub fn refresh(&self) -> Result<(), Error> {
        self.block(|client| async move { client.refresh().await })
    }

    /// See [`crate::Client::refresh_if_older_than`].
    pub fn refresh_if_older_than(&self, age: Duration) -> Result<(), Error> {
        self.block(move |client| async move { client.refresh_if_older_than(age).await })
    }

    /// See [`crate::Client::set_context`].
    pub fn set_context(&self, context: &Context) -> Result<(), Error> {
        let context = context.clone();
        self.block(|client| async move { client.set_context(&context).await })
    }

    /// See [`crate::Client::for_user`].
    pub fn for_user(&self, context: Context) -> UserFlags {
        let user = context.clone();
        let load = || self.block(|client| async move { Ok(client.for_user(user).await) }).ok();
        let loaded = self.client.loads_for_users().then(load).flatten();
        loaded.unwrap_or_else(|| self.pin(context))
    }

    /// See [`crate::Client::flush`].
    pub fn flush(&self) -> Result<(), Error> {
        self.block(|client| async move { client.flush().await })
    }

    /// See [`crate::Client::close`].
    pub fn close(&self) -> Result<(), Error> {
        self.block(|client| async move { client.close().await })
    }

    /// A channel, unlike `block_on`, does not panic if the caller has a runtime after all.
    fn block<T, F>(&self, work: impl FnOnce(crate::Client) -> F) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send + 'static,
    {
        self.client.check_process()?;
        let ((done, wait), work) = (mpsc::channel(), work(self.client.clone()));
        drop(self.thread.0.as_ref().map(|it| it.spawn(async move { done.send(work.await).ok() })));
        wait.recv().map_err(|_| Error::new(ErrorKind::Other, "the client's thread panicked"))?
    }
}

impl Deref for Client {
    type Target = crate::Client;

    fn deref(&self) -> &crate::Client {
        &self.client
    }
}
