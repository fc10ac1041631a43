"""Programs for `test_waiting.py`."""

import os
import signal
import threading

from support import source_of

from flag_sdk import Client, HttpOptions, Ingestor, RedisStore


def interrupted(url: str, call: str) -> None:
    """The server never answers, and every time limit is an hour."""
    # A process that a shell has started in the background ignores Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    http = HttpOptions(read_timeout=3600)
    client = Client(
        source_of("growthbook", url, http=http, remote_evaluation=True),
        deliver=Ingestor("key", url=url, flush_timeout=3600, http=http),
        sticky_store=RedisStore(url.replace("http", "redis")),
        sticky_timeout=3600,
        exit_timeout=0,
    )
    client.user().log_event("Purchase")
    arguments = {"wait_ready": [3600], "for_user": ["ada"]}.get(call, [])
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        getattr(client, call)(*arguments)
    except KeyboardInterrupt:
        print("interrupted")
