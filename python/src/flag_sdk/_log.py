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


def write(level: int, message: str, *, exc_info: bool = False, has_caller: bool = True) -> None:
    """Logs a record. If a filter or a handler raises, there is nobody to tell.

    Only an interruption such as Ctrl-C gets through, and only if the application has called us.
    """
    with contextlib.suppress(Exception if has_caller else BaseException):
        _logger.log(level, "%s", message, exc_info=exc_info, stacklevel=2)


def add_reader() -> None:
    """Makes sure of a thread that forwards the log for as long as any client runs."""
    pipe = _native.WakePipe()
    if _native.claim_log(pipe):
        _threads.add("flag-sdk-log", lambda: _forward_until_released(pipe))


def forward(*, has_caller: bool = True) -> None:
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
                write(level, message, has_caller=has_caller)
    finally:
        process.log_lock.release()


def forward_at_exit(last_warnings: list[str]) -> None:
    """Forwards what there is time for, and then one record that sums up the rest."""
    waiting = _threads.this_process().log_records
    waiting.extend(_native.take_log())
    waiting.extend((logging.WARNING, message) for message in last_warnings)
    forward(has_caller=False)

    left = [(level, message) for level, message in list(waiting) if _logger.isEnabledFor(level)]
    waiting.clear()
    if left:
        waiting.append(_summary(left))
        forward(has_caller=False)


def _summary(records: list[tuple[int, str]]) -> tuple[int, str]:
    """It quotes the last warnings, since those tell what was lost."""
    highest_level = max(level for level, _ in records)
    warnings = [message for level, message in records if level >= logging.WARNING]
    messages = warnings or [message for _, message in records]
    last = "; ".join(messages[-5:])
    return highest_level, f"{len(records)} log records were still waiting. The last: {last}"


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
        forward(has_caller=False)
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
