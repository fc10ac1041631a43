"""Exposures, logged events and sticky bucketing."""

import contextvars
import decimal
import json
import threading
from pathlib import Path

import pytest
import redis
from support import free_port, until, with_flags
from vendor import SECRET, Vendor, experiment

from flag_sdk import Client, Error, Exposure, Ingestor, RedisStore, Source

COLOURS = {"colour": experiment((0, 1))}


@pytest.mark.parametrize("read", ["is_on", "is_off", "get", "details"])
def test_each_read_reports_a_new_exposure_once_before_it_returns(read: str) -> None:
    request, seen = contextvars.ContextVar("request"), []
    client = with_flags(COLOURS, on_exposure=lambda it: seen.append((it, request.get())))
    request.set("this one")
    for _ in range(2):
        getattr(client.user({"id": "ada", "plan": "pro"}), read)("colour")
        [(exposure, its_request)] = seen
    assert (exposure.experiment_key, exposure.variation_key) == ("colours", "treatment")
    assert (exposure.value, exposure.hash_value, its_request) == ("green", "ada", "this one")
    assert exposure.context == {"id": "ada", "plan": "pro"}


def test_without_a_memory_every_exposure_is_reported() -> None:
    seen = []
    user = with_flags(COLOURS, on_exposure=seen.append, exposure_memory=0).user("ada")
    assert [user.get("colour", ""), user.get("colour", ""), len(seen)] == ["green", "green", 2]


def test_each_exposure_goes_to_its_own_client_on_its_own_thread() -> None:
    seen = []

    def serve(name: str) -> None:
        def track(exposure: Exposure) -> None:
            seen.append((name, threading.current_thread().name, exposure.hash_value[0]))

        client = with_flags(COLOURS, on_exposure=track)
        for number in range(2000):
            client.user(f"{name}{number}").is_on("colour")

    threads = [threading.Thread(target=serve, args=(name,), name=name) for name in "abcd"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(seen) == [(name,) * 3 for name in "abcd" for _ in range(2000)]


def test_the_ingestor_gets_exposures_events_and_only_allowed_attributes(vendor: Vendor) -> None:
    ingestor = Ingestor(SECRET, url=vendor.url, allow=["plan"], with_usage=True, linger=3600)
    with with_flags(COLOURS, deliver=ingestor) as client:
        user = client.user({"id": "ada", "plan": "pro", "email": "ada@example.com"})
        user.get("colour", "")
        user.log_event("Purchase", {"total": decimal.Decimal("9.5"), "odd": object()})
        client.flush()
        assert vendor.event_names() == ["Experiment Viewed", "Feature Evaluated", "Purchase"]
    purchase = vendor.events[1]
    assert purchase["properties"] == {"total": 9.5}
    assert (purchase["attributes"]["id"], purchase["attributes"]["plan"]) == ("ada", "pro")
    assert "example.com" not in json.dumps(vendor.events)


def test_what_is_not_delivered_is_said_and_counted(
    vendor: Vendor, caplog: pytest.LogCaptureFixture
) -> None:
    vendor.change(status=503)
    with with_flags({}, deliver=Ingestor(SECRET, url=vendor.url, flush_timeout=0.05)) as client:
        client.user("ada").log_event("Purchase")
        with pytest.raises(Error, match="not delivered"):
            client.flush()
    assert client.status().dropped["events"]["closed"] == 1
    assert "closed before all was saved and delivered" in caplog.text


def test_an_event_with_nowhere_to_go_is_warned_of(caplog: pytest.LogCaptureFixture) -> None:
    user = with_flags({}).user("ada")
    user.log_event("Purchase")
    user.log_event("Purchase")
    [warning] = caplog.messages
    assert "`deliver`" in warning


def test_a_user_stays_in_a_variation_in_memory(tmp_path: Path) -> None:
    file = tmp_path / "flags.json"
    file.write_text(json.dumps(COLOURS))
    with Client(Source.file(file), sticky_bucketing=True) as client:
        assert client.for_user("ada").get("colour", "") == "green"
        file.write_text(json.dumps({"colour": experiment((1, 0))}))
        client.refresh()
        assert [client.for_user(name).get("colour") for name in ("ada", "bob")] == ["green", "blue"]
        assert client.for_user("ada").explain("colour").decided_by == "sticky_assignment"


def test_assignments_in_redis_are_those_of_growthbooks_sdks(redis_url: str) -> None:
    store = RedisStore(redis_url, key_prefix="shop:", expiry=100)
    with with_flags(COLOURS, sticky_store=store, sticky_timeout=30) as client:
        assert client.for_user("ada").get("colour", "") == "green"
    with redis.Redis.from_url(redis_url) as database:
        assert json.loads(database.get("shop:id||ada"))["assignments"] == {
            "colours__0": "treatment"
        }
        assert 0 < database.ttl("shop:id||ada") <= 100
    changed = {"colour": experiment((1, 0))}
    with with_flags(changed, sticky_store=store, sticky_timeout=30) as client:
        user = client.for_user("ada")
        assert (user.get("colour", ""), user.sticky_error) == ("green", None)


def test_a_store_that_is_down_does_not_make_a_read_raise() -> None:
    with with_flags(COLOURS, sticky_store=RedisStore(f"redis://127.0.0.1:{free_port()}")) as client:
        user = client.for_user("ada")
        assert user.get("colour", "") == "green"
        assert "cannot load sticky assignments" in user.sticky_error


def test_records_after_the_close_are_warned_of(
    vendor: Vendor, caplog: pytest.LogCaptureFixture
) -> None:
    client = with_flags(COLOURS, deliver=Ingestor(SECRET, url=vendor.url))
    client.close()
    until(lambda: "flag-sdk-log" not in [thread.name for thread in threading.enumerate()])
    client.user("ada").get("colour", "")
    until(lambda: "dropping exposures" in caplog.text)
    client.user("ada").log_event("Purchase")
    until(lambda: "dropping logged events" in caplog.text)
    assert {record.threadName for record in caplog.records} == {"flag-sdk-log"}
