"""Waiting for the native module, in a thread or in an event loop."""

from __future__ import annotations

import select
import time
from typing import TYPE_CHECKING

from ._errors import new_error
from ._native import Loaded, Pending, WakePipe

if TYPE_CHECKING:
    import asyncio

# A signal that the kernel gives to another thread does not end a wait, so waits are short.
_LONGEST_WAIT = 0.1


def wait_for_wake(pipe: WakePipe, timeout: float | None = None) -> None:
    """Waits until the pipe is woken or the time is up. It does not clear the pipe."""
    # These are looked up now, since gevent replaces them and eventlet also removes `poll`.
    if not hasattr(select, "poll"):
        select.select([pipe.fileno()], [], [], timeout)
        return
    poller = select.poll()
    poller.register(pipe.fileno(), select.POLLIN)
    events = poller.poll(None if timeout is None else timeout * 1000)
    if any(event & select.POLLNVAL for _, event in events) and not pipe.is_inherited():
        raise new_error("other", "the program has closed a file descriptor of flag_sdk's")


def wait_until(pending: Pending, deadline: float) -> bool:
    """Returns whether the result has come by that `time.monotonic`."""
    if pending.poll():
        return True
    pipe = WakePipe()
    while not pending.poll(pipe):
        left = deadline - time.monotonic()
        if left <= 0:
            return False
        wait_for_wake(pipe, min(left, _LONGEST_WAIT))
        pipe.clear()
    return True


def wait(pending: Pending) -> Loaded | None:
    """The result. The work has time limits of its own."""
    wait_until(pending, float("inf"))
    return pending.result()


async def wait_async(pending: Pending) -> Loaded | None:
    """Like `wait`, for asyncio."""
    if not pending.poll():
        # Programs that never get here need not spend the time that this import takes.
        import asyncio

        loop = asyncio.get_running_loop()
        waiters = _waiters_by_loop.get(loop) or _Waiters(loop)
        await waiters.wait(pending)
    return pending.result()


class _Waiters:
    """The calls that wait in one event loop. They share a pipe, so it takes two descriptors."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._pipe = WakePipe()
        self._futures: dict[Pending, asyncio.Future[None]] = {}
        loop.add_reader(self._pipe.fileno(), self._wake)
        _waiters_by_loop[loop] = self

    async def wait(self, pending: Pending) -> None:
        future = self._futures[pending] = self._loop.create_future()
        try:
            if not pending.poll(self._pipe):
                await future
        finally:
            del self._futures[pending]
            if not self._futures:
                del _waiters_by_loop[self._loop]
                self._loop.remove_reader(self._pipe.fileno())

    def _wake(self) -> None:
        self._pipe.clear()
        for pending, future in self._futures.items():
            if not future.done() and pending.poll(self._pipe):
                future.set_result(None)


_waiters_by_loop: dict[asyncio.AbstractEventLoop, _Waiters] = {}
