//! A client in one process. Python's `Client` builds another after each fork.

use flag_sdk::Topic;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::{forked, to_exception};
use crate::events::Events;
use crate::fork::{Origin, ProcessBound};
use crate::pending::Pending;
use crate::results::StatusFields;
use crate::wake_pipe::WakePipe;
use crate::worker::Worker;
use crate::{json, settings};

#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct Client {
    /// Once it is inherited, only its flags may be read, which takes no lock. The worker's
    /// clone then keeps it from being dropped.
    pub(crate) client: flag_sdk::Client,
    worker: ProcessBound<Worker>,
}

impl Client {
    #[inline]
    pub(crate) fn origin(&self) -> &Origin {
        self.worker.origin()
    }

    fn worker(&self, py: Python<'_>) -> PyResult<&Worker> {
        self.worker.get().ok_or_else(|| to_exception(py, forked()))
    }
}

#[pymethods]
impl Client {
    #[new]
    fn new(arguments: &Bound<'_, PyDict>, parent: Option<&Self>) -> PyResult<Self> {
        let py = arguments.py();
        let mut builder = settings::client(arguments).map_err(|error| to_exception(py, error))?;
        if let Some(parent) = parent {
            builder = builder.inherit_flags(&parent.client);
        }
        let (client, worker) = Worker::build(builder).map_err(|error| to_exception(py, error))?;
        Ok(Self { client, worker: ProcessBound::new(worker) })
    }

    fn is_inherited(&self) -> bool {
        self.origin().is_inherited()
    }

    /// Lets the sources fetch. Whoever has subscribed before this misses no change.
    fn start(&self, py: Python<'_>) -> PyResult<()> {
        self.worker(py).map(Worker::start)
    }

    /// Begins to close it.
    fn stop(&self) {
        if let Some(worker) = self.worker.get() {
            worker.stop();
        }
    }

    fn ended(&self) -> Pending {
        self.worker.get().map_or_else(|| Pending::done(Ok(None)), Worker::ended)
    }

    fn wait_ready(&self, timeout: &Bound<'_, PyAny>) -> PyResult<Pending> {
        let py = timeout.py();
        let timeout = settings::wait("timeout", timeout).map_err(|it| to_exception(py, it))?;
        let has_flags = || self.client.statuses().iter().all(flag_sdk::Status::has_flags);
        let worker = self.worker(py)?;
        if worker.is_stopped() && has_flags() {
            return Ok(Pending::done(Ok(None)));
        }
        Ok(worker.run(|client| async move { client.wait_ready(timeout).await.map(|()| None) }))
    }

    fn refresh(&self, py: Python<'_>) -> PyResult<Pending> {
        Ok(self.worker(py)?.run(|client| async move { client.refresh().await.map(|()| None) }))
    }

    fn refresh_if_older_than(&self, age: &Bound<'_, PyAny>) -> PyResult<Pending> {
        let py = age.py();
        let age = settings::wait("age", age).map_err(|error| to_exception(py, error))?;
        Ok(self
            .worker(py)?
            .run(|client| async move { client.refresh_if_older_than(age).await.map(|()| None) }))
    }

    fn flush(&self, py: Python<'_>) -> PyResult<Pending> {
        let worker = self.worker(py)?;
        if worker.is_stopped() {
            return Ok(worker.ended());
        }
        Ok(worker.run(|client| async move { client.flush().await.map(|()| None) }))
    }

    /// It raises `ValueError` unless the attributes are plain.
    fn for_user(&self, attributes: &Bound<'_, PyAny>) -> PyResult<Pending> {
        let context = json::to_context(attributes)?;
        let worker = self.worker(attributes.py())?;
        Ok(worker.run(|client| async move { Ok(Some(client.for_user(context).await)) }))
    }

    fn status(&self, py: Python<'_>) -> PyResult<StatusFields> {
        self.worker(py)?;
        Ok(self.client.status().into())
    }

    fn statuses(&self, py: Python<'_>) -> PyResult<Vec<StatusFields>> {
        self.worker(py)?;
        Ok(self.client.statuses().into_iter().map(StatusFields::from).collect())
    }

    /// The keys of every source's flags. One can come more than once.
    fn keys(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.worker(py)?;
        let mut keys = Vec::new();
        for snapshot in self.client.snapshots() {
            keys.extend(snapshot.flags().map(|flag| flag.key().to_owned()));
        }
        Ok(keys)
    }

    /// The keys of the flags that differ from `parent`'s, in any source.
    fn keys_changed_since(&self, parent: &Self) -> Vec<String> {
        let mut keys = Vec::new();
        for (ours, theirs) in self.client.snapshots().iter().zip(parent.client.snapshots()) {
            keys.extend(ours.changes_since(&theirs).into_iter().map(|change| change.key));
        }
        keys
    }

    fn flag_events(
        &self,
        py: Python<'_>,
        pipe: &WakePipe,
        key: Option<String>,
    ) -> PyResult<Events> {
        self.worker(py)?;
        Ok(Events::new(self.client.subscribe(key.map_or(Topic::Flags, Topic::Flag)), pipe))
    }

    fn status_events(&self, py: Python<'_>, pipe: &WakePipe) -> PyResult<Events> {
        self.worker(py)?;
        Ok(Events::new(self.client.subscribe(Topic::Status), pipe))
    }
}
