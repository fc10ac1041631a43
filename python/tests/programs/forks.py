"""Programs for `test_forks.py`."""

import ctypes
import gc
import importlib
import json
import logging
import multiprocessing
import os
import queue
import resource
import sys
import tempfile
import threading
import time
import types
from pathlib import Path

from openfeature import api
from openfeature.event import ProviderEvent, ProviderEventDetails
from support import (
    PATIENCE,
    in_child,
    number,
    set_value,
    source_of,
    streaming,
    succeeds,
    until,
    with_flags,
)
from vendor import VENDORS, document, experiment

from flag_sdk import Client, Error, FlagEvent, Ingestor, RedisStore, Source, TestFlags
from flag_sdk.openfeature import Provider

# It keeps the GIL, and runs none of Python's hooks.
FORK_IN_C = ctypes.PyDLL(None).fork


def busy_parent(url: str, folder: str) -> None:
    """Each poll brings a new version, over a new connection to a name that must be looked up."""
    logging.basicConfig(level=logging.DEBUG, filename=f"{folder}/log")
    url = url.replace("127.0.0.1", "localhost")
    sources = [source_of(vendor, url, interval=0.01) for vendor in VENDORS]
    ingestor = Ingestor("key", url=url, pace=0, linger=0)
    client = Client(sources, cache_file=f"{folder}/cache", deliver=ingestor, sticky_bucketing=True)
    client.wait_ready(PATIENCE)
    changed = threading.Event()
    client.subscribe(lambda event: logging.info("%s", client.status()))
    is_over = threading.Event()

    def keep_reading() -> None:
        while not is_over.wait(0.001):
            user = client.for_user(os.urandom(8).hex())
            user.get("colour", "")
            user.all_flags()

    def recover(parents_value: int) -> None:
        at_first = number(client)
        assert at_first >= parents_value
        assert all(status.has_flags for status in client.statuses())
        client.subscribe(lambda event: changed.set(), "a")
        assert changed.wait(PATIENCE)
        until(lambda: number(client) > at_first)
        until(lambda: client.status().state == "ready")
        assert client.for_user("ada").get("colour", "") in ("blue", "green")
        client.close()

    reader = threading.Thread(target=keep_reading)
    reader.start()
    recovered = 0
    for _ in range(100):
        children = []
        for _ in range(5):
            value = number(client)
            children.append(in_child(lambda value=value: recover(value)))
        recovered += sum(succeeds(child) for child in children)
    is_over.set()
    reader.join()
    print(recovered)


def with_a_failing_source(url: str, vendor: str) -> None:
    client = Client(source_of(vendor, url))
    client.wait_ready(PATIENCE)
    set_value(url, 2)
    until(lambda: number(client) == 2)
    # The server now lags, if its vendor has versions, or else is down.
    set_value(url, 1 if vendor != "sentry" else -1)
    until(lambda: client.status().state == "stale")

    def check() -> None:
        assert (number(client), client.status().state) == (2, "stale")
        client.wait_ready(0)
        until(lambda: client.status().fault)
        assert number(client) == 2

    def check_with_a_grandchild() -> None:
        check()
        assert succeeds(in_child(check))

    assert succeeds(in_child(check_with_a_grandchild))


def beside_a_stream(url: str, how: str) -> None:
    """The child gets a change, and ends. The parent's stream then still brings the next."""
    client, events = Client(streaming(url)), queue.SimpleQueue()
    client.wait_ready(PATIENCE)
    client.subscribe(lambda event: events.put(os.getpid()), "a")

    def child() -> None:
        assert number(client) == 1
        set_value(url, 2)
        assert events.get(timeout=PATIENCE) == os.getpid()
        assert number(client) == 2
        client.close()
        gc.collect()

    assert succeeds(in_child(child, FORK_IN_C if how == "c" else None))
    set_value(url, 3)
    until(lambda: number(client) == 3)
    assert client.status().last_error is None


def with_queued_records(url: str) -> None:
    client = with_flags({"colour": experiment()}, deliver=Ingestor("key", url=url, linger=3600))
    parents_user = client.user("ada")
    colour = parents_user.get("colour", "")
    parents_user.log_event("in the parent")
    if os.fork() == 0:
        assert parents_user.get("colour", "") == colour
        parents_user.log_event("in the child")
        client.user("bob").get("colour", "")
        # The child ends in the usual way, with all of the parent's objects to drop.
        return
    assert succeeds(-1)


def log_event(url: str, client: Client | None) -> None:
    client = client or with_flags({}, deliver=Ingestor("key", url=url, linger=3600))
    client.user("ada").log_event("in the child")


def with_multiprocessing(url: str, method: str) -> None:
    client = with_flags({}, deliver=Ingestor("key", url=url, linger=3600))
    client.user("ada").log_event("in the parent")
    arguments = (url, client if method == "fork" else None)
    process = multiprocessing.get_context(method).Process(target=log_event, args=arguments)
    process.start()
    process.join()
    assert process.exitcode == 0


def with_redis(url: str, redis_url: str) -> None:
    writer = Client(source_of("growthbook", url, publish_to=(redis_url, "shop")))
    store = RedisStore(redis_url)
    reader = Client(Source.redis(redis_url, "shop"), sticky_store=store, sticky_timeout=PATIENCE)
    until(lambda: number(reader) == 1)
    reader.for_user("ada").get("colour", "")
    reader.flush()

    def use_redis(value: int) -> None:
        set_value(url, value)
        until(lambda: (number(reader), reader.status().state) == (value, "ready"))
        assert reader.for_user("ada").explain("colour").decided_by == "sticky_assignment"

    assert succeeds(in_child(lambda: use_redis(2)))
    use_redis(3)
    writer.close()


def after_close_and_chdir(url: str, folder: str) -> None:
    os.chdir(folder)
    local, closed = Client(Source.file("flags.json")), Client(source_of("feat", url))
    closed.wait_ready(PATIENCE)
    closed.close()
    os.chdir("/")
    rollout = local.user().all_flags()

    def check() -> None:
        assert (local.status().state, local.user().all_flags()) == ("ready", rollout)
        assert number(closed) == 1
        until(lambda: closed.status().state == "stopped")

    assert succeeds(in_child(check))


def with_no_descriptors_left(url: str) -> None:
    client = Client(source_of("feat", url))
    client.wait_ready(PATIENCE)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)

    def check() -> None:
        assert (number(client), client.for_user("ada").get("a", 0)) == (1, 1)
        try:
            client.status()
        except Error:
            print("not running", flush=True)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        set_value(url, 2)
        until(lambda: number(client) == 2)

    resource.setrlimit(resource.RLIMIT_NOFILE, (3, limits[1]))
    child = in_child(check)
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert succeeds(child)


def while_our_threads_hold_a_lock(url: str, holder: str) -> None:
    """The lock stands for that of a buffered stderr."""
    lock, is_held = threading.Lock(), threading.Event()

    def hold(anything: object) -> None:
        with lock:
            is_held.set()
            time.sleep(0.05)

    client = Client(source_of("feat", url))
    client.wait_ready(PATIENCE)
    if holder == "log":
        logging.getLogger("flag_sdk").addFilter(hold)
    else:
        client.subscribe_status(hold)
    set_value(url, -1)
    assert is_held.wait(PATIENCE)
    assert succeeds(in_child(lambda: os._exit(lock.locked())))


def with_a_listener_that_is_behind() -> None:
    flags, heard, parent = TestFlags({"kept": 1, "gone": 1}), queue.SimpleQueue(), os.getpid()
    entered, client = threading.Semaphore(0), flags.client()

    def listener(event: FlagEvent) -> None:
        if os.getpid() == parent:
            entered.release()
            time.sleep(3600)
        heard.put((event.key, event.kind))

    def catch_up() -> None:
        events = {heard.get(timeout=PATIENCE) for _ in range(2)}
        assert events == {("kept", "updated"), ("gone", "removed")}

    client.subscribe(listener)
    # This one is up to date, so it hears nothing in the child.
    client.subscribe(heard.put, "another")
    flags.set("kept", 2)
    flags.remove("gone")
    assert entered.acquire(timeout=PATIENCE)
    assert succeeds(in_child(catch_up))


def that_closes_every_descriptor(url: str) -> None:
    """A daemon does that, and so does the scheduler of `celery worker --beat`."""
    client, changed = Client(source_of("feat", url)), threading.Event()
    client.wait_ready(PATIENCE)
    client.subscribe(lambda event: changed.set())

    def daemon() -> None:
        os.closerange(3, 1000)
        files = [tempfile.mkstemp() for _ in range(30)]
        set_value(url, 2)
        assert changed.wait(PATIENCE)
        client.close()
        gc.collect()
        for descriptor, path in files:
            assert os.path.samestat(os.fstat(descriptor), os.stat(path))
            assert os.stat(path).st_size == 0
            os.unlink(path)

    assert succeeds(in_child(daemon))


def with_a_thread_in_multiprocessing(url: str) -> None:
    client = with_flags({}, deliver=Ingestor("key", url=url, linger=3600))

    def work() -> None:
        threading.main_thread().join()
        client.user("ada").log_event(client.status().state)

    process = multiprocessing.get_context("fork").Process(
        target=lambda: threading.Thread(target=work).start()
    )
    process.start()
    process.join()


def with_a_file_that_changes_meanwhile(folder: str) -> None:
    """The child reads the file before its listeners can subscribe."""
    file, heard = Path(folder, "flags.json"), queue.SimpleQueue()
    file.write_text(json.dumps(document("growthbook", 1)))
    client = Client(Source.file(file, interval=3600))
    client.refresh()
    client.subscribe(lambda event: heard.put((event.key, event.kind)))
    client.subscribe_status(lambda status: heard.put(status.state))

    def child() -> None:
        file.write_text(json.dumps(document("growthbook", 2)))
        events = {heard.get(timeout=PATIENCE) for _ in range(3)}
        assert events == {("a", "updated"), ("checkout-v2", "updated"), "ready"}

    assert succeeds(in_child(child))


def beside_a_listener_with_a_backlog() -> None:
    flags = TestFlags({f"flag-{number}": 1 for number in range(3000)}, ready=False)
    client, lock, entered = flags.client(), threading.Lock(), threading.Event()

    def listener(event: FlagEvent) -> None:
        with lock:
            entered.set()
            time.sleep(0.002)

    client.subscribe(listener)
    flags.set_ready()
    for _ in range(20):
        entered.clear()
        assert entered.wait(PATIENCE)
        assert succeeds(in_child(lambda: os._exit(lock.locked())))


def from_a_listener() -> None:
    flags, parent, results = TestFlags(), os.getpid(), queue.SimpleQueue()
    client, heard = flags.client(), queue.SimpleQueue()

    def job() -> None:
        client.subscribe(heard.put)
        flags.set("a", 2)
        heard.get(timeout=PATIENCE)
        client.close()
        until(lambda: threading.active_count() == 1)

    def listener(event: FlagEvent) -> None:
        if os.getpid() != parent:
            os._exit(1)
        results.put(succeeds(in_child(job)))

    client.subscribe(listener)
    flags.set("a", 1)
    assert results.get(timeout=PATIENCE)


def just_after_setting_a_provider() -> None:
    flags = TestFlags({"a": 1})
    provider = Provider(flags.client())
    api.set_provider_and_wait(provider)
    flags.set_stale()
    until(lambda: api.get_client().get_provider_status().value == "STALE")
    # This is what OpenFeature does when `initialize` returns just after the provider has spoken.
    provider.emit_provider_ready(ProviderEventDetails())
    assert succeeds(
        in_child(lambda: until(lambda: api.get_client().get_provider_status().value == "STALE"))
    )


def twice_beside_a_busy_listener() -> None:
    """The child's new threads get the ids of the parent's, which are gone."""
    flags, parent, entered = TestFlags(), os.getpid(), threading.Event()
    client, heard = flags.client(), queue.SimpleQueue()

    def listener(event: FlagEvent) -> None:
        if os.getpid() == parent:
            entered.set()
            time.sleep(3600)
        heard.put(event)

    def child() -> None:
        all_started, grandchildren = threading.Barrier(6), []

        def fork_again() -> None:
            all_started.wait()
            grandchildren.append(in_child(lambda: heard.get(timeout=PATIENCE)))

        threads = [threading.Thread(target=fork_again) for _ in range(all_started.parties)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert all(succeeds(grandchild) for grandchild in grandchildren)

    client.subscribe(listener)
    # The child's timer gets the id of the last thread, so that must be another one.
    client.subscribe(print, "another")
    flags.set("a", 1)
    assert entered.wait(PATIENCE)
    assert succeeds(in_child(child))


def after_a_handler_of_openfeatures_has_run() -> None:
    flags, heard = TestFlags(), queue.SimpleQueue()
    api.add_handler(ProviderEvent.PROVIDER_CONFIGURATION_CHANGED, heard.put)
    client = flags.client()
    api.set_provider_and_wait(Provider(client))

    def hear_of(key: str) -> None:
        client.status()
        flags.set(key, 1)
        until(lambda: heard.get(timeout=PATIENCE).flags_changed == [key])

    hear_of("in the parent")
    assert succeeds(in_child(lambda: hear_of("in the child")))


def with_a_client_that_a_late_thread_builds(url: str) -> None:
    def work() -> None:
        threading.main_thread().join()
        log_event(url, None)

    process = multiprocessing.get_context("fork").Process(
        target=lambda: threading.Thread(target=work).start()
    )
    process.start()
    process.join()


def that_crashes_beside_a_thread() -> None:
    """The thread ends only once the child has begun to print its traceback."""

    def crash() -> None:
        has_printed = threading.Event()
        sys.stderr = types.SimpleNamespace(write=lambda text: has_printed.set())
        threading.Thread(target=has_printed.wait).start()
        raise ValueError

    process = multiprocessing.get_context("fork").Process(target=crash)
    process.start()
    process.join(PATIENCE)
    process.kill()
    assert process.exitcode == 1


def while_celerys_signal_is_locked() -> None:
    """The process passes for a worker in Celery's pool, which has an index."""
    billiard, signals = map(importlib.import_module, ("billiard", "celery.signals"))
    billiard.current_process().index = 0
    client = TestFlags({"a": 1}).client()
    with signals.worker_process_shutdown.lock:
        child = multiprocessing.get_context("fork").Process(target=client.status)
        child.start()
    child.join(PATIENCE)
    child.kill()
    assert child.exitcode == 0
