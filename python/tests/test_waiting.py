"""Calls that wait let other threads, tasks, greenlets and Ctrl-C through."""

import asyncio
import os
import signal
import threading

import pytest
from support import PATIENCE, number, run_program, source_of, with_flags
from vendor import SECRET, Vendor, experiment

from flag_sdk import Client, Error, Ingestor, RedisStore


def test_another_thread_runs_during_a_wait_and_can_end_it(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    client = Client(source_of("feat", vendor.url))

    def close_once_asked() -> None:
        vendor.until(lambda: vendor.headers)
        client.close()

    closer = threading.Thread(target=close_once_asked)
    closer.start()
    with pytest.raises(Error) as caught:
        client.wait_ready(float("inf"))
    assert caught.value.kind == "closed"
    closer.join()


@pytest.mark.parametrize("call", ["wait_ready", "refresh", "for_user", "flush", "close"])
def test_ctrl_c_ends_a_wait(call: str, vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    assert run_program("waiting.interrupted", vendor.url, call).stdout == "interrupted\n"


def test_an_applications_own_time_limit_ends_for_user(vendor: Vendor) -> None:
    def give_up(*arguments: object) -> None:
        raise TimeoutError

    vendor.change(is_silent=True)
    earlier = signal.signal(signal.SIGALRM, give_up)
    with Client(source_of("growthbook", vendor.url, remote_evaluation=True)) as client:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(TimeoutError):
            client.for_user("ada")
    signal.signal(signal.SIGALRM, earlier)


@pytest.mark.parametrize("library", ["gevent", "eventlet"])
def test_greenlets_run_during_a_wait(library: str, vendor: Vendor) -> None:
    result = run_program("greenlets.wait_for_a_listener", vendor.url, library)
    assert result.stdout == "2\n"
    assert "Traceback" not in result.stderr


def test_the_event_loop_runs_during_a_wait(vendor: Vendor) -> None:
    async def main() -> None:
        vendor.change(is_silent=True)
        source = source_of("feat", vendor.url, interval=3600)
        async with Client(source, deliver=Ingestor(SECRET, url=vendor.url)) as client:
            with pytest.raises(Error, match="no flags"):
                await client.wait_ready_async(0.01)
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(client.wait_ready_async(3600), 0.01)
            asyncio.get_running_loop().call_soon(lambda: vendor.change(is_silent=False))
            await client.wait_ready_async(PATIENCE)

            vendor.set(2)
            await client.refresh_async()
            assert number(client) == 2
            vendor.set(3)
            await client.refresh_if_older_than_async(0)
            assert number(client) == 3
            client.user("ada").log_event("Purchase")
            await client.flush_async()
            assert vendor.event_names() == ["Purchase"]
        assert client.status().state == "stopped"

    asyncio.run(main())


def test_many_users_load_at_once_in_two_loops_with_few_descriptors(redis_url: str) -> None:
    store, most_descriptors = RedisStore(redis_url), []
    client = with_flags({"colour": experiment()}, sticky_store=store, sticky_timeout=PATIENCE)
    before = len(os.listdir("/dev/fd"))

    async def load(name: str) -> bool:
        user = await client.for_user_async(name)
        most_descriptors.append(len(os.listdir("/dev/fd")))
        return (user.context, user.sticky_error) == ({"targetingKey": name}, None)

    async def main() -> bool:
        return all(await asyncio.gather(*(load(f"user-{number}") for number in range(2000))))

    results = []
    other = threading.Thread(target=lambda: results.append(asyncio.run(main())))
    other.start()
    results.append(asyncio.run(main()))
    other.join()
    client.close()
    assert results == [True, True]
    assert max(most_descriptors) < before + 20
