"""A Celery application for `test_servers.py`, which has no client until its first task."""

import os

from celery import Celery, signals
from support import with_flags

from flag_sdk import Ingestor

app = Celery(broker=os.environ["REDIS_URL"])


@app.task
def build_a_client() -> None:
    @signals.worker_process_shutdown.connect(weak=False)
    def say_goodbye(**signal: object) -> None:
        flags.user("ada").log_event("Goodbye")

    flags = with_flags({}, deliver=Ingestor("key", url=os.environ["GROWTHBOOK_URL"], linger=3600))


@signals.worker_ready.connect
def queue_the_task(**signal: object) -> None:
    build_a_client.delay()
