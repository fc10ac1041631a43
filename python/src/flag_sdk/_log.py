"""Passes the native module's log on to `logging`."""

from __future__ import annotations

import contextlib
import logging
import time

from . import _native, _threads
from ._waiting import wait_for_wake

_logger = logging.getLogger("flag_sdk")

# Slow handlers hold up a caller for no longer than this, and one more record.
_LONGEST_FORWARDING = 1.0
# A handler nearly always holds a lock that a forked child needs: the one of its stream.
_FORK_WAITS_FOR_A_HANDLER = 5.0


def write(
    level: int, message: str, *, exc_info: bool = False, ignored: type[BaseException] = Exception
) -> None:
    """Logs a record. If a filter or a handler raises an `ignored`, there is nobody to tell.

    On a caller's thread, Ctrl-C and the like must get through. Elsewhere nothing may.
    """
    with contextlib.suppress(ignored):
        _logger.log(level, "%s", message, exc_info=exc_info, stacklevel=2)


def add_reader() -> None:
    """Makes sure of a thread that forwards the log for as long as any client runs."""
    pipe = _native.WakePipe()
    if _native.claim_log(pipe):
        _threads.add("flag-sdk-log", lambda: _forward_until_released(pipe))


def forward(ignored: type[BaseException] = Exception) -> None:
    """Forwards the records that wait, in order. What it has no time for is left to the thread."""
    process, deadline = _threads.this_process(), time.monotonic() + _LONGEST_FORWARDING
    if not process.log_lock.acquire(timeout=_LONGEST_FORWARDING):
        return
    try:
        while time.monotonic() < deadline:
            # The native queue has a bound, so records stay there until these are done.
            if not process.log_records:
                process.log_records.extend(_native.take_log())
            if not process.log_records:
                return
            with _threads.calling_application(_FORK_WAITS_FOR_A_HANDLER):
                # Another greenlet can have taken the record meanwhile.
                if not (process.log_records and _threads.may_call_application()):
                    return
                level, message = process.log_records.popleft()
                write(level, message, ignored=ignored)
    finally:
        process.log_lock.release()


def forward_at_exit(last_warnings: list[str]) -> None:
    """The last records are those that tell what was lost, so slow handlers get them as one."""
    waiting = _threads.this_process().log_records
    waiting.extend(_native.take_log())
    waiting.extend((logging.WARNING, message) for message in last_warnings)
    forward(ignored=BaseException)
    left = [(level, message) for level, message in list(waiting) if _logger.isEnabledFor(level)]
    waiting.clear()
    if left:
        highest = max(level for level, _ in left)
        least_quoted = min(highest, logging.WARNING)
        last = "; ".join([message for level, message in left if level >= least_quoted][-5:])
        waiting.append((highest, f"{len(left)} log records were still waiting. The last: {last}"))
        forward(ignored=BaseException)


def forward_after_close() -> None:
    """The thread ends with the last client, but a closed client can still have something to say."""
    if _threads.this_process().ended_by is not None:
        forward()
    elif _native.log_needs_reader():
        with contextlib.suppress(_native.Error):
            add_reader()
        _threads.start_all()


def _forward_until_released(pipe: _native.WakePipe) -> None:
    process = _threads.this_process()
    while not pipe.is_inherited() and process.ended_by is None:
        pipe.clear()
        forward(ignored=BaseException)
        if not process.log_records:
            if _native.release_log():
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
            write(logging.WARNING, message)

    def left_out_attribute(self, what: str, why: str) -> None:
        """Tells of something in a user's attributes that cannot be used."""
        self.warn(f"leaving {what} out of a user's attributes: {why}")

    def left_out_property(self, what: str, why: str) -> None:
        """Tells of something in an event's properties that cannot be used."""
        self.warn(f"leaving {what} out of an event's properties: {why}")
