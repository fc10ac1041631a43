"""The package's Python threads, which call listeners and pass the log on."""

from __future__ import annotations

import os
import sys
import threading
import weakref
from collections.abc import Callable


class _Process:
    """What must be new in the child of a fork, where a thread that is gone can hold a lock."""

    def __init__(self) -> None:
        self.clients_lock = threading.RLock()
        # These are held while the application's log handlers or listeners run.
        self.log_lock = threading.RLock()
        self.listener_locks: weakref.WeakSet[threading.RLock] = weakref.WeakSet()
        self.started: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
        self.held_back: list[threading.Thread] = []
        self.watches_multiprocessing = False
        # The thread that has closed the clients at the end of the process, once one has.
        self.ended_by: int | None = None


_by_process_id: dict[int, _Process] = {}


def this_process() -> _Process:
    """It goes by the process's id, because a fork in C code tells Python nothing."""
    process_id = os.getpid()
    return _by_process_id.get(process_id) or _by_process_id.setdefault(process_id, _Process())


def forget_other_processes() -> None:
    """Their ids can be given out again."""
    for process_id in list(_by_process_id):
        if process_id != os.getpid():
            _by_process_id.pop(process_id, None)


def start(name: str, work: Callable[[], None]) -> None:
    """Starts a thread that does not keep the program from ending."""
    thread = threading.Thread(target=work, name=name, daemon=True)
    this_process().held_back.append(thread)
    start_held_back()


def start_held_back() -> None:
    """Starts the threads that wait, as far as that can be done now."""
    if _is_uwsgi_before_its_forks():
        return
    process = this_process()
    with process.clients_lock:
        while process.held_back:
            try:
                process.held_back[-1].start()
            except RuntimeError:
                # The process is ending, or has too many threads. The next call tries again.
                return
            process.started.add(process.held_back.pop())


def any_is_alive() -> bool:
    """Ask this and sleep to wait for them. gevent cannot join the greenlets of another thread."""
    process = this_process()
    with process.clients_lock:
        return any(thread.is_alive() for thread in process.started)


def _is_uwsgi_before_its_forks() -> bool:
    """The master of uWSGI forks without the GIL. If a thread has it then, the worker hangs."""
    uwsgi = sys.modules.get("uwsgi")
    if uwsgi is None or not hasattr(uwsgi, "worker_id"):
        return False
    is_spooler = hasattr(uwsgi, "i_am_the_spooler") and uwsgi.i_am_the_spooler()
    return uwsgi.worker_id() == 0 and uwsgi.mule_id() == 0 and not is_spooler
