"""A Celery application for `test_servers.py`, whose tasks do not use the client."""

import os

from celery import Celery, signals
from quick_flags import flags

app = Celery(broker=os.environ["REDIS_URL"])
app.conf.worker_pool_start_method = os.environ["START_METHOD"]


@app.task
def nothing() -> None:
    pass


@signals.worker_ready.connect
def queue_tasks(**signal: object) -> None:
    for _ in range(3):
        nothing.delay()


@signals.worker_process_shutdown.connect
def say_goodbye(**signal: object) -> None:
    flags.user("ada").log_event("Goodbye")
