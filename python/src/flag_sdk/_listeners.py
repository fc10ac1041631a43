"""Calling listeners, each on a thread of its own."""

from __future__ import annotations

import inspect
import logging
import threading
import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from . import _log, _native, _threads
from ._errors import config_error
from ._results import FlagEvent, Status
from ._waiting import wait_for_wake

_FORK_WAITS_FOR_A_LISTENER = 0.25


def check_callback(callback: object, argument: str, constructor: str) -> None:
    """Raises `Error` unless calling the callback runs it."""
    if not callable(callback):
        raise config_error(argument, constructor, "it must be callable")
    if any(inspect.iscoroutinefunction(it) for it in (callback, type(callback).__call__)):
        raise config_error(argument, constructor, "it is async, and nothing would await it")


class FlagTopic:
    """The changes to one flag, or to any."""

    def __init__(self, key: str | None, client: _native.Client) -> None:
        self._key = key
        # The flags that the listener takes to exist.
        self._known = self._keys_in(client)

    def subscribe(self, client: _native.Client, pipe: _native.WakePipe) -> _native.Events:
        return client.flag_events(pipe, self._key)

    def event(self, fields: dict[str, Any]) -> FlagEvent:
        event = FlagEvent(**fields)
        if event.kind != "removed":
            self._known.add(event.key)
        return event

    def handled(self, fields: dict[str, Any]) -> None:
        if fields["kind"] == "removed":
            self._known.discard(fields["key"])

    def catch_up(self, client: _native.Client, changed: set[str] | None) -> list[dict[str, Any]]:
        """Events for the flags that have `changed`. With None, any of them may have."""
        present, events = self._keys_in(client), []
        for key in sorted(present | self._known):
            if changed is not None and key not in changed:
                continue
            if key not in present:
                kind = "removed"
            elif key not in self._known:
                kind = "added"
            else:
                kind = "updated"
            events.append({"key": key, "kind": kind})
        return events

    def _keys_in(self, client: _native.Client) -> set[str]:
        keys = client.keys()
        return {key for key in keys if self._key in (None, key)}


class StatusTopic:
    """The changes to the status."""

    def subscribe(self, client: _native.Client, pipe: _native.WakePipe) -> _native.Events:
        return client.status_events(pipe)

    def event(self, fields: dict[str, Any]) -> Status:
        return Status(**fields)

    def handled(self, fields: dict[str, Any]) -> None:
        pass

    def catch_up(self, client: _native.Client, changed: set[str] | None) -> list[dict[str, Any]]:
        """The child's status is always news."""
        return [client.status()]


@dataclass
class _Inbox:
    """A subscription's events in one process."""

    pipe: _native.WakePipe
    events: _native.Events
    # These come first. They make up for what the listener has missed in a fork.
    catching_up: deque[dict[str, Any]]
    # The thread that is calling the listener for these events, while one is.
    reader: int | None = None

    def is_behind(self) -> bool:
        return self.reader is not None or self.pipe.is_woken() or bool(self.catching_up)

    def take(self) -> dict[str, Any] | None:
        """The next event, if one waits. After the last it raises `EOFError`."""
        if self.catching_up and not self.pipe.is_inherited():
            return self.catching_up.popleft()
        return self.events.poll()


class Subscription:
    """A listener's place with a client. It lasts until `cancel`, or until the client ends.

    A `with` block cancels it at its end.
    """

    def __init__(self, callback: Callable[[Any], object], topic: FlagTopic | StatusTopic) -> None:
        self._callback: Callable[[Any], object] | None = callback
        self._topic = topic
        self._inbox: _Inbox | None = None

    def cancel(self) -> None:
        """Ends the calls. One that is under way finishes."""
        self._callback = None
        inbox, self._inbox = self._inbox, None
        if inbox is not None:
            inbox.pipe.wake()

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()

    @property
    def _is_cancelled(self) -> bool:
        return self._callback is None

    def _note_fork(self) -> None:
        """Is called in the child, on the thread that has forked."""
        inbox = self._inbox
        if inbox is None or inbox.reader is None:
            return
        if inbox.reader == threading.get_ident():
            # The listener would fork again here, and so on without end.
            self.cancel()
        else:
            # It stays behind, but a new thread can get its thread's id.
            inbox.pipe.wake()
            inbox.reader = None

    def _listen_to(self, client: _native.Client, changed: set[str]) -> None:
        """Is called again after a fork, with the flags that differ from the parent's."""
        pipe = _native.WakePipe()
        events = self._topic.subscribe(client, pipe)
        missed = []
        if (inherited := self._inbox) is not None:
            missed = self._topic.catch_up(client, None if inherited.is_behind() else changed)
        inbox = self._inbox = _Inbox(pipe, events, deque(missed))
        if missed:
            pipe.wake()
        # The thread holds no callback while it waits, since that can hold the client.
        subscription = weakref.ref(self)
        _threads.add("flag-sdk-listener", lambda: _keep_calling(inbox, subscription))

    def _call_for_waiting_events(self, inbox: _Inbox) -> bool:
        """Returns whether more can come."""
        inbox.reader = threading.get_ident()
        inbox.pipe.clear()
        try:
            while self._inbox is inbox and (fields := inbox.take()) is not None:
                with _threads.calling_application(_FORK_WAITS_FOR_A_LISTENER):
                    if not _threads.may_call_application():
                        return False
                    self._call(fields)
        except EOFError:
            # A greenlet can get here in a forked child, where the subscription goes on.
            if not inbox.pipe.is_inherited():
                self.cancel()
            return False
        inbox.reader = None
        return self._inbox is inbox

    def _call(self, fields: dict[str, Any]) -> None:
        callback = self._callback
        try:
            if callback is not None:
                callback(self._topic.event(fields))
        except BaseException:
            message = "a flag listener raised an exception"
            _log.write(logging.ERROR, message, exc_info=True, has_caller=False)
        self._topic.handled(fields)


def _keep_calling(inbox: _Inbox, weak: weakref.ref[Subscription]) -> None:
    while True:
        wait_for_wake(inbox.pipe)
        subscription = weak()
        if subscription is None or inbox.pipe.is_inherited():
            return
        if not subscription._call_for_waiting_events(inbox):
            return
        del subscription
