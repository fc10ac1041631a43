"""Evaluates the feature flags of GrowthBook, FeatureHub, Sentry and feat, and keeps them fresh.

Start at `Client` and `Source`:

    client = Client(Source.growthbook("sdk-abc123"), cache_file="flags.cache")
    client.wait_ready(3)

    user = client.user({"id": "user-123", "plan": "pro"})
    if user.is_on("checkout-v2"):
        limit = user.get("max-items", 20)

`TestFlags` serves unit tests, and `flag_sdk.openfeature` has a provider for OpenFeature. The log
goes to the logger `flag_sdk`.
"""

from ._client import Client
from ._listeners import Subscription
from ._native import Error
from ._results import Details, Explained, Exposure, FlagEvent, Outcome, Status, Step
from ._settings import HttpOptions, Ingestor, Redis, RedisStore
from ._source import Source
from ._test_flags import TestFlags
from ._user import UserFlags

__all__ = [
    "Client",
    "Details",
    "Error",
    "Explained",
    "Exposure",
    "FlagEvent",
    "HttpOptions",
    "Ingestor",
    "Outcome",
    "Redis",
    "RedisStore",
    "Source",
    "Status",
    "Step",
    "Subscription",
    "TestFlags",
    "UserFlags",
]
