//! Between JSON and plain Python values.
//!
//! Plain values are those of exactly the built-in types, since reading them runs no Python code.
//! The package turns all others into plain ones first.

use flag_sdk::flag_core::limits::NESTING;
use flag_sdk::{Context, Value};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use serde_json::{Map, Number};

/// A list that holds another twice, and so on, is small in Python and has no end in JSON.
const MOST_VALUES: usize = 1_000_000;

/// Raises `ValueError`, with the reason, unless the value can be an attribute.
#[pyfunction]
pub(crate) fn check_plain(value: &Bound<'_, PyAny>) -> PyResult<()> {
    to_value(value).map(drop)
}

#[inline]
pub(crate) fn to_context(attributes: &Bound<'_, PyAny>) -> PyResult<Context> {
    let attributes = attributes.cast_exact::<PyDict>().map_err(|_| unusable("it is no dict"))?;
    let mut context = Context::default();
    for (name, value) in attributes {
        context.set(to_name(&name)?, to_value(&value)?);
    }
    Ok(context)
}

#[inline]
pub(crate) fn to_value(value: &Bound<'_, PyAny>) -> PyResult<Value> {
    read(value, 1, &mut { MOST_VALUES })
}

fn read(value: &Bound<'_, PyAny>, depth: usize, room: &mut usize) -> PyResult<Value> {
    *room = room.checked_sub(1).ok_or_else(|| unusable("it has over a million values"))?;
    if let Ok(text) = value.cast_exact::<PyString>() {
        return Ok(to_text(text)?.into());
    }
    if let Ok(on) = value.cast_exact::<PyBool>() {
        return Ok(on.is_true().into());
    }
    if value.is_exact_instance_of::<PyInt>() {
        return integer(value);
    }
    if let Ok(number) = value.cast_exact::<PyFloat>() {
        return float(number.value());
    }
    if value.is_none() {
        return Ok(Value::Null);
    }
    if depth >= NESTING {
        return Err(unusable("it is nested too deeply"));
    }
    if let Ok(items) = value.cast_exact::<PyList>() {
        return items.iter().map(|item| read(&item, depth + 1, room)).collect();
    }
    if let Ok(items) = value.cast_exact::<PyTuple>() {
        return items.iter().map(|item| read(&item, depth + 1, room)).collect();
    }
    let members = value.cast_exact::<PyDict>().map_err(|_| unusable("it is not plain"))?;
    let mut object = Map::new();
    for (name, member) in members {
        object.insert(to_name(&name)?.to_owned(), read(&member, depth + 1, room)?);
    }
    Ok(Value::Object(object))
}

/// Past 64 bits it becomes a float, as it does when Rust reads it from JSON.
fn integer(value: &Bound<'_, PyAny>) -> PyResult<Value> {
    if let Ok(signed) = value.extract::<i64>() {
        return Ok(signed.into());
    }
    if let Ok(unsigned) = value.extract::<u64>() {
        return Ok(unsigned.into());
    }
    float(value.extract().unwrap_or(f64::INFINITY))
}

fn float(number: f64) -> PyResult<Value> {
    Number::from_f64(number).map(Value::Number).ok_or_else(|| unusable("it is no finite number"))
}

#[inline]
fn to_name<'a>(name: &'a Bound<'_, PyAny>) -> PyResult<&'a str> {
    to_text(name.cast_exact().map_err(|_| unusable("a name in it is no text"))?)
}

#[inline]
fn to_text<'a>(text: &'a Bound<'_, PyString>) -> PyResult<&'a str> {
    text.to_str().map_err(|_| unusable("it has text that is not valid Unicode"))
}

#[cold]
fn unusable(why: &'static str) -> PyErr {
    PyValueError::new_err(why)
}

/// Each conversion makes new lists and dicts.
pub(crate) fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Null => Ok(py.None().into_bound(py)),
        Value::Bool(on) => on.into_bound_py_any(py),
        Value::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(signed), _) => signed.into_bound_py_any(py),
            (_, Some(unsigned)) => unsigned.into_bound_py_any(py),
            _ => number.as_f64().into_bound_py_any(py),
        },
        Value::String(text) => text.into_bound_py_any(py),
        Value::Array(items) => to_list(py, items).map(Bound::into_any),
        Value::Object(members) => to_dict(py, members).map(Bound::into_any),
    }
}

pub(crate) fn to_list<'py>(py: Python<'py>, items: &[Value]) -> PyResult<Bound<'py, PyList>> {
    let items: PyResult<Vec<_>> = items.iter().map(|item| to_python(py, item)).collect();
    PyList::new(py, items?)
}

pub(crate) fn to_dict<'py, 'a>(
    py: Python<'py>,
    members: impl IntoIterator<Item = (impl AsRef<str>, &'a Value)>,
) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    for (name, member) in members {
        dict.set_item(name.as_ref(), to_python(py, member)?)?;
    }
    Ok(dict)
}

/// A value that converts where a field of a struct does.
pub(crate) struct Json(pub(crate) Value);

impl<'py> IntoPyObject<'py> for Json {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        to_python(py, &self.0)
    }
}
