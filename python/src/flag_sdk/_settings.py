"""Objects that only hold their arguments. The native module checks them when a client is built."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ._errors import config_error

Content = bytes | str | os.PathLike[str]
"""A document or PEM text. A `Path` stands for the content of that file, but a `str` never does."""

_PATHS = ("path", "cache_file")


class Settings:
    """The arguments of a constructor. Its `repr` leaves them out, since they can be secrets."""

    def __init__(self, constructor: str, arguments: Mapping[str, object]) -> None:
        self._constructor = constructor
        self._arguments = dict(arguments)

    def __repr__(self) -> str:
        return f"{self._constructor}(...)"

    def _to_native(self) -> dict[str, Any]:
        """Files are read and paths made absolute here, so that a forked child gets the same."""
        native: dict[str, Any] = {"(constructor)": self._constructor}
        for name, value in self._arguments.items():
            try:
                native[name] = _path(value) if name in _PATHS else _to_native(value)
            except (OSError, ValueError) as why:
                raise config_error(name, self._constructor, str(why)) from None
        return native


class HttpOptions(Settings):
    """How to talk to a server. Times are seconds.

    Args:
        connect_timeout: The longest that connecting may take, with TLS: 10.
        read_timeout: The longest silence before or within a response: 15.
        headers: Headers for every request. They are treated as secrets.
        stream_headers: Headers for the stream alone.
        user_agent: The `User-Agent`: `flag-sdk/` and the version.
        proxy: An `http://` proxy to tunnel HTTPS through. Without one, `https_proxy` and the other
            usual environment variables decide.
        no_proxy: Whether to connect directly, whatever the environment says.
        root_certificates: Certificate authorities to trust as well, as PEM text or a `Path`.
        system_roots: Whether to trust the system's certificate authorities.
        client_certificate: A certificate chain and its key, each as PEM text or a `Path`.
        backoff: The first and the longest delay between attempts after a failure: 0.5 and 30.
    """

    def __init__(
        self,
        *,
        connect_timeout: float | None = None,
        read_timeout: float | None = None,
        headers: Mapping[str, str] | None = None,
        stream_headers: Mapping[str, str] | None = None,
        user_agent: str | None = None,
        proxy: str | None = None,
        no_proxy: bool = False,
        root_certificates: Content | None = None,
        system_roots: bool = True,
        client_certificate: tuple[Content, Content] | None = None,
        backoff: tuple[float, float] | None = None,
    ) -> None:
        super().__init__("HttpOptions", arguments_in(locals()))


class Redis(Settings):
    """Where Redis is. A URL alone does as well wherever this is taken.

    Args:
        url: `redis://`, `redis+sentinel://` or `redis+cluster://`, or `rediss` for TLS.
        root_certificates: Certificate authorities to trust in place of the system's, as PEM text
            or a `Path`.
        client_certificate: A certificate chain and its key, each as PEM text or a `Path`.
    """

    def __init__(
        self,
        url: str,
        *,
        root_certificates: Content | None = None,
        client_certificate: tuple[Content, Content] | None = None,
    ) -> None:
        super().__init__("Redis", arguments_in(locals()))


class RedisStore(Settings):
    """Keeps sticky assignments in Redis, where Rust services and GrowthBook's SDKs find them too.

    Args:
        redis: A URL, or a `Redis`.
        key_prefix: Text to put in front of every key.
        expiry: The seconds after which Redis deletes the assignments of a user who is not seen.
    """

    def __init__(
        self, redis: str | Redis, *, key_prefix: str = "", expiry: float | None = None
    ) -> None:
        super().__init__("RedisStore", arguments_in(locals()))


class Ingestor(Settings):
    """Sends exposures and logged events to GrowthBook's ingestor, in batches. Times are seconds.

    Args:
        client_key: The client key of an SDK connection.
        url: The ingestor. That of the other region is `https://eu-west-1.gb-ingest.com`.
        allow: The attributes to send, besides those that identify the user.
        with_usage: Whether to send evaluations too.
        pace: The least time between requests: 1.
        linger: How long a record waits for its batch to fill: 1.
        capacity: The most records that wait: 50,000.
        flush_timeout: How long `flush` and `close` wait for the queue to drain: 5.
        http: Timeouts, headers, certificates and the proxy.
    """

    def __init__(
        self,
        client_key: str,
        *,
        url: str = "https://us-east-1.gb-ingest.com",
        allow: Sequence[str] = (),
        with_usage: bool = False,
        pace: float | None = None,
        linger: float | None = None,
        capacity: int | None = None,
        flush_timeout: float | None = None,
        http: HttpOptions | None = None,
    ) -> None:
        super().__init__("Ingestor", arguments_in(locals()))


def arguments_in(local_variables: Mapping[str, object]) -> dict[str, object]:
    """The arguments among the `locals()` at the start of a constructor."""
    others = ("self", "__class__")
    return {name: value for name, value in local_variables.items() if name not in others}


def _path(value: object) -> bytes | None:
    if value is None:
        return None
    if not isinstance(value, str | os.PathLike) or value == "":
        raise ValueError("it must be a path")
    return os.fsencode(Path(value).absolute())


def _to_native(value: object) -> object:
    if isinstance(value, Settings):
        return value._to_native()
    if isinstance(value, os.PathLike):
        return Path(value).read_bytes()
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    if isinstance(value, list | tuple | set | frozenset):
        return [_to_native(item) for item in value]
    if isinstance(value, Mapping):
        return dict(value)
    return value
