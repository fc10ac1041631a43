"""The client."""

from __future__ import annotations

import os
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from . import _forks, _log, _native, _registry, _threads, _uwsgi
from ._errors import config_error
from ._listeners import FlagTopic, StatusTopic, Subscription, check_callback
from ._plain import plain_attributes, plain_members
from ._results import Exposure, FlagEvent, Status
from ._settings import Ingestor, RedisStore, Settings, arguments_in
from ._source import Source
from ._user import ReportingUserFlags, UserFlags, UserFlagsAfterClose
from ._waiting import wait, wait_async

if TYPE_CHECKING:
    from typing_extensions import Self

    from ._test_flags import TestFlags

Attributes = Mapping[str, Any] | str | int | uuid.UUID | None
"""A user's attributes. An id alone is the attribute `targetingKey`, which every vendor takes."""

# After a restart in a forked child has failed, the seconds until a call tries it again.
_RETRY_DELAY = 1.0


class Client:
    """Evaluates flags and keeps them fresh. Build one for the process, and share it.

    Any thread can use it, and it goes on by itself in the child of a fork. When it is dropped or
    the program ends, it closes itself. Each call that waits has a form for asyncio, whose name ends
    in `_async`. Times are seconds.

    Args:
        sources: Where the flags come from. A flag comes from the first source that has it.
        cache_file: Keeps the last good flags, for a start during an outage.
        attributes: Attributes for every user. A user's own attribute of the same name wins.
        on_exposure: Is called when a user is first seen in a variation of an experiment. It runs
            within the read, on the caller's thread. An exception from it is logged.
        exposure_memory: How many exposures to remember, so as not to report them again: 65,536.
        exposure_lifetime: How long an exposure is remembered: 3,600.
        deliver: Where to send exposures and logged events.
        sticky_bucketing: Whether `for_user` keeps users in their variations, within this process.
        sticky_store: Turns sticky bucketing on, with a store that processes share.
        sticky_timeout: How long `for_user` waits for that store: 0.25.
        device_id: The id that Sentry's rollouts use for a user with none. By default it is random.
        exit_timeout: The longest that the end of the program waits for the client to close. To wait
            longer for events, also raise the ingestor's `flush_timeout`.

    Raises:
        Error: A setting is wrong, or a local source has no flags that can be read.
    """

    def __init__(
        self,
        *sources: Source | TestFlags | Sequence[Source | TestFlags],
        cache_file: str | os.PathLike[str] | None = None,
        attributes: Mapping[str, Any] | None = None,
        on_exposure: Callable[[Exposure], object] | None = None,
        exposure_memory: int | None = None,
        exposure_lifetime: float | None = None,
        deliver: Ingestor | None = None,
        sticky_bucketing: bool = False,
        sticky_store: RedisStore | None = None,
        sticky_timeout: float | None = None,
        device_id: str | None = None,
        exit_timeout: float = 5.0,
    ) -> None:
        arguments = arguments_in(locals())
        arguments["sources"] = _flattened(sources)
        arguments["on_exposure"] = on_exposure is not None
        if on_exposure is not None:
            check_callback(on_exposure, "on_exposure", "Client")
        if attributes is not None:
            arguments["attributes"] = plain_members(attributes, _refuse_attribute)
        if device_id is None:
            # It is chosen here, so that a forked child gives the same answers.
            arguments["device_id"] = uuid.uuid4().hex
        self._arguments = Settings("Client", arguments)._to_native()

        self._on_exposure = on_exposure
        self._user_type = UserFlags if on_exposure is None else ReportingUserFlags
        self._delivers = deliver is not None
        self._warnings = _log.Warnings()
        self._subscriptions: list[Subscription] = []
        self._is_closed = False
        self._next_restart = 0.0
        # The native client, while `user` has nothing else to do. `_ensure_running` sets it.
        self._shortcut: Any = None
        try:
            self._native = _native.Client(self._arguments, None)
        finally:
            _log.forward()
        _registry.add(self, self._native, exit_timeout)
        _log.add_reader()
        self._native.start()
        self._ensure_running()
        for warning in _uwsgi.setting_warnings():
            self._warnings.warn(warning)

    def user(self, attributes: Attributes = None) -> UserFlags:
        """Pins the current flags for one user. It never raises and never waits.

        An attribute that cannot be used is left out, with one warning.
        """
        try:
            user = self._user_type(self._shortcut, attributes)
        except (TypeError, ValueError):
            # There is no shortcut, the process has forked, or the attributes are not plain.
            return self._new_user(self._plain(attributes))
        user._client = self
        return user

    def for_user(self, attributes: Attributes = None) -> UserFlags:
        """Like `user`, but first loads sticky assignments, and flags that a server evaluates.

        It never raises. The user's `sticky_error` and `load_error` tell what did not come.
        """
        attributes = self._plain(attributes)
        try:
            return self._new_user(wait(self._ensure_running().for_user(attributes)))
        except _native.Error as error:
            return self._user_without_loading(attributes, str(error))

    async def for_user_async(self, attributes: Attributes = None) -> UserFlags:
        """See `for_user`."""
        attributes = self._plain(attributes)
        try:
            return self._new_user(await wait_async(self._ensure_running().for_user(attributes)))
        except _native.Error as error:
            return self._user_without_loading(attributes, str(error))

    def status(self) -> Status:
        """How fresh the flags are. With several sources, it is of the one that is worst off."""
        return Status(**self._ensure_running().status())

    def statuses(self) -> list[Status]:
        """The status of each source, in order."""
        return [Status(**fields) for fields in self._ensure_running().statuses()]

    def subscribe(
        self, callback: Callable[[FlagEvent], object], key: str | None = None
    ) -> Subscription:
        """Calls `callback` with each change to any flag from now on, or to the flag with `key`.

        It runs on a thread of its own, so it can be slow and can use the client. An exception from
        it is logged.
        """
        check_callback(callback, "callback", "subscribe")
        return self._add(Subscription(callback, FlagTopic(key, self._ensure_running())))

    def subscribe_status(self, callback: Callable[[Status], object]) -> Subscription:
        """Like `subscribe`, for each change of the state or the latest error."""
        check_callback(callback, "callback", "subscribe_status")
        return self._add(Subscription(callback, StatusTopic()))

    def wait_ready(self, timeout: float) -> None:
        """Waits until every source has delivered its flags.

        Flags from the cache file or a fallback do instead, once the first attempt has failed or the
        time is up.

        Raises:
            Error: There are no flags by then. The client keeps trying, and reads give defaults.
        """
        _wait_and_log(self._ensure_running().wait_ready(timeout))

    async def wait_ready_async(self, timeout: float) -> None:
        """See `wait_ready`."""
        await wait_async(self._ensure_running().wait_ready(timeout))

    def refresh(self) -> None:
        """Fetches every source's flags now. Raises `Error` if that fails."""
        _wait_and_log(self._ensure_running().refresh())

    async def refresh_async(self) -> None:
        """See `refresh`."""
        await wait_async(self._ensure_running().refresh())

    def refresh_if_older_than(self, age: float) -> None:
        """Like `refresh`, for each source that has not confirmed its flags within `age`.

        Call it at the start of a handler in a process that is frozen between requests.
        """
        _wait_and_log(self._ensure_running().refresh_if_older_than(age))

    async def refresh_if_older_than_async(self, age: float) -> None:
        """See `refresh_if_older_than`."""
        await wait_async(self._ensure_running().refresh_if_older_than(age))

    def flush(self) -> None:
        """Waits until the cache file, Redis and the ingestor have what the client has.

        Raises:
            Error: One of them has not taken it within its time limit.
        """
        _wait_and_log(self._ensure_running().flush())

    async def flush_async(self) -> None:
        """See `flush`."""
        await wait_async(self._ensure_running().flush())

    def close(self) -> None:
        """Flushes, and ends the client's threads and sockets. The last flags can still be read.

        What cannot be delivered is logged, and counted in the status.
        """
        _wait_and_log(self._begin_close())

    async def close_async(self) -> None:
        """See `close`."""
        await wait_async(self._begin_close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close_async()

    def _plain(self, attributes: Attributes) -> dict[str, Any]:
        return plain_attributes(attributes, self._warnings.left_out_attribute)

    def _new_user(self, plain_or_loaded: object, not_loaded: str | None = None) -> UserFlags:
        native = self._ensure_running()
        user = self._user_type(
            native, plain_or_loaded, may_be_inherited=True, not_loaded=not_loaded
        )
        user._client = self
        return user

    def _user_without_loading(self, plain: object, why: str) -> UserFlags:
        self._warnings.warn(f"`for_user` loads nothing for its users: {why}")
        return self._new_user(plain, not_loaded=why)

    def _add(self, subscription: Subscription) -> Subscription:
        native = self._ensure_running()
        with _threads.this_process().clients_lock:
            subscription._listen_to(native, set())
            others = [other for other in self._subscriptions if not other._is_cancelled]
            self._subscriptions = [*others, subscription]
        self._ensure_running()
        return subscription

    def _begin_close(self) -> _native.Pending:
        with _threads.this_process().clients_lock:
            self._is_closed, self._user_type = True, UserFlagsAfterClose
            self._native.stop()
            return self._native.ended()

    def _ensure_running(self) -> _native.Client:
        """The native client. It is first built again after a fork, and waiting threads start."""
        if self._native.is_inherited():
            self._restart_if_inherited()
            _forks.restart_clients()
        self._shortcut = self._native if _threads.start_all() else None
        return self._native

    def _restart_if_inherited(self) -> None:
        """Builds the client again, with the parent's flags. The parent's is never used again."""
        try:
            with _threads.this_process().clients_lock:
                if self._native.is_inherited() and time.monotonic() >= self._next_restart:
                    self._next_restart = time.monotonic() + _RETRY_DELAY
                    self._restart()
                    self._next_restart = 0.0
        except _native.Error as error:
            # The process has no thread or file descriptor to spare.
            self._warnings.warn(f"the client cannot go on after the fork, and is stale: {error}")

    def _restart(self) -> None:
        native = _native.Client(self._arguments, self._native)
        _log.add_reader()
        # A file or the cache can have other flags than the parent had.
        changed = set(native.keys_changed_since(self._native))
        for subscription in self._subscriptions:
            if not subscription._is_cancelled:
                subscription._listen_to(native, changed)
        self._native = native
        _registry.add(self, native, self._arguments["exit_timeout"])
        if self._is_closed:
            native.stop()
        else:
            native.start()


def _wait_and_log(pending: _native.Pending) -> None:
    """Whatever the work has logged comes before the caller goes on."""
    try:
        wait(pending)
    finally:
        _log.forward()


def _flattened(sources: Sequence[object]) -> list[object]:
    if len(sources) == 1 and isinstance(sources[0], list | tuple):
        return list(sources[0])
    return list(sources)


def _refuse_attribute(what: str, why: str) -> NoReturn:
    raise config_error("attributes", "Client", f"{what} cannot be used: {why}")
