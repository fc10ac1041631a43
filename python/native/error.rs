//! The package's exception.

use flag_sdk::ErrorKind;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

pyo3::create_exception!(
    flag_sdk,
    Error,
    PyException,
    "A setting is wrong, or flags could not be fetched or stored.

Its attribute `kind` is one of config, network, timeout, refused, server, document, too_large,
storage, closed and other. Its text never holds a key."
);

pub(crate) fn to_exception(py: Python<'_>, error: flag_sdk::Error) -> PyErr {
    let kind = match error.kind() {
        ErrorKind::Config => "config",
        ErrorKind::Network => "network",
        ErrorKind::Timeout => "timeout",
        ErrorKind::Refused => "refused",
        ErrorKind::Server => "server",
        ErrorKind::Document => "document",
        ErrorKind::TooLarge => "too_large",
        ErrorKind::Storage => "storage",
        ErrorKind::Closed => "closed",
        _ => "other",
    };
    // `PyErr::value` would release the GIL.
    let new_exception = || {
        let exception = py.get_type::<Error>().call1((error.to_string(),))?;
        exception.setattr("kind", kind)?;
        Ok(exception)
    };
    new_exception().map_or_else(|failure| failure, PyErr::from_value)
}

pub(crate) fn closed() -> flag_sdk::Error {
    flag_sdk::Error::new(ErrorKind::Closed, "the client is closed")
}

pub(crate) fn forked() -> flag_sdk::Error {
    flag_sdk::Error::new(ErrorKind::Closed, "the client is not running in this forked process")
}
