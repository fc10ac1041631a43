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

#[derive(Clone, Copy)]
pub(crate) enum Form {
    Value,
    /// A dict of the value and its details.
    Details,
}

/// One read of a flag.
pub(crate) struct Question<'a, 'py> {
    py: Python<'py>,
    flags: &'a UserFlags,
    key: &'a str,
    default: Option<&'a Object<'py>>,
}

impl<'a, 'py> Question<'a, 'py> {
    pub(crate) fn new(
        py: Python<'py>,
        flags: &'a UserFlags,
        key: &'a str,
        default: Option<&'a Object<'py>>,
    ) -> Self {
        Self { py, flags, key, default }
    }

    /// Chooses the Rust type to ask for, and how that becomes a Python value.
    pub(crate) fn answer(&self, form: Form) -> PyResult<Object<'py>> {
        let py = self.py;
        let Some(default) = self.default else {
            return self.ask(form, |value: &Value| json::to_python(py, value));
        };
        // A bool is also an int, so it comes first.
        if default.is_instance_of::<PyBool>() {
            self.ask(form, |on: &bool| on.into_bound_py_any(py))
        } else if default.is_instance_of::<PyInt>() {
            self.ask(form, |number: &i128| match i64::try_from(*number) {
                Ok(small) => small.into_bound_py_any(py),
                Err(_) => number.into_bound_py_any(py),
            })
        } else if default.is_instance_of::<PyString>() {
            self.ask(form, |text: &String| text.into_bound_py_any(py))
        } else if default.is_instance_of::<PyFloat>() {
            self.ask(form, |number: &f64| number.into_bound_py_any(py))
        } else if default.is_instance_of::<PyDict>() {
            self.ask(
                form,
                |members: &Map<String, Value>| Ok(json::to_dict(py, members)?.into_any()),
            )
        } else if default.is_instance_of::<PyList>() {
            self.ask(form, |items: &Vec<Value>| Ok(json::to_list(py, items)?.into_any()))
        } else if default.is_instance_of::<PyTuple>() {
            self.ask(form, |items: &Vec<Value>| Ok(json::to_list(py, items)?.to_tuple().into_any()))
        } else {
            self.ask(form, |never: &Unsupported| match *never {})
        }
    }

    fn ask<T: DeserializeOwned>(
        &self,
        form: Form,
        convert: impl Fn(&T) -> PyResult<Object<'py>>,
    ) -> PyResult<Object<'py>> {
        let or_default = |value: &Option<T>| match value {
            Some(value) => convert(value),
            None => self.default.into_bound_py_any(self.py),
        };
        match form {
            Form::Value => or_default(&self.flags.get(self.key)),
            Form::Details => {
                let details = self.flags.details(self.key, None);
                DetailsFields::new(or_default(&details.value)?, details).into_bound_py_any(self.py)
            }
        }
    }
}

/// The type that is asked for with a default such as a `Decimal`. No flag has it.
pub(crate) enum Unsupported {}

impl<'de> Deserialize<'de> for Unsupported {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(D::Error::custom("no flag has this type"))
    }
}
