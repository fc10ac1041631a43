//! What can be told of a hub without blocking on it.
//!
//! Sentry changes a scope by copying it and writing the copy back, which loses whatever another
//! thread did in between. And it calls `before_breadcrumb` with the hub locked, so that any use of
//! the hub from there blocks for ever. Its API tells of neither. The hub's `Debug` output does,
//! and the tests fail if that changes.

use std::fmt::{self, Write};
use std::sync::Arc;

use sentry_core::Hub;

/// Whether another thread seems to use the current hub, of which the caller has one handle.
pub(super) fn seems_shared(hub: &Arc<Hub>) -> bool {
    // The thread and the caller have a handle each, and the process has one of its main hub.
    let known = 2 + usize::from(Arc::ptr_eq(hub, &Hub::main()));
    let others = Arc::strong_count(hub).saturating_sub(known);
    // Each `with_scope` holds one more, and so does the future of `bind_hub`.
    others > 0 && is_busy(hub) || others > 1 && others > 1 + pushed_scopes(hub)
}

/// Whether the hub is found locked, in about as long as a change of its scope takes.
pub(super) fn is_busy(hub: &Hub) -> bool {
    (0..8).any(|_| is_locked(hub))
}

/// Whether using the hub would block now.
pub(super) fn is_locked(hub: &Hub) -> bool {
    let mut is_locked = false;
    read_debug_output(hub, |text| {
        // The standard library shows either this, or the `Stack` that the lock holds.
        is_locked = text == "<locked>";
        !is_locked && text != "Stack"
    });
    is_locked
}

fn pushed_scopes(hub: &Hub) -> usize {
    let mut layers: usize = 0;
    read_debug_output(hub, |text| {
        layers += usize::from(text == "StackLayer");
        true
    });
    layers.saturating_sub(1)
}

/// Gives `read` the output piece by piece, for as long as it returns true.
fn read_debug_output(hub: &Hub, read: impl FnMut(&str) -> bool) {
    struct Reader<F>(F);

    impl<F: FnMut(&str) -> bool> Write for Reader<F> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            if self.0(text) { Ok(()) } else { Err(fmt::Error) }
        }
    }

    write!(Reader(read), "{hub:?}").ok();
}

/// Runs `log` so that it cannot block on the current hub, as a `tracing` layer of Sentry's would.
pub(crate) fn log_past_locked_hub(log: impl FnOnce()) {
    if is_locked(&Hub::current()) {
        Hub::run(Arc::new(Hub::new(None, Arc::default())), log);
    } else {
        log();
    }
}
