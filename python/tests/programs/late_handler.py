"""A spawned child whose exit handler is older than `flag_sdk`'s, and so runs after the close."""

import atexit
import signal
import threading


def log_after_the_close(clients: list) -> None:
    for thread in threading.enumerate():
        if thread.name == "flag-sdk-exit":
            thread.join()
    clients[0].user("ada").log_event("late")


def close_on_the_main_thread_first(url: str) -> None:
    clients = []
    atexit.register(log_after_the_close, clients)
    from children import interrupt_once, press_ctrl_c
    from support import until, with_flags

    from flag_sdk import Ingestor

    signal.signal(signal.SIGINT, interrupt_once)
    clients.append(with_flags({}, deliver=Ingestor("key", url=url)))

    def interrupt_and_end_during_the_close() -> None:
        threading.main_thread().join()
        press_ctrl_c()
        until(lambda: clients[0].status().state == "stopped")

    threading.Thread(target=interrupt_and_end_during_the_close).start()


def run(url: str) -> None:
    from children import run_child

    run_child("spawn", close_on_the_main_thread_first, url)
