"""Where flags come from."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypedDict

from ._settings import Content, HttpOptions, Redis, Settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


class _AnyOptions(TypedDict, total=False):
    fallback: Content | None
    strict_types: bool
    default_hash_version: Literal[1, 2]
    literal_sentry_rollouts: bool
    decryption_key: str | None
    max_bytes: int | None


class _NamedOptions(_AnyOptions, total=False):
    name: str | None
    publish_to: tuple[str | Redis, str] | None


class _VendorOptions(_NamedOptions, total=False):
    mode: Literal["auto", "poll", "stream"]
    interval: float | None
    stream_url: str | None
    idle_timeout: float | None
    adopt_older_after: float | None
    restart_when_ended: tuple[float, float] | None
    http: HttpOptions | None


class Source(Settings):
    """Where a `Client` gets flags. Make one with a static method, such as `Source.growthbook`.

    Its settings are checked when the client is built. Times are seconds, and None is the default.

    Every source takes these options:
        strict_types: Whether to compare types as GrowthBook's Python SDK does, with no conversions.
        fallback: A document, or the `Path` of one, to serve until the first live answer.
        decryption_key: The key for encrypted GrowthBook payloads.
        default_hash_version: That of GrowthBook rules and experiments that state none: 1.
        literal_sentry_rollouts: Whether to read Sentry's rollouts as its protocol's text has them.
        max_bytes: The largest document to accept: 64 MiB.

    All but `Source.redis` take these:
        name: The source's name in its status and in the log.
        publish_to: A Redis or its URL, and a name under which `Source.redis` finds these flags.

    The four vendors take these:
        mode: "auto" streams where it can, and polls while the stream is down. The others are
            "poll" and "stream".
        interval: The time between polls.
        http: Timeouts, headers, certificates and the proxy.
        stream_url: A separate host for the stream.
        idle_timeout: The silence after which a stream counts as dead: 90.
        adopt_older_after: How long the source must keep to an older version to be believed: 600.
        restart_when_ended: The first and the longest delay before a source that has failed for
            good, as after FeatureHub's 404, is started again.
    """

    @staticmethod
    def growthbook(
        client_key: str,
        *,
        url: str | None = None,
        remote_evaluation: bool = False,
        **options: Unpack[_VendorOptions],
    ) -> Source:
        """GrowthBook's CDN or the host at `url`, with the client key of an SDK connection.

        With `remote_evaluation` GrowthBook's proxy evaluates, so get users with `Client.for_user`.
        """
        own = {"client_key": client_key, "url": url, "remote_evaluation": remote_evaluation}
        return Source("Source.growthbook", {**own, **options})

    @staticmethod
    def featurehub(
        edge_url: str,
        api_key: str,
        *,
        additional_keys: Sequence[str] = (),
        **options: Unpack[_VendorOptions],
    ) -> Source:
        """A FeatureHub Edge server. Of several keys, the earlier one wins a feature.

        For a key without a `*` the server evaluates, so get users with `Client.for_user`.
        """
        own = {"edge_url": edge_url, "api_key": api_key, "additional_keys": additional_keys}
        return Source("Source.featurehub", {**own, **options})

    @staticmethod
    def sentry(dsn: str, **options: Unpack[_VendorOptions]) -> Source:
        """The Sentry project that a DSN names."""
        return Source("Source.sentry", {"dsn": dsn, **options})

    @staticmethod
    def feat(api_key: str, *, url: str | None = None, **options: Unpack[_VendorOptions]) -> Source:
        """The data service of feat, or the host at `url`, with a server key."""
        return Source("Source.feat", {"api_key": api_key, "url": url, **options})

    @staticmethod
    def file(
        path: str | os.PathLike[str],
        *,
        interval: float | None = None,
        **options: Unpack[_NamedOptions],
    ) -> Source:
        """A file of any format. It is checked for changes every `interval`, which is 1 second."""
        return Source("Source.file", {"path": path, "interval": interval, **options})

    @staticmethod
    def bytes(document: Content, **options: Unpack[_NamedOptions]) -> Source:
        """A document of any format that never changes."""
        return Source("Source.bytes", {"document": document, **options})

    @staticmethod
    def redis(
        redis: str | Redis,
        name: str,
        *,
        adopt_older_after: float | None = None,
        **options: Unpack[_AnyOptions],
    ) -> Source:
        """The flags that another client, in Python or Rust, publishes to Redis under `name`."""
        own = {"redis": redis, "name": name, "adopt_older_after": adopt_older_after}
        return Source("Source.redis", {**own, **options})
