"""Programs for `test_leaks.py`."""

import gc
import os
import threading
import uuid
from collections.abc import Callable

from support import PATIENCE, source_of, streaming, until, with_flags
from vendor import experiment

from flag_sdk import Client, Ingestor, TestFlags


def print_growth(work: Callable[[int], object], warm_up: int, times: int) -> None:
    """In kilobytes of resident memory."""

    def resident() -> int:
        gc.collect()
        with open("/proc/self/statm") as figures:
            return int(figures.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024

    for number in range(warm_up):
        work(number)
    before = resident()
    for number in range(warm_up, warm_up + times):
        work(number)
    print(resident() - before)


def many_users() -> None:
    flags = {"colour": experiment(), "search": {"defaultValue": {"ranker": "bm25"}}}
    client = with_flags(flags, on_exposure=lambda exposure: None)

    def serve(number: int) -> None:
        user = client.user({"id": f"user-{number}", "teams": ["a", "b"]})
        user.get("colour", "")
        user.get("search", {})
        if number % 10 == 0:
            user = client.for_user({"id": uuid.UUID(int=number)})
            user.details("colour", "")
            user.explain("colour")
            user.all_flags()

    print_growth(serve, 100_000, 2_000_000)


def many_updates(url: str) -> None:
    client, changes = Client(source_of("growthbook", url, interval=3600)), threading.Semaphore(0)
    client.wait_ready(PATIENCE)
    client.subscribe(lambda event: changes.release(), "a")

    def update(number: int) -> None:
        client.refresh()
        assert changes.acquire(timeout=PATIENCE)
        client.user("ada").all_flags()
        client.status()
        client.subscribe_status(print).cancel()

    print_growth(update, 1000, 5000)


def many_clients() -> None:
    def build(number: int) -> None:
        with TestFlags({"a": 1}).client(on_exposure=print, sticky_bucketing=True) as client:
            client.subscribe(print)

    print_growth(build, 300, 1000)


class Service:
    """It is in a cycle with its client, through each of the callbacks."""

    def __init__(self, url: str, folder: str) -> None:
        self.client = Client(
            streaming(url),
            TestFlags(),
            cache_file=f"{folder}/cache",
            on_exposure=self.hear,
            deliver=Ingestor("key", url=url),
        )
        self.client.subscribe(self.hear)
        self.client.subscribe_status(self.hear)
        self.user = self.client.user("ada")

    def hear(self, anything: object) -> None:
        self.heard = anything


def threads_and_descriptors() -> tuple[int, int]:
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd"))


def dropped(url: str, folder: str) -> None:
    before = threads_and_descriptors()
    services = [Service(url, folder) for _ in range(5)]
    for service in services:
        service.client.wait_ready(PATIENCE)
        service.client.user("bob").get("colour", "")
    assert all(now > then for now, then in zip(threads_and_descriptors(), before, strict=True))
    del services, service

    def is_all_gone() -> bool:
        gc.collect()
        return threads_and_descriptors() == before

    until(is_all_gone)


def dropped_without_a_cycle(url: str) -> None:
    gc.disable()
    before = threads_and_descriptors()
    client = Client(streaming(url), on_exposure=print)
    client.wait_ready(PATIENCE)
    client.subscribe(print)
    client.user({"id": uuid.uuid4(), "odd": object()})
    del client
    until(lambda: threads_and_descriptors() == before)


def closed(url: str, folder: str) -> None:
    threads, descriptors = threads_and_descriptors()
    service = Service(url, folder)
    service.client.wait_ready(PATIENCE)
    service.client.close()
    # The runtime's epoll and eventfd go when the client is dropped.
    until(lambda: threads_and_descriptors() == (threads, descriptors + 2))
