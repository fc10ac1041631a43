"""Prints a vendor's own answer for the flag `a` whenever that changes.

The arguments: the SDK, a URL, the key, and `poll` or `stream`.
"""

import asyncio
import json
import sys
import time
from collections.abc import Callable

import feat
from featurehub_sdk.featurehub_config import FeatureHubConfig
from growthbook import GrowthBook

Reader = Callable[[], object]


def growthbook_reader(url: str, key: str, streams: bool) -> Reader:
    client = GrowthBook(
        api_host=url, client_key=key, streaming=streams, attributes={"id": "u"}
    )
    client.load_features()

    def read() -> object:
        if not streams:
            client.load_features(force_refresh=True)
        return client.get_feature_value("a", None)

    return read


def featurehub_reader(url: str, key: str, streams: bool) -> Reader:
    config = FeatureHubConfig(url, [key])
    if not streams:
        config.use_polling_edge_service(1)
    asyncio.run(config.init())
    user = config.new_context().user_key("u")

    def read() -> object:
        feature = user.feature("a")
        return feature.get_number if feature.exists else None

    return read


def feat_reader(url: str, key: str, streams: bool) -> Reader:
    config = feat.ClientConfig(key, url, poll_in_background=False, streaming=streams)
    client = feat.Client(config)
    client.ready()

    def read() -> object:
        if not streams:
            client.refresh()
        return client.evaluate("a", None, feat.EvalContext(targeting_key="u")).value

    return read


READERS = {
    "growthbook": growthbook_reader,
    "featurehub": featurehub_reader,
    "feat": feat_reader,
}

sdk, url, key, mode = sys.argv[1:]
read, last = READERS[sdk](url, key, mode == "stream"), None
while True:
    value = read()
    if value != last:
        print(json.dumps(value), flush=True)
        last = value
    time.sleep(0.05)
