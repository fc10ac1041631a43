"""Takes the clients through a fork of the process.

1. Before the fork, the package's threads pause: first Python's, and then Rust's.
2. In the child, the native module knows each of its objects to be inherited, and never uses or
   drops what the parent's threads could reach.
3. A client starts again, with the parent's flags, at its first call in the child. For a child that
   stays idle, a timer does that a moment later.
4. Its listeners subscribe before it fetches, and first hear of what they have missed.

A fork in C code, as uWSGI's is by default, skips the first step. The timer then needs uWSGI's hook.
"""

from __future__ import annotations

import _thread
import contextlib
import importlib
import inspect
import os
import sys
import time

from . import _native, _registry, _threads, _uwsgi

# Many children first close every file descriptor, or only run another program. A client that
# started at once would be in their way.
_RESTART_DELAY = 0.5


def restart_clients() -> None:
    """Starts each open client that is inherited. Their Python threads are yet to be started."""
    _registry.watch_exit()
    for client in _registry.open_clients():
        client._restart_if_inherited()


def _after_fork_in_child() -> None:
    _threads.forget_other_processes()
    # A child with no client needs this too. By the time it builds one, it can be ending already.
    _registry.watch_exit()
    clients = _registry.open_clients()
    for client in clients:
        for subscription in client._subscriptions:
            subscription._note_fork()
    if clients:
        _start_timer()
        _watch_gevent()


def _start_timer() -> None:
    # `Thread.start` waits, and under gevent the parent's other greenlets would run meanwhile.
    with contextlib.suppress(RuntimeError):
        _thread.start_new_thread(_restart_after_a_moment, (_threads_are_greenlets(),))


def _restart_after_a_moment(is_greenlet: bool) -> None:
    time.sleep(_RESTART_DELAY)
    restart_clients()
    # If the library has been patched meanwhile, new threads would be greenlets of this real one,
    # and could not use the application's objects. They are then left to the application's thread.
    if is_greenlet == _threads_are_greenlets():
        _threads.start_all()


def _watch_gevent() -> None:
    """A worker of gunicorn's patches the library after the fork. It then gets a second timer."""
    if "gevent" in sys.modules and not _threads_are_greenlets():
        subscribers = importlib.import_module("gevent.events").subscribers
        if _hear_from_gevent not in subscribers:
            subscribers.append(_hear_from_gevent)


def _hear_from_gevent(event: object) -> None:
    if isinstance(event, sys.modules["gevent.events"].GeventDidPatchAllEvent):
        _start_timer()


def _threads_are_greenlets() -> bool:
    return not inspect.isbuiltin(_thread.start_new_thread)


def _restart_at_once() -> None:
    restart_clients()
    _threads.start_all()


# The hooks from before a fork run last in, first out.
os.register_at_fork(before=_native.before_fork, after_in_parent=_native.after_fork_in_parent)
os.register_at_fork(
    before=_threads.pause_for_fork,
    after_in_parent=_threads.resume_after_fork,
    after_in_child=_after_fork_in_child,
)
_uwsgi.call_after_fork(_restart_at_once)
