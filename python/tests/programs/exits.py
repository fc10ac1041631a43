"""Programs for `test_exit.py`. None of them calls `close`."""

import atexit
import builtins
import logging
import multiprocessing
import sys
import threading
import time
import uuid

from openfeature import api
from openfeature.event import ProviderEvent
from support import PATIENCE, source_of, until, with_flags
from vendor import experiment

from flag_sdk import Client, Ingestor, TestFlags
from flag_sdk.openfeature import Provider

kept = []


def with_records(url: str, ending: str) -> None:
    client = with_flags({"colour": experiment()}, deliver=Ingestor("key", url=url, linger=3600))
    client.user("ada").get("colour", "")
    if ending == "dropped":
        client.user("ada").log_event("Purchase")
    else:
        atexit.register(client.user("ada").log_event, "Purchase")
        sys.exit(0)


def with_a_record_after_the_close(url: str) -> None:
    client = with_flags({}, deliver=Ingestor("key", url=url))
    # This stands for a handler that was registered before the import.
    atexit._run_exitfuncs()
    client.user("ada").log_event("Purchase")


def with_a_silent_ingestor(url: str) -> None:
    with_flags({}, exit_timeout=3600).close()
    kept.append(with_flags({}, exit_timeout=3600))
    ingestor = Ingestor("key", url=url, flush_timeout=3600)
    kept.append(with_flags({}, deliver=ingestor, exit_timeout=0.1))
    kept[1].user("ada").log_event("Purchase")


def with_busy_threads(url: str) -> None:
    """It ends while threads are in every place where the package can have them."""
    logging.basicConfig(level=logging.DEBUG)
    client = Client(
        source_of("growthbook", url, interval=0.01), on_exposure=lambda _: time.sleep(0)
    )
    never_ready = Client(source_of("growthbook", "http://127.0.0.1:9"))
    changed = threading.Event()
    client.subscribe(lambda event: (print(event, file=sys.stderr), changed.set()))
    client.subscribe_status(lambda status: time.sleep(0.001))

    def keep_reading() -> None:
        while True:
            client.user({"id": uuid.uuid4()}).get("colour", "")

    def keep_waiting() -> None:
        while True:
            client.for_user("ada")
            never_ready.flush()

    for work in (keep_reading, keep_reading, keep_waiting):
        threading.Thread(target=work, daemon=True).start()
    assert changed.wait(PATIENCE)


def with_a_listener_that_hangs(url: str) -> None:
    entered = threading.Event()
    kept.append(Client(source_of("feat", url)))
    kept[0].subscribe(lambda event: (entered.set(), time.sleep(3600)))
    assert entered.wait(PATIENCE)


def with_a_listener_that_prints(ending: str) -> None:
    flags = TestFlags({f"flag-{number}": 1 for number in range(3000)}, ready=False)

    def listener(event: object) -> None:
        end = time.monotonic() + 0.2
        while time.monotonic() < end:
            print(".", end="", flush=True)
        print("done", flush=True)

    kept.append(flags.client())
    kept[0].subscribe(listener)
    flags.set_ready()
    if ending == "dropped":
        time.sleep(0.05)
        kept.clear()


def with_a_slow_log_handler() -> None:
    """Its whole backlog would take over eight minutes."""
    logging.getLogger("flag_sdk").addFilter(lambda record: time.sleep(1) or True)
    user = TestFlags({f"flag-{number}": 1 for number in range(500)}).client().user()
    for key in user.all_flags():
        user.get(key, "")
    user.is_on(None)


def with_a_loss_behind_a_backlog(url: str) -> None:
    """The backlog is longer than the log's queue."""
    entered = threading.Semaphore(0)

    def slow_filter(record: logging.LogRecord) -> bool:
        entered.release()
        time.sleep(1)
        return True

    logging.getLogger("flag_sdk").addFilter(slow_filter)
    ingestor = Ingestor("key", url=url, linger=3600, flush_timeout=0)
    flags = TestFlags({f"flag-{number}": 1 for number in range(3000)})
    kept.append(Client(flags, deliver=ingestor))
    user = kept[0].user("ada")
    keys = list(user.all_flags())
    # The log's thread takes the first, and then the next ten at once.
    for batch in (keys[:1], keys[1:11]):
        for key in batch:
            user.get(key, "")
        assert entered.acquire(timeout=PATIENCE)
    for key in keys[11:]:
        user.get(key, "")
    user.log_event("Purchase")


def with_a_stuck_log_handler_in_multiprocessing() -> None:
    """Such a child, unlike a main process, does not wait for its handlers by itself."""
    entered = threading.Event()

    class Stuck(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            entered.set()
            time.sleep(3600)

    def child() -> None:
        logging.getLogger("flag_sdk").addHandler(Stuck())
        user = TestFlags({"a": 1, "b": 1}).client().user()
        user.get("a", "")
        assert entered.wait(PATIENCE)
        user.get("b", "")

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(PATIENCE)
    process.kill()
    assert process.exitcode == 0


def with_a_loss_and_a_log_handler_that_raises(url: str, exception: str) -> None:
    class Broken(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            print(record.getMessage(), flush=True)
            raise getattr(builtins, exception)("the log's server is down")

    logging.getLogger().addHandler(Broken())
    with_a_silent_ingestor(url)


def during_an_outage(url: str) -> None:
    logging.basicConfig(level=logging.INFO)
    client = Client(source_of("feat", url))
    until(lambda: client.status().fault)


def with_a_handler_of_openfeatures() -> None:
    api.add_handler(ProviderEvent.PROVIDER_STALE, print)
    api.set_provider_and_wait(Provider(TestFlags({"a": 1}).client()))
