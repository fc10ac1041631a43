"""The flags of one request."""

from __future__ import annotations

import logging
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, overload

from . import _log, _native
from ._plain import plain_members
from ._results import Details, Explained, Exposure, details_from, explained_from

if TYPE_CHECKING:
    from ._client import Client


class UserFlags(_native.User):
    """One user and one version of the flags, however long the request takes.

    `Client.user` and `Client.for_user` make one. Reading a flag never raises and never blocks.
    """

    __slots__ = ("_client",)
    _client: Client

    @overload
    def details(self, key: str, default: bool) -> Details[bool]: ...
    @overload
    def details(self, key: str, default: int) -> Details[int]: ...
    @overload
    def details(self, key: str, default: float) -> Details[float]: ...
    @overload
    def details(self, key: str, default: str) -> Details[str]: ...
    @overload
    def details(self, key: str, default: object = None) -> Details[Any]: ...
    def details(self, key: str, default: object = None) -> Details[Any]:
        """Like `get`, with the reason and what else the vendor says."""
        details = details_from(self._details(key, default))
        if exposures := self._take_exposures():
            self._report(exposures)
        return details

    def explain(self, key: str) -> Explained:
        """Why this user gets the flag's value. It records nothing."""
        return explained_from(self._explain(key))

    def log_event(self, action: str, properties: Mapping[str, Any] | None = None) -> None:
        """Queues something that the user did, such as a purchase, for the client's `Ingestor`."""
        client = self._client
        if not client._delivers:
            client._warnings.warn("logged events go nowhere, since the client has no `deliver`")
            return
        given = {} if properties is None else properties
        usable = plain_members(given, client._warnings.left_out_property)
        # After a fork, this user's queue is the parent's.
        user = client.user(self.context) if self._is_inherited() else self
        user._log_event(action, usable)
        if client._is_closed:
            _log.forward_after_close()

    def __repr__(self) -> str:
        return f"<UserFlags with the attributes {list(self.context)}>"

    def _report(self, exposures: list[dict[str, Any]]) -> None:
        callback = self._client._on_exposure
        for fields in exposures:
            try:
                if callback is not None:
                    callback(Exposure(**fields, context=self.context))
            except _faults_of_a_callback():
                message = "the exposure callback raised an exception"
                _log.write(logging.ERROR, message, exc_info=True)


def _faults_of_a_callback() -> tuple[type[BaseException], ...]:
    """The other exceptions come from outside, as Ctrl-C and gevent's timeouts do."""
    asyncio = sys.modules.get("asyncio.exceptions")
    return (Exception,) if asyncio is None else (Exception, asyncio.CancelledError)


class ReportingUserFlags(UserFlags):
    """The flags of a client with an exposure callback, which is called after each read."""

    __slots__ = ()

    def is_on(self, key: str) -> bool:
        """Whether the flag is on. An unknown flag is off."""
        is_on = _is_on(self, key)
        if exposures := self._take_exposures():
            self._report(exposures)
        return is_on

    def is_off(self, key: str) -> bool:
        """The opposite of `is_on`."""
        return not self.is_on(key)

    def get(self, key: str, default: Any = None) -> Any:
        """The flag's value, or `default` if it has none or has another type than `default`."""
        value = _get(self, key, default)
        if exposures := self._take_exposures():
            self._report(exposures)
        return value


class UserFlagsAfterClose(ReportingUserFlags):
    """The flags of a closed client. No thread may be left to log that an exposure was lost."""

    __slots__ = ()

    def _take_exposures(self) -> list[dict[str, Any]] | None:
        # This is the one step that follows every read.
        _log.forward_after_close()
        return super()._take_exposures()


# Going through `super()` would take as long as the evaluation.
_is_on = _native.User.is_on
_get = _native.User.get
