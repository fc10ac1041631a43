"""What is peculiar to Celery. A worker in its pool ends without `atexit`, after a signal."""

from __future__ import annotations

import sys
from collections.abc import Callable

# Celery tells our handler from others by this.
_ID = "flag_sdk"
_is_watching = False


def call_at_exit(work: Callable[[], None]) -> None:
    """Has each worker call `work` at its end.

    This runs after every fork, where a signal's lock can be held for ever. So it acts only once.
    """
    global _is_watching
    signals = sys.modules.get("celery.signals")
    if _is_watching or signals is None:
        return
    _is_watching = True
    signals.worker_process_init.connect(lambda **signal: connect_last(work), weak=False)
    # If this is a worker already, that signal can be past.
    connect_last(work)


def connect_last(work: Callable[[], None]) -> None:
    """In a worker, puts `work` after the application's handlers, which can still log events."""
    signals, log = sys.modules.get("celery.signals"), sys.modules.get("celery.utils.log")
    # Only a worker in the pool has an index, which its own children inherit.
    if signals is None or log is None or log.current_process_index() is None:
        return
    signals.worker_process_shutdown.disconnect(dispatch_uid=_ID)
    signals.worker_process_shutdown.connect(lambda **signal: work(), weak=False, dispatch_uid=_ID)
