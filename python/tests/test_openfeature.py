"""The provider, through OpenFeature's own API."""

import asyncio
import datetime
import queue
from collections.abc import Iterator

import pytest
from openfeature import api
from openfeature.client import OpenFeatureClient
from openfeature.evaluation_context import EvaluationContext
from openfeature.event import ProviderEvent
from openfeature.exception import ProviderNotReadyError
from openfeature.provider import ProviderStatus
from openfeature.track import TrackingEventDetails
from support import PATIENCE, until, with_flags
from vendor import SECRET, Vendor, experiment

from flag_sdk import Client, Ingestor, RedisStore, TestFlags
from flag_sdk.openfeature import Provider

VALUES = {"boolean": True, "string": "a", "integer": 2, "float": 0.5, "object": {"a": [1]}}
DEFAULTS = {"boolean": False, "string": "", "integer": 0, "float": 0.0, "object": {}}
ADA = EvaluationContext("ada")


@pytest.fixture(autouse=True)
def _no_provider_left_over() -> Iterator[None]:
    yield
    api.shutdown()


def through(client: Client) -> OpenFeatureClient:
    api.set_provider_and_wait(Provider(client))
    return api.get_client()


@pytest.mark.parametrize("wanted", VALUES)
def test_each_type_and_each_mismatch(wanted: str) -> None:
    theirs, default = through(TestFlags(VALUES).client()), DEFAULTS[wanted]
    for key, value in VALUES.items():
        fits = key == wanted or (key, wanted) == ("integer", "float")
        for details in (
            getattr(theirs, f"get_{wanted}_details")(key, default),
            asyncio.run(getattr(theirs, f"get_{wanted}_details_async")(key, default)),
        ):
            code = details.error_code and details.error_code.value
            expected = (value, "STATIC", None) if fits else (default, "ERROR", "TYPE_MISMATCH")
            assert (details.value, details.reason, code) == expected, key


def test_a_missing_flag_is_an_error_and_one_with_no_value_is_not() -> None:
    theirs = through(TestFlags({"empty": None, "list": [1]}).client())
    assert theirs.get_integer_details("missing", 3).error_code.value == "FLAG_NOT_FOUND"
    empty = theirs.get_integer_details("empty", 3)
    assert (empty.value, empty.error_code, empty.variant) == (3, None, None)
    assert theirs.get_object_value("list", []) == [1]


def test_the_context_and_the_result_carry_over() -> None:
    flags, seen = TestFlags(), []
    flags.set_where("new", "joined", "2026-03-01T00:00:00.000Z", True)
    joined = datetime.datetime(2026, 3, 1, tzinfo=datetime.timezone.utc)
    context = EvaluationContext(attributes={"joined": joined})
    assert through(flags.client()).get_boolean_value("new", False, context)

    theirs = through(with_flags({"colour": experiment((0, 1))}, on_exposure=seen.append))
    details = theirs.get_string_details("colour", "", ADA)
    assert (details.value, details.variant, details.reason) == ("green", "treatment", "SPLIT")
    assert details.flag_metadata == {
        "reason": "SPLIT",
        "ruleId": "the-rule",
        "experiment": "colours",
    }
    assert [exposure.hash_value for exposure in seen] == ["ada"]


def test_assignments_stick_and_a_shutdown_delivers(vendor: Vendor, redis_url: str) -> None:
    sticky = {"sticky_store": RedisStore(redis_url), "sticky_timeout": PATIENCE}
    ingestor = Ingestor(SECRET, url=vendor.url, linger=3600)
    theirs = through(with_flags({"colour": experiment((0, 1))}, deliver=ingestor, **sticky))
    assert theirs.get_string_value("colour", "", ADA) == "green"
    theirs.track("Purchase", ADA, TrackingEventDetails(9.5, {"currency": "EUR"}))
    api.shutdown()
    assert vendor.event_names() == ["Experiment Viewed", "Purchase"]
    assert vendor.events[1]["properties"] == {"currency": "EUR", "value": 9.5}

    theirs = through(with_flags({"colour": experiment((1, 0))}, **sticky))
    assert asyncio.run(theirs.get_string_value_async("colour", "", ADA)) == "green"


def test_a_late_start_a_change_and_an_outage_are_events() -> None:
    flags, changes = TestFlags({"a": 1}, ready=False), queue.Queue()
    with pytest.raises(ProviderNotReadyError):
        api.set_provider_and_wait(Provider(flags.client(), ready_timeout=0))
    theirs = api.get_client()
    theirs.add_handler(ProviderEvent.PROVIDER_CONFIGURATION_CHANGED, changes.put)
    assert theirs.get_integer_details("a", 0).error_code.value == "PROVIDER_NOT_READY"

    flags.set_ready()
    assert changes.get(timeout=PATIENCE).flags_changed == ["a"]
    until(lambda: theirs.get_provider_status() == ProviderStatus.READY)
    flags.set_stale()
    until(lambda: theirs.get_provider_status() == ProviderStatus.STALE)
    assert theirs.get_integer_value("a", 0) == 1


def test_a_start_during_an_outage_is_stale() -> None:
    flags = TestFlags({"a": 1})
    flags.set_stale()
    theirs = through(flags.client())
    until(lambda: theirs.get_provider_status() == ProviderStatus.STALE)
