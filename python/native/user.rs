//! One user's flags. Python's `UserFlags` is a subclass, so the usual reads have no Python in them.

use std::cell::RefCell;
use std::mem::{self, ManuallyDrop};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use flag_sdk::{Exposure, Outcome, UserFlags};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyString};

use crate::client::Client;
use crate::fork::Origin;
use crate::json::{self, Json};
use crate::lock;
use crate::results::{ExplainedFields, OutcomeFields};
use crate::typed::{Form, Question};

thread_local! {
    /// The new exposures of the read that is under way on this thread. Between reads it holds no
    /// memory. It has no destructor, so it can still be used while the process ends.
    static EXPOSED: RefCell<ManuallyDrop<Vec<Outcome>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// The client's exposure callback. Python's is called once the read has returned.
pub(crate) fn note_exposure(exposure: &Exposure<'_>) {
    EXPOSED.with_borrow_mut(|exposed| exposed.push(Outcome::from(&exposure.result)));
}

/// What `Client.for_user` has loaded, on its way into a `User`.
#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct Loaded(Mutex<Option<UserFlags>>);

impl Loaded {
    pub(crate) fn new(flags: UserFlags) -> Self {
        Self(Mutex::new(Some(flags)))
    }
}

#[pyclass(frozen, subclass, module = "flag_sdk._native")]
pub(crate) struct User {
    flags: UserFlags,
    /// That of the client.
    origin: Origin,
    not_loaded: Option<String>,
    has_warned_of_fork: AtomicBool,
    exposures: Mutex<Vec<Outcome>>,
}

impl User {
    /// Lends `read` the flags, and keeps the exposures that it causes.
    #[inline]
    fn read<R>(&self, read: impl FnOnce(&UserFlags) -> R) -> R {
        if self.origin.is_inherited() {
            return read(&self.without_records());
        }
        let result = read(&self.flags);
        EXPOSED.with_borrow_mut(|exposed| {
            if !exposed.is_empty() {
                lock(&self.exposures).extend(mem::take(&mut **exposed));
            }
        });
        result
    }

    /// A record would go to a queue of the parent's, which can be locked and which nobody empties.
    #[cold]
    fn without_records(&self) -> UserFlags {
        if !self.has_warned_of_fork.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "a user from before a fork keeps its flags and records no exposure; call `client.user` in the child"
            );
        }
        self.flags.clone().unrecorded()
    }
}

#[pymethods]
impl User {
    /// Raises `ValueError` if the attributes are not plain, or the client is inherited and
    /// `may_be_inherited` is not set. `not_loaded` is why `for_user` has only pinned the flags.
    #[new]
    #[pyo3(signature = (client, user, may_be_inherited = false, not_loaded = None))]
    fn new(
        client: &Client,
        user: &Bound<'_, PyAny>,
        may_be_inherited: bool,
        not_loaded: Option<String>,
    ) -> PyResult<Self> {
        if client.origin().is_inherited() && !may_be_inherited {
            return Err(PyValueError::new_err("the client is inherited"));
        }
        let loaded = user.cast_exact::<Loaded>().ok().and_then(|it| lock(&it.get().0).take());
        let flags = match loaded {
            Some(flags) => flags,
            None => client.client.pin(json::to_context(user)?),
        };
        let (has_warned_of_fork, exposures) = Default::default();
        Ok(Self {
            flags,
            origin: client.origin().clone(),
            not_loaded,
            has_warned_of_fork,
            exposures,
        })
    }

    /// Whether the flag is on. An unknown flag is off.
    ///
    /// For GrowthBook that is any value but None, False, 0 and "". For the others it is True alone.
    fn is_on(&self, key: &Bound<'_, PyAny>) -> bool {
        self.read(|flags| flags.is_on(to_key(key)))
    }

    /// The opposite of `is_on`.
    fn is_off(&self, key: &Bound<'_, PyAny>) -> bool {
        !self.is_on(key)
    }

    /// The flag's value, or `default` if it has none or has another type than `default`.
    ///
    /// The default can be a bool, int, float, str, list, tuple or dict. With None, any value will do.
    /// A bool is no number, 20.0 is an int, and 20 is a float.
    #[pyo3(signature = (key, default = None))]
    fn get<'py>(
        &self,
        key: &Bound<'py, PyAny>,
        default: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.read(|flags| Question::new(key.py(), flags, to_key(key), default).answer(Form::Value))
    }

    /// A dict from each flag's key to its value, or to None. It records no exposure.
    fn all_flags<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let mut all = Vec::new();
        self.flags.for_each_flag(|key, result| {
            all.push((PyString::new(py, key), Json(result.get().unwrap_or_default())));
        });
        all.into_py_dict(py)
    }

    /// A copy of the user's attributes, as the rules see them.
    #[getter]
    fn context<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        json::to_dict(py, self.flags.context().iter())
    }

    /// Why `for_user` could not load the sticky assignments, or None.
    #[getter]
    fn sticky_error(&self) -> Option<String> {
        self.flags.sticky_error().map(ToString::to_string).or_else(|| self.not_loaded.clone())
    }

    /// Why `for_user` could not get the flags from a server that evaluates them, or None.
    #[getter]
    fn load_error(&self) -> Option<String> {
        self.flags.load_error().map(ToString::to_string).or_else(|| self.not_loaded.clone())
    }

    fn _details<'py>(
        &self,
        key: &Bound<'py, PyAny>,
        default: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.read(|flags| {
            Question::new(key.py(), flags, to_key(key), default).answer(Form::Details)
        })
    }

    fn _explain<'py>(&self, key: &Bound<'py, PyAny>) -> PyResult<ExplainedFields<'py>> {
        ExplainedFields::new(key.py(), self.flags.explained(to_key(key)))
    }

    /// OpenFeature's variant, reason and error code, whatever type is wanted. With no value there
    /// is no variant. It records nothing.
    fn _open_feature(
        &self,
        key: &Bound<'_, PyAny>,
    ) -> (Option<String>, &'static str, Option<&'static str>) {
        self.flags.clone().unrecorded().evaluate(to_key(key), |result| {
            let (has_value, reason) = (!result.value().is_null(), result.reason());
            let variant = has_value.then(|| result.variant_or_derived().into_owned());
            (variant, reason.open_feature_reason(), reason.open_feature_error())
        })
    }

    /// Raises `ValueError` if the properties are not plain.
    fn _log_event(&self, action: &str, properties: &Bound<'_, PyAny>) -> PyResult<()> {
        let properties = json::to_value(properties)?;
        if !self.origin.is_inherited() {
            self.flags.log_event(action, properties);
        }
        Ok(())
    }

    fn _is_inherited(&self) -> bool {
        self.origin.is_inherited()
    }

    /// The exposures since the last call, or None if there are none.
    fn _take_exposures(&self) -> Option<Vec<OutcomeFields>> {
        let exposures = mem::take(&mut *lock(&self.exposures));
        (!exposures.is_empty()).then(|| exposures.into_iter().map(OutcomeFields::from).collect())
    }
}

#[inline]
fn to_key<'a>(key: &'a Bound<'_, PyAny>) -> &'a str {
    key.cast::<PyString>().ok().and_then(|text| text.to_str().ok()).unwrap_or_else(no_key)
}

/// Stands for a key that is no valid text. A flag with this key is not to be expected.
#[cold]
fn no_key<'a>() -> &'a str {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if !HAS_WARNED.swap(true, Ordering::Relaxed) {
        tracing::warn!(
            "a flag's key must be a str, or a member of a str enum; the default applies"
        );
    }
    "\u{fffd}"
}
