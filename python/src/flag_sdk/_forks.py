"""Takes the clients through a fork of the process.

1. Before the fork, the package's threads pause: first Python's, and then Rust's.
2. In the child, the native module knows each of its objects to be inherited, and never uses or
   drops what the parent's threads could reach.
3. A client starts again, with the parent's flags, at its first call in the child. For a child that
   stays idle, a timer does that a moment later.

A fork in C code, as uWSGI's is by default, skips the first step. The timer then needs uWSGI's hook.
"""

from __future__ import annotations

import _thread
import contextlib
import os
import sys
import threading
import time

from . import _native, _registry, _threads

# Many children first close every file descriptor, or only run another program. A client that
# started at once would be in their way.
_RESTART_DELAY = 0.5
# How long a fork waits for the application's code on our threads. That can hold a lock that the
# child needs, as a log handler nearly always does: the one of its stream.
_LISTENERS_PATIENCE = 0.25
_LOG_PATIENCE = 5.0

# The locks that each forking thread has taken.
_taken: dict[int, list[threading.RLock]] = {}


def _before_fork() -> None:
    process = _threads.this_process()
    taken = _taken[threading.get_ident()] = []
    with process.clients_lock:
        listener_locks = list(process.listener_locks)
    deadline = time.monotonic() + _LISTENERS_PATIENCE
    for lock in listener_locks:
        if lock.acquire(timeout=max(0, deadline - time.monotonic())):
            taken.append(lock)
    if process.log_lock.acquire(timeout=_LOG_PATIENCE):
        taken.append(process.log_lock)
    _native.before_fork()


def _after_fork_in_parent() -> None:
    _native.after_fork_in_parent()
    for lock in _taken.pop(threading.get_ident(), []):
        lock.release()


def _after_fork_in_child() -> None:
    _taken.clear()
    _threads.forget_other_processes()
    _registry.watch_multiprocessing()
    if any(not client._is_closed for client in _registry.clients()):
        # `Thread.start` waits, and under gevent the parent's other greenlets would run meanwhile.
        start = _thread.start_new_thread
        with contextlib.suppress(RuntimeError):
            start(_restart_after_a_moment, (start,))


def _restart_after_a_moment(started_by: object) -> None:
    time.sleep(_RESTART_DELAY)
    restart_clients()
    if _thread.start_new_thread is not started_by:
        # gevent has patched the library meanwhile, so the new threads are greenlets of this one.
        while _threads.any_is_alive():
            time.sleep(1)


def restart_clients() -> None:
    """Starts each open client that is inherited."""
    _registry.watch_multiprocessing()
    for client in _registry.clients():
        if not client._is_closed:
            client._restart_if_inherited()
    _threads.start_held_back()


def _watch_uwsgi() -> None:
    uwsgi = sys.modules.get("uwsgi")
    if uwsgi is None:
        return
    earlier_hook = getattr(uwsgi, "post_fork_hook", None)

    def hook() -> None:
        restart_clients()
        if earlier_hook is not None:
            earlier_hook()

    vars(uwsgi)["post_fork_hook"] = hook


os.register_at_fork(
    before=_before_fork,
    after_in_parent=_after_fork_in_parent,
    after_in_child=_after_fork_in_child,
)
_watch_uwsgi()
