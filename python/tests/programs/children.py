"""Programs for `test_exit.py`, in which a child of `multiprocessing` ends without `close`.

The import of a pool has loaded all of `multiprocessing` before any client is built, as in most
programs. So a forked child inherits its parent's hooks, and also sets its own.
"""

import multiprocessing
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

from support import PATIENCE, until, with_flags

from flag_sdk import Ingestor

kept = []


def run_child(start_method: str, target: object, *arguments: str) -> int:
    process = multiprocessing.get_context(start_method).Process(target=target, args=arguments)
    process.start()
    process.join(PATIENCE)
    process.kill()
    assert process.exitcode is not None
    return process.exitcode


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
        assert run_child("fork", with_threads, url, "fork") == 0
    else:
        assert run_child(place, leave_threads, url) == 0


def log_in_vain(url: str) -> None:
    ingestor = Ingestor("key", url=url, flush_timeout=3600)
    kept.append(with_flags({}, deliver=ingestor, exit_timeout=0.1))
    kept[-1].user("ada").log_event("Purchase")


def with_a_silent_ingestor(url: str, start_method: str) -> None:
    kept.append(with_flags({}))
    assert run_child(start_method, log_in_vain, url) == 0


def interrupt_once(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def press_ctrl_c() -> None:
    """A signal that comes just before a wait for a lock does not end it, so this sends several."""

    def has_interrupted() -> bool:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return signal.getsignal(signal.SIGINT) is signal.SIG_IGN

    until(has_interrupted)


def interrupt_the_close(url: str, exit_timeout: float = 3600) -> None:
    signal.signal(signal.SIGINT, interrupt_once)
    ingestor = Ingestor("key", url=url, flush_timeout=3600)
    client = with_flags({}, deliver=ingestor, exit_timeout=exit_timeout)
    client.user("ada").log_event("Purchase")
    kept.append(client)

    def interrupt() -> None:
        until(lambda: client.status().state == "stopped")
        press_ctrl_c()

    threading.Thread(target=interrupt, daemon=True).start()


def with_ctrl_c_during_the_close(url: str) -> None:
    run_child("spawn", interrupt_the_close, url)


def interrupt_the_wait_for_the_closing_thread(url: str) -> None:
    interrupt_the_close(url, exit_timeout=1)
    # A thread that outlives the target moves the close to `flag-sdk-exit`.
    threading.Thread(target=threading.main_thread().join).start()


def with_ctrl_c_while_a_thread_closes(url: str) -> None:
    run_child("spawn", interrupt_the_wait_for_the_closing_thread, url)


def interrupt_the_wait_for_a_thread(url: str) -> None:
    signal.signal(signal.SIGINT, interrupt_once)
    kept.append(with_flags({}, deliver=Ingestor("key", url=url, linger=3600)))
    kept[-1].user("ada").log_event("Purchase")

    def interrupt_and_stay() -> None:
        threading.main_thread().join()
        press_ctrl_c()
        threading.Event().wait()

    threading.Thread(target=interrupt_and_stay).start()


def with_ctrl_c_before_the_close(url: str) -> None:
    kept.append(with_flags({}))
    run_child("fork", interrupt_the_wait_for_a_thread, url)
