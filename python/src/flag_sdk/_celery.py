"""What is peculiar to Celery. A worker in its pool ends without `atexit`, after a signal."""

from __future__ import annotations

import sys
from collections.abc import Callable

_is_connected = False


def call_at_exit(work: Callable[[], None]) -> None:
    """Has each worker call `work`, after the handlers that the application adds at its import."""
    global _is_connected
    signals, log = sys.modules.get("celery.signals"), sys.modules.get("celery.utils.log")
    if _is_connected or signals is None or log is None:
        return
    _is_connected = True

    def on_shutdown(**signal: object) -> None:
        work()

    def connect_as_the_last_handler(**signal: object) -> None:
        signals.worker_process_shutdown.disconnect(on_shutdown)
        signals.worker_process_shutdown.connect(on_shutdown, weak=False)

    signals.worker_process_init.connect(connect_as_the_last_handler, weak=False)
    # If this is a worker already, that signal can be past.
    is_worker_in_pool = log.current_process_index() is not None
    if is_worker_in_pool:
        connect_as_the_last_handler()
