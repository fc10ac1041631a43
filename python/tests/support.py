"""What the tests and their programs share."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from flag_sdk import Client, Source

PATIENCE = 30
TESTS = Path(__file__).parent
CHECKOUT = TESTS.parent.parent


def source_of(vendor: str, url: str, **options: Any) -> Source:
    """It polls often, unless the options say otherwise."""
    options = {"mode": "poll", "interval": 0.02, **options}
    if vendor == "growthbook":
        return Source.growthbook("s3cret", url=url, **options)
    if vendor == "featurehub":
        return Source.featurehub(url, "environment/s3cret*key", **options)
    if vendor == "sentry":
        return Source.sentry(url.replace("//", "//s3cret@") + "/7", **options)
    return Source.feat("s3cret", url=url, **options)


def streaming(url: str) -> Source:
    return source_of("growthbook", url, mode="stream", interval=3600)


def with_flags(flags: dict[str, Any], **settings: Any) -> Client:
    return Client(Source.bytes(json.dumps({"features": flags})), **settings)


def number(client: Client) -> int:
    return client.user("user-123").get("a", 0)


def until(condition: Callable[[], object]) -> None:
    """For what sends no event, such as another process or the end of a thread."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.002)


def set_value(url: str, value: int) -> None:
    """Changes the flags of a `Vendor` in another process."""
    urllib.request.urlopen(f"{url}/set/{value}", b"").close()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def in_child(work: Callable[[], object], fork: Callable[[], int] | None = None) -> int:
    """Forks, and returns the child's id. The child ends at once after its work, or is killed."""
    child = (fork or os.fork)()
    if child == 0:
        signal.alarm(PATIENCE + 5)
        try:
            work()
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
        os._exit(0)
    return child


def succeeds(child: int) -> bool:
    return os.waitpid(child, 0)[1] == 0


def environment(**variables: str) -> dict[str, str]:
    # Only a buffered stderr has a lock that a fork or an exit can find held.
    usual = {"PYTHONPATH": f"{TESTS}:{TESTS / 'programs'}", "PYTHONUNBUFFERED": ""}
    return {**os.environ, **usual, **variables}


def run_program(name: str, *arguments: object) -> subprocess.CompletedProcess[str]:
    """Runs a function of a file in `programs`, as `file.function`, in a process of its own."""
    module, function = name.split(".")
    code = f"import sys, {module}; {module}.{function}(*sys.argv[1:])"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    result = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stderr
    return result


@contextlib.contextmanager
def running(
    command: list[object], folder: Path, **variables: str
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a server, whose errors go to `stderr.log`. At the end it is killed with its workers."""
    words, variables = [str(word) for word in command], environment(**variables)
    with (
        (folder / "stderr.log").open("a") as log,
        subprocess.Popen(
            words, cwd=folder, env=variables, stderr=log, start_new_session=True
        ) as process,
    ):
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
