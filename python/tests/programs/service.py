"""A WSGI application for `test_servers.py`, with state that a listener keeps and events to send."""

import atexit
import json
import os
import sys
import threading
from collections.abc import Callable

from support import PATIENCE, number, streaming

from flag_sdk import Client, Ingestor

URL = os.environ["GROWTHBOOK_URL"]
flags = Client(streaming(URL), deliver=Ingestor("key", url=URL, linger=3600), on_exposure=print)
flags.wait_ready(PATIENCE)
state = {"value": number(flags)}
served = []


def listener(event: object) -> None:
    # gevent's objects belong to the thread that made them, which is the one that serves.
    is_patched = "gevent.monkey" in sys.modules and sys.modules["gevent.monkey"].saved
    if not is_patched or threading.get_native_id() == os.getpid():
        state.update(value=number(flags))


flags.subscribe(listener, "a")


def app(environ: object, start_response: Callable[..., object]) -> list[bytes]:
    # It does not call the client, so only the listener can bring a change.
    served.append(environ)
    start_response("200 OK", [])
    return [json.dumps({**state, "worker": os.getpid()}).encode()]


@atexit.register
def say_goodbye() -> None:
    if served:
        flags.for_user("bob").get("colour", "")
        flags.flush()
        for _ in range(250):
            flags.user("ada").log_event("Goodbye")
