"""Takes the clients through a fork of the process, and through its end."""

from __future__ import annotations

import atexit
import os
import sys
import time
import weakref
from typing import TYPE_CHECKING

from . import _log, _native, _threads
from ._waiting import wait_until

if TYPE_CHECKING:
    from ._client import Client

# How long the listeners have for their last events, when the process ends.
_LISTENERS_TIMEOUT = 1.0


class _Clients:
    """The clients of this process, as far as forks and its end concern them."""

    def __init__(self) -> None:
        self._all: weakref.WeakSet[Client] = weakref.WeakSet()
        # The longest of any client so far. One that was dropped can still be delivering.
        self._exit_timeout = 0.0

    def add(self, client: Client, exit_timeout: float) -> None:
        with _threads.this_process().clients_lock:
            self._all.add(client)
            self._exit_timeout = max(self._exit_timeout, exit_timeout)
        self._watch_multiprocessing()

    def after_fork(self) -> None:
        """Starts each open client again now, so that an idle worker also hears of changes."""
        _threads.forget_other_processes()
        for client in self._listed():
            if not client._is_closed:
                client._restart_if_inherited()
        _threads.start_held_back()
        self._watch_multiprocessing()

    def at_exit(self) -> None:
        """Closes every client, and ends our threads while Python can still run them."""
        clients = self._listed()
        for client in clients:
            client._begin_close()
        if not wait_until(_native.all_clients_ended(), time.monotonic() + self._exit_timeout):
            _log.logger.warning(
                "the process ends before all was saved and delivered; `exit_timeout` is %g seconds",
                self._exit_timeout,
            )
        _log.forward()
        _threads.join_all(_LISTENERS_TIMEOUT)
        for client in clients:
            client._cancel_subscriptions()

    def _listed(self) -> list[Client]:
        with _threads.this_process().clients_lock:
            return list(self._all)

    def _watch_multiprocessing(self) -> None:
        """A child of `multiprocessing` ends without `atexit`, and has finalizers in its place."""
        util = sys.modules.get("multiprocessing.util")
        process = _threads.this_process()
        if util is None or process.watches_multiprocessing:
            return
        process.watches_multiprocessing = True

        def add_finalizer(clients: _Clients) -> None:
            if sys.modules["multiprocessing.process"].parent_process() is not None:
                util.Finalize(None, clients.at_exit, exitpriority=-100)

        add_finalizer(self)
        # A child that is just starting will drop its finalizers, and then run these.
        util.register_after_fork(self, add_finalizer)


def _watch_uwsgi() -> None:
    """By default uWSGI runs none of Python's hooks when it forks, but it has one of its own."""
    uwsgi = sys.modules.get("uwsgi")
    if uwsgi is None:
        return
    earlier_hook = getattr(uwsgi, "post_fork_hook", None)

    def hook() -> None:
        clients.after_fork()
        if earlier_hook is not None:
            earlier_hook()

    vars(uwsgi)["post_fork_hook"] = hook


clients = _Clients()

os.register_at_fork(
    before=_native.before_fork,
    after_in_parent=_native.after_fork_in_parent,
    after_in_child=clients.after_fork,
)
_watch_uwsgi()
# Handlers run last in, first out, so those that a program adds later can still log events.
atexit.register(clients.at_exit)
