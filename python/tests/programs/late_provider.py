"""A program for `test_forks.py` that imports the provider only where it needs it."""

import importlib
import queue

from openfeature import api
from openfeature.event import ProviderEvent
from support import PATIENCE, in_child, succeeds

from flag_sdk import TestFlags


def set_in_the_child(imported_in: str) -> None:
    if imported_in == "parent":
        importlib.import_module("flag_sdk.openfeature")
    heard = queue.SimpleQueue()
    # It is called at once, for the provider that OpenFeature starts with.
    api.add_handler(ProviderEvent.PROVIDER_READY, heard.put)
    heard.get(timeout=PATIENCE)

    def child() -> None:
        from flag_sdk.openfeature import Provider

        api.set_provider_and_wait(Provider(TestFlags().client()))
        assert heard.get(timeout=PATIENCE).provider_name == "flag-sdk"

    assert succeeds(in_child(child))
