//! Telling what this process has made from what it has inherited in a fork.

use std::mem;

/// The process in which something was made. Asking costs no system call, and also sees a fork
/// that C code makes without telling Python.
#[derive(Clone, Default)]
pub(crate) struct Origin(forkguard::Guard);

impl Origin {
    #[inline]
    pub(crate) fn is_inherited(&self) -> bool {
        // A guard tells of a fork only once, so a copy is asked.
        self.0.clone().detected_fork()
    }
}

/// A value that other threads share. In the child of a fork those threads are gone and can have
/// left it locked, and its sockets are the parent's. So there it is neither lent nor dropped.
pub(crate) struct ProcessBound<T> {
    origin: Origin,
    /// It is absent only during the drop.
    value: Option<T>,
}

impl<T> ProcessBound<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { origin: Origin::default(), value: Some(value) }
    }

    #[inline]
    pub(crate) fn origin(&self) -> &Origin {
        &self.origin
    }

    /// The value, unless it is inherited.
    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        self.value.as_ref().filter(|_| !self.origin.is_inherited())
    }
}

impl<T> Drop for ProcessBound<T> {
    fn drop(&mut self) {
        if self.origin.is_inherited() {
            mem::forget(self.value.take());
        }
    }
}
