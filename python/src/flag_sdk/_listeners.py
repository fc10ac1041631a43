"""Calling listeners, each on a thread of its own."""

from __future__ import annotations

import inspect
import weakref
from collections.abc import Callable
from typing import Any

from . import _native, _threads
from ._log import logger
from ._settings import config_error
from ._waiting import hear


def check_callback(callback: object, argument: str, constructor: str) -> None:
    """Raises `Error` unless calling the callback runs it."""
    if not callable(callback):
        raise config_error(argument, constructor, "it must be callable")
    if inspect.iscoroutinefunction(callback) or inspect.iscoroutinefunction(
        type(callback).__call__
    ):
        raise config_error(argument, constructor, "it is async, and nothing would await it")


class Subscription:
    """A listener's place with a client. It lasts until `cancel`, or until the client ends.

    A `with` block cancels it at its end.
    """

    def __init__(
        self,
        callback: Callable[[Any], object],
        event_type: Callable[..., object],
        subscribe: Callable[[_native.Client], _native.Events],
    ) -> None:
        self._callback: Callable[[Any], object] | None = callback
        self._event_type = event_type
        self._subscribe = subscribe
        self._bell: _native.Bell | None = None

    def cancel(self) -> None:
        """Ends the calls. One that is under way finishes."""
        self._callback = None
        bell, self._bell = self._bell, None
        if bell is not None:
            bell.ring()

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()

    @property
    def _is_cancelled(self) -> bool:
        return self._callback is None

    def _listen_to(self, client: _native.Client) -> None:
        events, bell = self._subscribe(client), _native.Bell()
        self._bell = bell
        # The thread holds no callback while it waits, since that can hold the client.
        subscription = weakref.ref(self)
        _threads.start("flag-sdk-listener", lambda: _call_for_each(events, bell, subscription))

    def _call(self, fields: dict[str, Any]) -> None:
        callback = self._callback
        try:
            if callback is not None:
                callback(self._event_type(**fields))
        except (Exception, SystemExit):
            logger.exception("a flag listener raised an exception")


def _call_for_each(
    events: _native.Events, bell: _native.Bell, weak: weakref.ref[Subscription]
) -> None:
    while (subscription := weak()) is not None and not subscription._is_cancelled:
        try:
            fields = events.poll(bell)
        except EOFError:
            # In a forked child the subscription has gone on with another bell.
            if not bell.is_inherited():
                subscription.cancel()
            return
        if fields is None:
            del subscription
            hear(bell)
        else:
            subscription._call(fields)
