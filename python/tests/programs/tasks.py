"""A Celery application for `test_servers.py`."""

import os

from celery import Celery, signals
from support import PATIENCE, streaming

from flag_sdk import Client

app = Celery(broker=os.environ["REDIS_URL"])
flags = Client(streaming(os.environ["GROWTHBOOK_URL"]))
flags.wait_ready(PATIENCE)


@signals.worker_process_shutdown.connect
def close_flags(**signal: object) -> None:
    flags.close()


@signals.worker_process_init.connect
def listen(**signal: object) -> None:
    def note(event: object) -> None:
        with open(f"{os.getpid()}.answer", "w") as file:
            file.write(str(flags.user("ada").is_on("checkout-v2")))

    flags.subscribe(note, "checkout-v2")
    open(f"{os.getpid()}.ready", "w").close()
