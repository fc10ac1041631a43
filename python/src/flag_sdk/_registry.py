"""Knows the clients of the process, and closes them when it ends.

Most processes end with `atexit`. `watch_exit` adds the ways of those that do not:

- a child of `multiprocessing` runs finalizers;
- a worker of Celery's sends a signal;
- some workers of uWSGI's call only its own hook.

uvicorn ends by a signal with no handler, which nothing here can see.
"""

from __future__ import annotations

import atexit
import sys
import threading
import time
import weakref
from typing import TYPE_CHECKING

from . import _celery, _log, _native, _threads, _uwsgi
from ._waiting import wait_until

if TYPE_CHECKING:
    from ._client import Client

# When the process ends, how long the listeners have for their last events, and then for a call that
# is still under way.
_LAST_EVENTS_TIMEOUT = 1.0
_LAST_CALL_TIMEOUT = 2.0

_clients: weakref.WeakSet[Client] = weakref.WeakSet()
# The end of each native client, with its `exit_timeout`. One that was dropped can still be at work.
_ends: list[tuple[_native.Pending, float]] = []


def add(client: Client, native: _native.Client, exit_timeout: float) -> None:
    """Notes a client that has been built, or built again after a fork."""
    with _threads.this_process().clients_lock:
        is_new = client not in _clients
        _clients.add(client)
        _ends[:] = [(end, timeout) for end, timeout in _ends if not end.poll()]
        _ends.append((native.ended(), exit_timeout))
    watch_exit()
    # A restart after a fork must stay away from the lock of Celery's signal.
    if is_new:
        _celery.connect_last(_close_all)


def open_clients() -> list[Client]:
    """Those that have been neither closed nor dropped."""
    with _threads.this_process().clients_lock:
        return [client for client in list(_clients) if not client._is_closed]


def watch_exit() -> None:
    """Has the clients closed at the end of a process that skips `atexit`.

    It knows a host only once that is imported, so it is called for each client and after a fork.
    """
    _watch_multiprocessing()
    _celery.call_at_exit(_close_all)
    _uwsgi.call_at_exit(_close_all)


def _watch_multiprocessing() -> None:
    """A child of `multiprocessing` ends without `atexit`, and has finalizers in its place."""
    util = sys.modules.get("multiprocessing.util")
    process = _threads.this_process()
    if util is None or process.watches_multiprocessing:
        return
    process.watches_multiprocessing = True

    def add_finalizer(_: object = None) -> None:
        if sys.modules["multiprocessing.process"].parent_process() is not None:
            util.Finalize(None, _close_all_after_other_threads, exitpriority=-100)

    add_finalizer()
    # A child that is just starting drops its finalizers, and then runs these. It can have inherited
    # such a hook from each ancestor, and so get several finalizers.
    util.register_after_fork(process, add_finalizer)


def _close_all_after_other_threads() -> None:
    """Before Python 3.13 the finalizers come first, and the process then waits for its threads.

    So one more thread waits for the others, and then closes the clients. It is started only once,
    because two such threads would wait for each other. From 3.13 on the wait is over by now, and
    nothing would wait for a new thread.
    """
    process = _threads.this_process()
    if process.has_run_finalizer:
        return
    process.has_run_finalizer = True

    def other_threads() -> list[threading.Thread]:
        ours = threading.current_thread()
        waited_for = [thread for thread in threading.enumerate() if not thread.daemon]
        return [thread for thread in waited_for if thread is not ours and thread.is_alive()]

    def wait_and_close() -> None:
        while threads := other_threads():
            threads[0].join()
        _close_all()

    if sys.version_info < (3, 13) and other_threads():
        threading.Thread(target=wait_and_close, name="flag-sdk-exit", daemon=False).start()
    else:
        _close_all()


def _close_all() -> None:
    """A process can have several exit hooks. Each calls this, where they take turns.

    After Ctrl-C, Python waits for `flag-sdk-exit` no longer and goes on to `atexit`. The lock keeps
    the process alive until that thread has finished its close.
    """
    with _threads.this_process().exit_lock:
        # Only the thread that closes last can still log, and later exit handlers need that. So
        # another thread stays out unless it has a client to close.
        if _ends or threading.current_thread() is threading.main_thread():
            _close_and_wait()


def _close_and_wait() -> None:
    """Closes the clients, and waits for their deliveries and listeners while Python can run them.

    Only the first call that finds a client waits for it, which keeps the wait within its bound.
    """
    process, start_time = _threads.this_process(), time.monotonic()
    with process.clients_lock:
        ends = list(_ends)
        _ends.clear()
        for client in list(_clients):
            client._begin_close()
    losses = []
    for end, timeout in ends:
        if not wait_until(end, start_time + timeout):
            losses.append(
                "the process ends before all was saved and delivered; "
                f"`exit_timeout` is {timeout:g} seconds"
            )
    if ends:
        _threads.wait_for_all(_LAST_EVENTS_TIMEOUT)
        _threads.end_calls(_LAST_CALL_TIMEOUT)
    else:
        # An earlier hook has taken the clients, or there never was one.
        _threads.end_calls(0)
    _log.forward_at_exit(losses)


# Handlers run last in, first out, so those that a program adds later can still log events.
atexit.register(_close_all)
