"""A Celery application for `test_servers.py`, whose worker builds its client when it needs it."""

import functools
import os

from celery import Celery, signals
from support import with_flags

from flag_sdk import Client, Ingestor

CONNECTED_AT = os.environ["CONNECTED_AT"]
app = Celery(broker=os.environ["REDIS_URL"])


@functools.cache
def flags() -> Client:
    return with_flags({}, deliver=Ingestor("key", url=os.environ["GROWTHBOOK_URL"], linger=3600))


def say_goodbye(**signal: object) -> None:
    flags().user("ada").log_event("Goodbye")


if CONNECTED_AT == "import":
    signals.worker_process_shutdown.connect(say_goodbye)


@signals.worker_process_init.connect
def start_worker(**signal: object) -> None:
    if CONNECTED_AT == "init":
        flags()
        signals.worker_process_shutdown.connect(say_goodbye)


@app.task
def work() -> None:
    if CONNECTED_AT == "task":
        signals.worker_process_shutdown.connect(say_goodbye)
        flags()


@signals.worker_ready.connect
def queue_the_task(**signal: object) -> None:
    work.delay()
