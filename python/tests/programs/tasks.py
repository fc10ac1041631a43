"""A Celery application for `test_servers.py`."""

import os

from celery import Celery, signals
from support import PATIENCE, streaming

from flag_sdk import Client, Ingestor

URL = os.environ["GROWTHBOOK_URL"]
app = Celery(broker=os.environ["REDIS_URL"])
flags = Client(streaming(URL), deliver=Ingestor("key", url=URL, linger=3600))
flags.wait_ready(PATIENCE)


@signals.worker_process_shutdown.connect
def say_goodbye(**signal: object) -> None:
    flags.user("ada").log_event("Goodbye")


@signals.worker_process_init.connect
def listen(**signal: object) -> None:
    def note(event: object) -> None:
        with open(f"{os.getpid()}.answer", "w") as file:
            file.write(str(flags.user("ada").is_on("checkout-v2")))

    flags.subscribe(note, "checkout-v2")
    open(f"{os.getpid()}.ready", "w").close()
