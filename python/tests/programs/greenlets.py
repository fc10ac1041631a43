"""Programs that patch the standard library first, and import the rest afterwards."""

import os


def wait_for_a_listener(url: str, library: str) -> None:
    patch(library)
    import threading

    from support import PATIENCE, number, set_value, source_of

    from flag_sdk import Client

    client, changed = Client(source_of("feat", url)), threading.Event()
    client.wait_ready(PATIENCE)
    client.subscribe(lambda event: changed.set())
    set_value(url, 2)
    assert changed.wait(PATIENCE)
    print(number(client))


def with_a_subprocess(url: str) -> None:
    """There `subprocess` uses `os.fork`, whose hooks must not let other greenlets run."""
    patch("gevent")
    import subprocess

    import gevent
    from support import source_of

    from flag_sdk import Client

    with Client(source_of("feat", url)) as client:
        client.subscribe(lambda event: None)
        output = os.dup(1)
        for _ in range(10):
            job = gevent.spawn(os.write, output, b"a job\n")
            subprocess.run(["true"], check=True)
            job.join()


def with_a_provider_and_a_fork() -> None:
    """The greenlet of OpenFeature's pool lives on in the child, and cannot end cleanly there."""
    patch("gevent")
    import queue

    from openfeature import api
    from openfeature.event import ProviderEvent
    from support import PATIENCE, in_child, succeeds

    from flag_sdk import TestFlags
    from flag_sdk.openfeature import Provider

    flags, heard = TestFlags(), queue.Queue()
    client = flags.client()
    api.set_provider_and_wait(Provider(client))
    api.add_handler(ProviderEvent.PROVIDER_CONFIGURATION_CHANGED, heard.put)

    def hear_of_a_change() -> None:
        client.status()
        flags.set("process", os.getpid())
        heard.get(timeout=PATIENCE)

    hear_of_a_change()
    assert succeeds(in_child(hear_of_a_change))


def patch(library: str) -> None:
    if library == "gevent":
        from gevent import monkey

        monkey.patch_all()
    else:
        import eventlet

        eventlet.monkey_patch()
