"""What is peculiar to Celery. A worker in its pool ends without `atexit`, after a signal."""

from __future__ import annotations

import sys
from collections.abc import Callable

# Celery tells our handlers from others by this.
_ID = "flag_sdk"
_watches_new_workers = False


def call_at_exit(work: Callable[[], None]) -> None:
    """Has each worker call `work` after the application's own handlers of that signal.

    Handlers run in order. So ours moves to the end when a worker starts, and with each call here.
    """
    global _watches_new_workers
    signals, log = sys.modules.get("celery.signals"), sys.modules.get("celery.utils.log")
    if signals is None or log is None:
        return

    def on_shutdown(**signal: object) -> None:
        work()

    def connect_as_the_last_handler(**signal: object) -> None:
        signals.worker_process_shutdown.disconnect(dispatch_uid=_ID)
        signals.worker_process_shutdown.connect(on_shutdown, weak=False, dispatch_uid=_ID)

    if not _watches_new_workers:
        _watches_new_workers = True
        signals.worker_process_init.connect(connect_as_the_last_handler, weak=False)
    is_worker_in_pool = log.current_process_index() is not None
    if is_worker_in_pool:
        connect_as_the_last_handler()
