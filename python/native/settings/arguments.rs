//! Reading the arguments of one of the package's constructors, with errors that name them.

use std::fmt::Display;
use std::time::Duration;

use flag_sdk::{Error, ErrorKind};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyString};

/// The entry that holds the constructor's name. No argument can be called this.
const CONSTRUCTOR: &str = "(constructor)";
/// Some thirty years, which a clock can add without overflow.
const MOST_SECONDS: f64 = 1e9;

/// What an argument must be, in words and as a reader of it.
pub(super) struct Kind<T> {
    pub(super) expected: &'static str,
    pub(super) read: fn(&Bound<'_, PyAny>) -> Option<T>,
}

pub(super) const TEXT: Kind<String> = Kind { expected: "a str", read: text };
pub(super) const SWITCH: Kind<bool> =
    Kind { expected: "True or False", read: |it| Some(it.cast::<PyBool>().ok()?.is_true()) };
pub(super) const COUNT: Kind<usize> =
    Kind { expected: "a whole number, 0 or more", read: |it| count(it) };
pub(super) const SIZE: Kind<usize> =
    Kind { expected: "a whole number above 0", read: |it| count(it).filter(|size| *size > 0) };
pub(super) const SECONDS: Kind<Duration> =
    Kind { expected: "a number of seconds, 0 or more", read: seconds };
pub(super) const POSITIVE_SECONDS: Kind<Duration> = Kind {
    expected: "a number of seconds above 0",
    read: |it| seconds(it).filter(|time| !time.is_zero()),
};
pub(super) const CONTENT: Kind<Vec<u8>> =
    Kind { expected: "bytes, a str or a Path", read: content };
pub(super) const TEXTS: Kind<Vec<String>> =
    Kind { expected: "a list of str", read: |it| items(it)?.iter().map(text).collect() };

pub(super) fn text(value: &Bound<'_, PyAny>) -> Option<String> {
    Some(value.cast::<PyString>().ok()?.to_str().ok()?.to_owned())
}

pub(super) fn count(value: &Bound<'_, PyAny>) -> Option<usize> {
    value.cast_exact::<PyInt>().ok()?.extract().ok()
}

/// A bool is none.
pub(super) fn number(value: &Bound<'_, PyAny>) -> Option<f64> {
    let is_number = value.is_instance_of::<PyFloat>() || value.is_exact_instance_of::<PyInt>();
    is_number.then(|| value.extract().ok()).flatten()
}

pub(super) fn seconds(value: &Bound<'_, PyAny>) -> Option<Duration> {
    let seconds = number(value).filter(|seconds| *seconds <= MOST_SECONDS)?;
    Duration::try_from_secs_f64(seconds).ok()
}

pub(super) fn content(value: &Bound<'_, PyAny>) -> Option<Vec<u8>> {
    match value.cast::<PyBytes>() {
        Ok(bytes) => Some(bytes.as_bytes().to_vec()),
        Err(_) => text(value).map(String::into_bytes),
    }
}

/// The package has turned tuples into lists.
pub(super) fn items<'py>(value: &Bound<'py, PyAny>) -> Option<Vec<Bound<'py, PyAny>>> {
    Some(value.cast_exact::<PyList>().ok()?.iter().collect())
}

pub(super) fn pair<'py>(value: &Bound<'py, PyAny>) -> Option<[Bound<'py, PyAny>; 2]> {
    items(value)?.try_into().ok()
}

/// The arguments that have not been taken yet. One that is `None` counts as absent.
pub(super) struct Arguments<'py> {
    pub(super) constructor: String,
    left: Vec<(String, Bound<'py, PyAny>)>,
}

impl<'py> Arguments<'py> {
    /// `None` unless the value stands for one of the package's objects.
    pub(super) fn of(value: &Bound<'py, PyAny>) -> Option<Self> {
        let mut arguments = Self { constructor: String::new(), left: Vec::new() };
        for (name, value) in value.cast_exact::<PyDict>().ok()? {
            arguments.left.push((text(&name)?, value));
        }
        arguments.constructor = text(&arguments.take_object(CONSTRUCTOR)?)?;
        Some(arguments)
    }

    /// The arguments of an object that `constructor` has made.
    pub(super) fn of_one(constructor: &str, value: &Bound<'py, PyAny>) -> Option<Self> {
        Self::of(value).filter(|arguments| arguments.constructor == constructor)
    }

    pub(super) fn take_object(&mut self, name: &str) -> Option<Bound<'py, PyAny>> {
        let index = self.left.iter().position(|(held, _)| held == name)?;
        Some(self.left.remove(index).1).filter(|value| !value.is_none())
    }

    pub(super) fn take<T>(&mut self, name: &str, kind: Kind<T>) -> Result<Option<T>, Error> {
        let Some(value) = self.take_object(name) else { return Ok(None) };
        (kind.read)(&value).map(Some).ok_or_else(|| self.must_be(name, kind.expected))
    }

    pub(super) fn require<T>(&mut self, name: &str, kind: Kind<T>) -> Result<T, Error> {
        let expected = kind.expected;
        self.take(name, kind)?.ok_or_else(|| self.must_be(name, expected))
    }

    /// Takes an argument that `constructor` must have made.
    pub(super) fn take_nested(
        &mut self,
        name: &str,
        constructor: &str,
    ) -> Result<Option<Self>, Error> {
        let Some(value) = self.take_object(name) else { return Ok(None) };
        let expected = format_args!("made with {constructor}");
        Self::of_one(constructor, &value).map(Some).ok_or_else(|| self.must_be(name, expected))
    }

    /// Passes the argument, if it is there, to a builder's method.
    pub(super) fn apply<B, T>(
        &mut self,
        builder: B,
        name: &str,
        kind: Kind<T>,
        set: impl FnOnce(B, T) -> B,
    ) -> Result<B, Error> {
        Ok(match self.take(name, kind)? {
            Some(value) => set(builder, value),
            None => builder,
        })
    }

    /// Fails if an argument has not been taken.
    pub(super) fn finish(self) -> Result<(), Error> {
        match self.left.first() {
            Some((name, _)) => Err(self.error(name, "there is no such argument")),
            None => Ok(()),
        }
    }

    /// It leaves the value out, since that can be a key.
    pub(super) fn must_be(&self, name: &str, expected: impl Display) -> Error {
        self.error(name, format_args!("it must be {expected}"))
    }

    pub(super) fn error(&self, name: &str, why: impl Display) -> Error {
        Error::new(ErrorKind::Config, format_args!("`{name}` of {}: {why}", self.constructor))
    }
}
