"""The package's Python threads, which call listeners and pass the log on."""

from __future__ import annotations

import contextlib
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator

from . import _uwsgi

_PAUSE = 0.001


class _Process:
    """What must be new in the child of a fork, where a thread that is gone can hold a lock.

    `clients_lock` is never held while a callback runs, and `log_lock` is always taken with a time
    limit. So the order of these two does not matter. `exit_lock` is taken before them, and is held
    while the log's handlers run.
    """

    def __init__(self) -> None:
        self.clients_lock = threading.RLock()
        self.log_lock = threading.RLock()
        self.exit_lock = threading.RLock()
        # Records that have left the native module, each with its level.
        self.log_records: deque[tuple[int, str]] = deque()
        self.started: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
        self.not_started: list[threading.Thread] = []
        # For each call of the application's code, its thread and how long a fork waits for it.
        # These are the system's ids, which the greenlets of one thread share.
        self.calls: dict[object, tuple[int, float]] = {}
        self.forking_threads: set[int] = set()
        self.watches_multiprocessing = False
        self.has_run_finalizer = False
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


class _Thread(threading.Thread):
    def _delete(self) -> None:
        # If gevent has patched the library since the thread began, it no longer finds its own id.
        with contextlib.suppress(KeyError):
            super()._delete()  # type: ignore[misc]


def add(name: str, work: Callable[[], None]) -> None:
    """Makes a thread that does not keep the program from ending. `start_all` starts it."""
    this_process().not_started.append(_Thread(target=work, name=name, daemon=True))


def start_all() -> bool:
    """Starts the threads that wait. Returns False if that must be tried again later."""
    process = this_process()
    if not process.not_started:
        return True
    # The master of uWSGI forks without the GIL. If a thread has it then, the worker hangs.
    if _uwsgi.is_before_its_forks():
        return False
    with process.clients_lock:
        while process.not_started:
            thread = process.not_started.pop()
            try:
                thread.start()
            except RuntimeError:
                # The process is ending, or has too many threads.
                process.not_started.append(thread)
                return False
            process.started.add(thread)
    return True


def wait_for_all(timeout: float) -> None:
    """Waits for the threads to end. gevent cannot join the greenlets of another thread."""
    process = this_process()
    with process.clients_lock:
        threads = list(process.started)
    _wait_while(lambda: any(thread.is_alive() for thread in threads), timeout)


def end_calls(timeout: float) -> None:
    """From now on only this thread calls the application's code. Waits for the calls under way."""
    process = this_process()
    process.ended_by = threading.get_ident()
    _wait_while(lambda: bool(process.calls), timeout)


def _wait_while(condition: Callable[[], bool], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    while condition() and time.monotonic() < deadline:
        time.sleep(_PAUSE)


def may_call_application() -> bool:
    """Ask within `calling_application`. Python aborts if it ends a thread that is printing."""
    return this_process().ended_by in (None, threading.get_ident())


@contextlib.contextmanager
def calling_application(patience: float) -> Iterator[None]:
    """A fork waits this long for the block, whose locks the child would find held for ever."""
    process, thread, call = this_process(), threading.get_native_id(), object()
    is_nested = any(caller == thread for caller, _ in list(process.calls.values()))
    try:
        process.calls[call] = (thread, patience)
        while process.forking_threads - {thread} and not is_nested:
            del process.calls[call]
            time.sleep(_PAUSE)
            process.calls[call] = (thread, patience)
        yield
    finally:
        process.calls.pop(call, None)


def pause_for_fork() -> None:
    """Holds back new calls of the application's code, and waits for those of other threads."""
    process, thread, start = this_process(), threading.get_native_id(), time.monotonic()
    process.forking_threads.add(thread)
    while any(
        caller != thread and time.monotonic() - start < patience
        for caller, patience in list(process.calls.values())
    ):
        time.sleep(_PAUSE)


def resume_after_fork() -> None:
    """In the parent, ends the pause."""
    this_process().forking_threads.discard(threading.get_native_id())
