"""A WSGI application for `test_servers.py`, with state that a listener keeps and events to send."""

import atexit
import json
import os
from collections.abc import Callable

from support import PATIENCE, number, streaming

from flag_sdk import Client, Ingestor

URL = os.environ["GROWTHBOOK_URL"]
flags = Client(streaming(URL), deliver=Ingestor("key", url=URL, linger=3600), on_exposure=print)
flags.wait_ready(PATIENCE)
state = {"value": number(flags)}
flags.subscribe(lambda event: state.update(value=number(flags)), "a")
served = []


def app(environ: object, start_response: Callable[..., object]) -> list[bytes]:
    served.append(flags.for_user("ada").get("colour", ""))
    start_response("200 OK", [])
    return [json.dumps({**state, "worker": os.getpid()}).encode()]


@atexit.register
def say_goodbye() -> None:
    if served:
        flags.for_user("bob").get("colour", "")
        flags.flush()
        for _ in range(250):
            flags.user("ada").log_event("Goodbye")
