//! Flags that a test sets. Values must be plain, or these methods raise `ValueError`.

use pyo3::prelude::*;

use crate::json::to_value;

#[pyclass(frozen, module = "flag_sdk._native")]
pub(crate) struct TestFlags(pub(crate) flag_sdk::TestFlags);

#[pymethods]
impl TestFlags {
    /// They are not ready.
    #[new]
    fn new() -> Self {
        Self(flag_sdk::TestFlags::not_ready())
    }

    fn set_ready(&self) {
        self.0.set_ready();
    }

    fn set_stale(&self) {
        self.0.set_stale();
    }

    fn set(&self, key: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.0.set(key, to_value(value)?);
        Ok(())
    }

    fn set_for(&self, key: &str, user: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.0.set_for(key, user, to_value(value)?);
        Ok(())
    }

    fn set_where(
        &self,
        key: &str,
        attribute: &str,
        wanted: &Bound<'_, PyAny>,
        value: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        self.0.set_where(key, attribute, to_value(wanted)?, to_value(value)?);
        Ok(())
    }

    fn set_variation(
        &self,
        key: &str,
        user: &str,
        variations: Vec<Bound<'_, PyAny>>,
        index: usize,
    ) -> PyResult<()> {
        let variations: PyResult<Vec<_>> = variations.iter().map(to_value).collect();
        self.0.set_variation(key, user, variations?, index);
        Ok(())
    }

    fn remove(&self, key: &str) {
        self.0.remove(key);
    }
}
