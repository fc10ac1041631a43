"""The examples, under real servers: a kill switch reaches every worker."""

import concurrent.futures
import json
import os
import signal
import sys
import urllib.request
from pathlib import Path

import pytest
from support import PATIENCE, TESTS, free_port, running, until
from vendor import SECRET, Vendor

WORKERS = 3
PROGRAMS = Path(sys.executable).parent
EXAMPLES = TESTS.parent / "examples"
GUNICORN = f"gunicorn --preload --workers {WORKERS} --bind 127.0.0.1:PORT --pythonpath {EXAMPLES}"
UWSGI = f"uwsgi --processes {WORKERS} --http-socket 127.0.0.1:PORT --pythonpath {EXAMPLES}"
UWSGI += f" --home {sys.prefix} --module flask_app:app"
UVICORN = f"uvicorn --workers {WORKERS} --host 127.0.0.1 --port PORT --app-dir {EXAMPLES}"
# Each with the number of processes that have a client and are no worker.
SERVERS = {
    "gunicorn": (f"{GUNICORN} flask_app:app", 1),
    "gunicorn-gevent": (f"{GUNICORN} --worker-class gevent flask_app:app", 1),
    "uwsgi": (f"{UWSGI} --master", 1),
    "uwsgi-with-hooks": (f"{UWSGI} --master --py-call-uwsgi-fork-hooks", 1),
    "uwsgi-without-master": (UWSGI, 0),
    "uvicorn": (f"{UVICORN} fastapi_app:app", 0),
}


def answers_until(port: int, expected: bool) -> set[int]:
    """Asks until each worker has given the answer, and returns their ids."""
    workers = set()

    def ask(number: int) -> None:
        url = f"http://127.0.0.1:{port}/checkout/user-{number}"
        with urllib.request.urlopen(url, timeout=PATIENCE) as response:
            answer = json.load(response)
        if answer["new_checkout"] is expected:
            workers.add(answer["worker"])

    with concurrent.futures.ThreadPoolExecutor(16) as pool:
        until(lambda: list(pool.map(ask, range(32))) and len(workers) == WORKERS)
    return workers


@pytest.mark.parametrize("server", SERVERS)
def test_a_kill_switch_reaches_every_worker(
    server: str, vendor: Vendor, redis_url: str, tmp_path: Path
) -> None:
    (line, masters), port = SERVERS[server], free_port()
    program, *arguments = line.replace("PORT", str(port)).split()
    variables = {"GROWTHBOOK_KEY": SECRET, "GROWTHBOOK_URL": vendor.url, "REDIS_URL": redis_url}
    with running([PROGRAMS / program, *arguments], tmp_path, HOME=str(tmp_path), **variables):
        # Each worker follows the flags before it has had a request.
        vendor.until(lambda: vendor.open_streams == WORKERS + masters)
        workers = answers_until(port, True)
        vendor.set(2)
        assert answers_until(port, False) == workers

        if masters:
            # A worker that is forked in an outage has the kill switch from its master.
            vendor.change(status=503)
            (tmp_path / "flags.cache").unlink()
            os.kill(workers.pop(), signal.SIGKILL)
            vendor.until(lambda: vendor.open_streams == WORKERS)
            assert answers_until(port, False) > workers


def test_a_kill_switch_reaches_every_worker_of_celery(
    vendor: Vendor, redis_url: str, tmp_path: Path
) -> None:
    command = [PROGRAMS / "celery", "--app", "tasks", "worker", "--concurrency", WORKERS]
    with running(command, tmp_path, GROWTHBOOK_URL=vendor.url, REDIS_URL=redis_url):
        until(lambda: len(list(tmp_path.glob("*.ready"))) == WORKERS)
        vendor.set(2)
        until(lambda: [it.read_text() for it in tmp_path.glob("*.answer")] == ["False"] * WORKERS)
