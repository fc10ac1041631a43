//! Reading a flag as the type of the caller's default.

use flag_sdk::{UserFlags, Value};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error as _};
use serde_json::Map;

use crate::json;
use crate::results::DetailsFields;

type Object<'py> = Bound<'py, PyAny>;

pub(crate) fn value<'py>(
    py: Python<'py>,
    flags: &UserFlags,
    key: &str,
    default: Option<&Object<'py>>,
) -> PyResult<Object<'py>> {
    ask(py, default, ForValue(Question { py, flags, key, default }))
}

pub(crate) fn details<'py>(
    py: Python<'py>,
    flags: &UserFlags,
    key: &str,
    default: Option<&Object<'py>>,
) -> PyResult<DetailsFields<'py>> {
    ask(py, default, ForDetails(Question { py, flags, key, default }))
}

/// Chooses the Rust type to ask for, and how that becomes a Python value.
fn ask<'py, A: Ask<'py>>(
    py: Python<'py>,
    default: Option<&Object<'py>>,
    asking: A,
) -> PyResult<A::Answer> {
    let Some(default) = default else {
        return asking.ask(|value: &Value| json::to_python(py, value));
    };
    // A bool is also an int, so it comes first.
    if default.is_instance_of::<PyBool>() {
        asking.ask(|on: &bool| on.into_bound_py_any(py))
    } else if default.is_instance_of::<PyInt>() {
        asking.ask(|number: &i128| match i64::try_from(*number) {
            Ok(small) => small.into_bound_py_any(py),
            Err(_) => number.into_bound_py_any(py),
        })
    } else if default.is_instance_of::<PyString>() {
        asking.ask(|text: &String| text.into_bound_py_any(py))
    } else if default.is_instance_of::<PyFloat>() {
        asking.ask(|number: &f64| number.into_bound_py_any(py))
    } else if default.is_instance_of::<PyDict>() {
        asking.ask(|members: &Map<String, Value>| json::to_dict(py, members).map(Bound::into_any))
    } else if default.is_instance_of::<PyList>() {
        asking.ask(|items: &Vec<Value>| json::to_list(py, items).map(Bound::into_any))
    } else if default.is_instance_of::<PyTuple>() {
        asking.ask(|items: &Vec<Value>| Ok(json::to_list(py, items)?.to_tuple().into_any()))
    } else {
        asking.ask(|never: &Unsupported| match *never {})
    }
}

trait Ask<'py> {
    type Answer;

    fn ask<T: DeserializeOwned>(
        self,
        convert: impl FnOnce(&T) -> PyResult<Object<'py>>,
    ) -> PyResult<Self::Answer>;
}

struct Question<'a, 'py> {
    py: Python<'py>,
    flags: &'a UserFlags,
    key: &'a str,
    default: Option<&'a Object<'py>>,
}

impl<'py> Question<'_, 'py> {
    fn or_default(&self, value: Option<PyResult<Object<'py>>>) -> PyResult<Object<'py>> {
        value.unwrap_or_else(|| self.default.into_bound_py_any(self.py))
    }
}

struct ForValue<'a, 'py>(Question<'a, 'py>);

impl<'py> Ask<'py> for ForValue<'_, 'py> {
    type Answer = Object<'py>;

    fn ask<T: DeserializeOwned>(
        self,
        convert: impl FnOnce(&T) -> PyResult<Object<'py>>,
    ) -> PyResult<Self::Answer> {
        let value: Option<T> = self.0.flags.get(self.0.key);
        self.0.or_default(value.as_ref().map(convert))
    }
}

struct ForDetails<'a, 'py>(Question<'a, 'py>);

impl<'py> Ask<'py> for ForDetails<'_, 'py> {
    type Answer = DetailsFields<'py>;

    fn ask<T: DeserializeOwned>(
        self,
        convert: impl FnOnce(&T) -> PyResult<Object<'py>>,
    ) -> PyResult<Self::Answer> {
        let details = self.0.flags.details::<Option<T>>(self.0.key, None);
        let value = self.0.or_default(details.value.as_ref().map(convert))?;
        Ok(DetailsFields::new(value, details))
    }
}

/// The type that is asked for with a default such as a `Decimal`. No flag has it.
pub(crate) enum Unsupported {}

impl<'de> Deserialize<'de> for Unsupported {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(D::Error::custom("no flag has this type"))
    }
}
