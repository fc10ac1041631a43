"""Flags for unit tests."""

from __future__ import annotations

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from . import _native
from ._client import Client
from ._plain import plain_value
from ._settings import Settings


class TestFlags(Settings):
    """Flags that a test sets. They are a source, and a change reaches its clients at once.

    A value that JSON cannot hold raises `ValueError`.

    Args:
        values: The flags that everyone gets at first.
        ready: With False, the flags do not load until `set_ready`.
    """

    # pytest would take it for a class of tests.
    __test__ = False

    def __init__(self, values: Mapping[str, object] | None = None, *, ready: bool = True) -> None:
        self._flags = _native.TestFlags()
        super().__init__("TestFlags", {"flags": self._flags})
        for key, value in (values or {}).items():
            self.set(key, value)
        if ready:
            self.set_ready()

    def client(self, **settings: Any) -> Client:
        """A client with these flags, and any other arguments of `Client`."""
        return Client(self, **settings)

    def set(self, key: str, value: object) -> None:
        """Gives `value` to everyone who has none of their own, and tells listeners."""
        self._flags.set(key, plain_value(value))

    def set_for(self, key: str, user: str | int | uuid.UUID, value: object) -> None:
        """Gives `value` to the user with that `id` or `targetingKey`."""
        self._flags.set_for(key, str(user), plain_value(value))

    def set_where(self, key: str, attribute: str, wanted: object, value: object) -> None:
        """Gives `value` to the users whose `attribute` is `wanted`, or is a list that has it."""
        self._flags.set_where(key, attribute, plain_value(wanted), plain_value(value))

    def set_variation(
        self, key: str, user: str | int | uuid.UUID, variations: Sequence[object], index: int
    ) -> None:
        """Puts that user in the variation at `index` of an experiment, exposure and all."""
        self._flags.set_variation(key, str(user), plain_value(variations), index)

    def remove(self, key: str) -> None:
        """Removes a flag."""
        self._flags.remove(key)

    def set_stale(self) -> None:
        """Starts an outage: the flags stay as they are, and are stale until `set_ready`."""
        self._flags.set_stale()

    def set_ready(self) -> None:
        """Loads the flags as they have been set, and makes them ready."""
        self._flags.set_ready()
