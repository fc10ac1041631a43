"""Programs for `test_exit.py`, in which a child of `multiprocessing` ends without `close`.

The import of a pool has loaded all of `multiprocessing` before any client is built, as in most
programs. So a forked child inherits its parent's hooks, and also sets its own.
"""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

from support import PATIENCE, with_flags

from flag_sdk import Ingestor

kept = []


def run_child(start_method: str, target: object, *arguments: str) -> None:
    process = multiprocessing.get_context(start_method).Process(target=target, args=arguments)
    process.start()
    process.join(PATIENCE)
    process.kill()
    assert process.exitcode == 0


def leave_threads(url: str) -> None:
    """One thread logs an event after the target has returned, and a pool's thread is idle."""
    client = with_flags({}, deliver=Ingestor("key", url=url, linger=3600))

    def log_late() -> None:
        threading.main_thread().join()
        client.user("ada").log_event("late")

    kept.extend([client, ThreadPoolExecutor()])
    kept[-1].submit(int).result()
    threading.Thread(target=log_late).start()


def with_threads(url: str, place: str) -> None:
    kept.append(with_flags({}))
    if place == "pool":
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            pool.submit(leave_threads, url).result()
    elif place == "grandchild":
        run_child("fork", with_threads, url, "fork")
    else:
        run_child(place, leave_threads, url)


def log_in_vain(url: str) -> None:
    ingestor = Ingestor("key", url=url, flush_timeout=3600)
    kept.append(with_flags({}, deliver=ingestor, exit_timeout=0.1))
    kept[-1].user("ada").log_event("Purchase")


def with_a_silent_ingestor(url: str, start_method: str) -> None:
    kept.append(with_flags({}))
    run_child(start_method, log_in_vain, url)
