"""Callbacks that raise, are slow, or use the client."""

import asyncio
import logging
import queue
import threading
from collections.abc import Iterator

import pytest
from support import PATIENCE, number, source_of, until, with_flags
from vendor import Vendor, experiment

from flag_sdk import Client, Error, Exposure, FlagEvent, TestFlags


def test_listeners_hear_of_each_change_in_order_until_they_are_cancelled() -> None:
    flags, events, states, later = TestFlags(), queue.Queue(), queue.Queue(), queue.Queue()
    client = flags.client()
    client.subscribe_status(lambda status: states.put(status.state))
    with client.subscribe(events.put):
        flags.set("a", 1)
        flags.set("a", 2)
        flags.remove("a")
        got = [events.get(timeout=PATIENCE) for _ in range(3)]
    assert got == [FlagEvent("a", kind) for kind in ("added", "updated", "removed")]

    client.subscribe(later.put)
    flags.set("b", 1)
    flags.set_stale()
    client.close()
    assert later.get(timeout=PATIENCE).key == "b"
    assert [states.get(timeout=PATIENCE) for _ in range(2)] == ["stale", "stopped"]
    assert events.empty()


@pytest.mark.parametrize("exception", [ValueError, asyncio.CancelledError])
def test_an_exposure_callback_that_raises_is_logged(
    exception: type[BaseException], caplog: pytest.LogCaptureFixture
) -> None:
    def fail(exposure: Exposure) -> None:
        raise exception

    client = with_flags({"colour": experiment((0, 1))}, on_exposure=fail)
    assert client.user("ada").get("colour", "") == "green"
    [record] = caplog.records
    assert (record.name, record.exc_info[0]) == ("flag_sdk", exception)


def test_ctrl_c_in_an_exposure_callback_reaches_the_program() -> None:
    def interrupted(exposure: Exposure) -> None:
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        with_flags({"colour": experiment()}, on_exposure=interrupted).user("ada").is_on("colour")


@pytest.mark.parametrize("exception", [ValueError, SystemExit, asyncio.CancelledError])
def test_a_listener_that_raises_is_logged_and_goes_on(
    exception: type[BaseException], caplog: pytest.LogCaptureFixture
) -> None:
    def fail(event: FlagEvent) -> None:
        raise exception(event.key)

    flags = TestFlags()
    client = flags.client()
    client.subscribe(fail)
    flags.set("a", 1)
    flags.set("b", 1)
    until(lambda: len(caplog.records) == 2)
    assert [str(record.exc_info[1]) for record in caplog.records] == ["a", "b"]


def test_an_exposure_callback_can_read_flags_and_close_the_client() -> None:
    seen = []

    def track(exposure: Exposure) -> None:
        seen.append(client.for_user("bob").get("colour", ""))
        client.close()

    client = with_flags({"colour": experiment((0, 1))}, on_exposure=track, sticky_bucketing=True)
    assert client.for_user("ada").get("colour", "") == "green"
    assert seen == ["green", "green"]


def test_a_listener_can_use_and_close_the_client(vendor: Vendor) -> None:
    done = queue.Queue()

    def listener(event: FlagEvent) -> None:
        client.refresh()
        client.subscribe(print).cancel()
        client.close()
        done.put((number(client), client.status().state))

    client = Client(source_of("feat", vendor.url))
    client.wait_ready(PATIENCE)
    client.subscribe(listener)
    vendor.set(2)
    assert done.get(timeout=PATIENCE) == (2, "stopped")


def test_callbacks_that_hang_hold_up_nobody_else(vendor: Vendor) -> None:
    entered, release, events = threading.Semaphore(0), threading.Event(), queue.Queue()

    def hang(anything: object) -> None:
        entered.release()
        release.wait()

    client = Client(source_of("growthbook", vendor.url), on_exposure=hang)
    client.wait_ready(PATIENCE)
    client.subscribe(hang)
    client.subscribe(events.put, "a")
    reader = threading.Thread(target=client.user("ada").is_on, args=("colour",))
    reader.start()
    for value in (2, 3):
        vendor.set(value)
        assert events.get(timeout=PATIENCE).key == "a"
        assert number(client) == value
    assert entered.acquire(timeout=PATIENCE)
    assert entered.acquire(timeout=PATIENCE)
    client.close()
    release.set()
    reader.join()


def test_a_log_handler_can_use_the_client(vendor: Vendor) -> None:
    states = queue.Queue()

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            client.flush()
            states.put(client.status().state)

    client, handler = Client(source_of("feat", vendor.url)), Handler(logging.WARNING)
    client.wait_ready(PATIENCE)
    logging.getLogger("flag_sdk").addHandler(handler)
    try:
        vendor.change(status=500)
        assert states.get(timeout=PATIENCE) == "stale"
    finally:
        logging.getLogger("flag_sdk").removeHandler(handler)
        client.close()


@pytest.fixture
def broken_log(request: pytest.FixtureRequest) -> Iterator[list[str]]:
    """The messages that reach a handler which raises the test's parameter."""
    messages = []

    class Broken(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())
            raise request.param

    handler = Broken()
    logging.getLogger("flag_sdk").addHandler(handler)
    yield messages
    logging.getLogger("flag_sdk").removeHandler(handler)


@pytest.mark.parametrize("broken_log", [OSError], indirect=True)
def test_a_log_handler_that_raises_breaks_no_read(broken_log: list[str]) -> None:
    client = with_flags({"colour": experiment((0, 1))}, on_exposure=lambda exposure: 1 / 0)
    user = client.user({"id": "ada", "unusable": object()})
    assert user.get("colour", "") == "green"
    user.log_event("Purchase")
    assert len(broken_log) == 3


@pytest.mark.parametrize("broken_log", [OSError, SystemExit], indirect=True)
def test_a_log_handler_that_raises_ends_no_listener(broken_log: list[str]) -> None:
    flags = TestFlags()
    client = flags.client()
    client.subscribe(lambda event: 1 / 0)
    flags.set("a", 1)
    flags.set("b", 1)
    until(lambda: len(broken_log) == 2)


def test_an_async_listener_is_refused() -> None:
    async def listener(event: FlagEvent) -> None:
        pass

    with pytest.raises(Error, match="`callback`"):
        TestFlags().client().subscribe(listener)
