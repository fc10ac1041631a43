"""Passes the native module's log on to `logging`."""

from __future__ import annotations

import contextlib
import logging
import threading

from . import _native, _threads
from ._waiting import wait_for_wake

logger = logging.getLogger("flag_sdk")

# A handler that hangs holds up a caller for no longer than this.
_PATIENCE = 1.0


def keep_forwarding() -> None:
    """Makes sure of a thread that forwards the log for as long as any client runs."""
    pipe = _native.WakePipe()
    if _native.claim_log(pipe):
        _threads.start("flag-sdk-log", lambda: _forward_until_released(pipe))


def forward() -> None:
    """Forwards the records that wait, in order with those that the thread has taken."""
    process = _threads.this_process()
    if not process.log_lock.acquire(timeout=_PATIENCE):
        return
    try:
        # Python aborts if it ends a thread that is writing to stderr.
        if process.ended_by not in (None, threading.get_ident()):
            return
        for level, message in _native.take_log():
            # A filter or a handler that raises must not end the log, and there is nobody to tell.
            with contextlib.suppress(Exception):
                logger.log(level, "%s", message)
    finally:
        process.log_lock.release()


def _forward_until_released(pipe: _native.WakePipe) -> None:
    while not pipe.is_inherited():
        pipe.clear()
        forward()
        if _native.release_log() or _threads.this_process().ended_by is not None:
            return
        wait_for_wake(pipe)


class Warnings:
    """Warns of each thing once."""

    # Names can come from a request, so there must be an end to them.
    _MOST = 1000

    def __init__(self) -> None:
        self._given: set[str] = set()

    def warn(self, message: str) -> None:
        """Logs the message, unless it has been logged before."""
        if message not in self._given and len(self._given) < self._MOST:
            self._given.add(message)
            logger.warning("%s", message)

    def left_out_attribute(self, what: str, why: str) -> None:
        """Tells of something in a user's attributes that cannot be used."""
        self.warn(f"leaving {what} out of a user's attributes: {why}")

    def left_out_property(self, what: str, why: str) -> None:
        """Tells of something in an event's properties that cannot be used."""
        self.warn(f"leaving {what} out of an event's properties: {why}")
