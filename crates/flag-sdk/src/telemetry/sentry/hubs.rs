//! What can be told of a hub without blocking on it.
//!
//! Sentry changes a scope by copying it and writing the copy back, which loses whatever another
//! thread did in between. And it calls `before_breadcrumb` with the hub locked, so that any use of
//! the hub from there blocks for ever. Its API tells of neither. The hub's `Debug` output does,
//! and the tests fail if that changes.

use std::fmt::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sentry_core::{Hub, Scope};

/// The first use of a hub has effects, so a process that has made no sink must see none from us.
pub(super) static HAS_SINK: AtomicBool = AtomicBool::new(false);

/// How many handles the current hub has, besides the thread's own and the one that is passed.
/// Another thread needs one to use the hub, but `bind_hub`, `with_scope` and spans hold some too.
pub(super) fn other_handles(hub: &Arc<Hub>) -> usize {
    Arc::strong_count(hub).saturating_sub(2)
}

/// Changes the current hub's scope, unless another thread is seen using the hub before or during
/// that. Returns whether it did.
pub(super) fn try_change_scope(hub: &Arc<Hub>, change: impl FnOnce(&mut Scope)) -> bool {
    // A lock is held only for a moment, so one look could miss it.
    let is_busy = || other_handles(hub) > 0 && (0..8).any(|_| is_locked(hub));
    let change_unless_busy = |scope: &mut Scope| {
        change(scope);
        // Only unwinding keeps the copy from being written back. This runs no panic hook, but
        // within one it would leave the thread's count of panics wrong.
        let may_unwind = cfg!(panic = "unwind") && !std::thread::panicking();
        if may_unwind && is_busy() {
            resume_unwind(Box::new(()));
        }
    };
    !is_busy() && catch_unwind(AssertUnwindSafe(|| hub.configure_scope(change_unless_busy))).is_ok()
}

/// Whether using the hub would block now.
pub(super) fn is_locked(hub: &Hub) -> bool {
    struct Reader {
        saw_locked: bool,
    }

    impl Write for Reader {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            // The standard library shows either this, or the `Stack` that the lock holds.
            self.saw_locked = text == "<locked>";
            let has_seen_enough = self.saw_locked || text == "Stack";
            if has_seen_enough { Err(fmt::Error) } else { Ok(()) }
        }
    }

    let mut reader = Reader { saw_locked: false };
    write!(reader, "{hub:?}").ok();
    reader.saw_locked
}

/// Runs `log` so that it cannot block on the current hub, as a `tracing` layer of Sentry's would.
pub(crate) fn log_past_locked_hub(log: impl FnOnce()) {
    if HAS_SINK.load(Ordering::Relaxed) && is_locked(&Hub::current()) {
        Hub::run(Arc::new(Hub::new(None, Arc::default())), log);
    } else {
        log();
    }
}
