"""The examples, under real servers: a kill switch reaches every worker."""

import concurrent.futures
import json
import os
import re
import signal
import sys
import urllib.request
from pathlib import Path
from typing import Any

import pytest
from support import PATIENCE, TESTS, free_port, running, until
from vendor import SECRET, Vendor

WORKERS = 3
PROGRAMS = Path(sys.executable).parent
EXAMPLES = TESTS.parent / "examples"
GUNICORN = f"gunicorn --preload --workers {WORKERS} --bind 127.0.0.1:PORT --pythonpath {EXAMPLES}"
UWSGI = f"uwsgi --processes {WORKERS} --http-socket 127.0.0.1:PORT --pythonpath {EXAMPLES}"
UWSGI += f" --home {sys.prefix} --die-on-term"
UVICORN = f"uvicorn --workers {WORKERS} --host 127.0.0.1 --port PORT --app-dir {EXAMPLES}"
# Each with the number of processes that have a client and are no worker.
SERVERS = {
    "gunicorn": (f"{GUNICORN} MODULE:app", 1),
    "gunicorn-gevent": (f"{GUNICORN} --worker-class gevent MODULE:app", 1),
    "uwsgi": (f"{UWSGI} --master --module MODULE:app", 1),
    "uwsgi-with-hooks": (f"{UWSGI} --master --py-call-uwsgi-fork-hooks --module MODULE:app", 1),
    "uwsgi-lazy": (f"{UWSGI} --master --lazy-apps --module MODULE:app", 0),
    "uwsgi-without-master": (f"{UWSGI} --module MODULE:app", 0),
    "uvicorn": (f"{UVICORN} fastapi_app:app", 0),
}


def command(server: str, port: int, module: str) -> list[object]:
    line = SERVERS[server][0].replace("PORT", str(port)).replace("MODULE", module)
    program, *arguments = line.split()
    return [PROGRAMS / program, *arguments]


def answer(port: int) -> dict[str, Any]:
    url = f"http://127.0.0.1:{port}/checkout/user-123"
    with urllib.request.urlopen(url, timeout=PATIENCE) as response:
        return json.load(response)


def answers_until(port: int, **expected: object) -> set[int]:
    """Asks until each worker has given the answer, and returns their ids."""
    workers = set()

    def ask(number: int) -> None:
        got = answer(port)
        if expected.items() <= got.items():
            workers.add(got["worker"])

    with concurrent.futures.ThreadPoolExecutor(16) as pool:
        until(lambda: list(pool.map(ask, range(32))) and len(workers) == WORKERS)
    return workers


@pytest.mark.parametrize("server", SERVERS)
def test_a_kill_switch_reaches_every_worker(
    server: str, vendor: Vendor, redis_url: str, tmp_path: Path
) -> None:
    masters, port = SERVERS[server][1], free_port()
    variables = {"GROWTHBOOK_KEY": SECRET, "GROWTHBOOK_URL": vendor.url, "REDIS_URL": redis_url}
    with running(command(server, port, "flask_app"), tmp_path, HOME=str(tmp_path), **variables):
        # Each worker follows the flags before it has had a request.
        vendor.until(lambda: vendor.open_streams == WORKERS + masters)
        workers = answers_until(port, new_checkout=True)
        vendor.set(2)
        assert answers_until(port, new_checkout=False) == workers

        if masters:
            # A worker that is forked in an outage has the kill switch from its master.
            vendor.change(status=503)
            (tmp_path / "flags.cache").unlink()
            os.kill(workers.pop(), signal.SIGKILL)
            vendor.until(lambda: vendor.open_streams == WORKERS)
            assert answers_until(port, new_checkout=False) > workers


@pytest.mark.parametrize("server", [name for name in SERVERS if SERVERS[name][1]])
def test_listeners_keep_a_new_worker_current_and_workers_deliver_when_they_stop(
    server: str, vendor: Vendor, tmp_path: Path
) -> None:
    port, variables = free_port(), {"GROWTHBOOK_URL": vendor.url, "HOME": str(tmp_path)}
    with running(command(server, port, "service"), tmp_path, **variables) as master:
        vendor.until(lambda: vendor.open_streams == WORKERS + 1)
        vendor.set(2)
        workers = answers_until(port, value=2)
        os.kill(workers.pop(), signal.SIGKILL)
        assert answers_until(port, value=2) > workers
        master.terminate()
        master.wait(PATIENCE)
    assert vendor.event_names().count("Goodbye") == 250 * WORKERS
    assert "Traceback" not in (tmp_path / "stderr.log").read_text()


@pytest.mark.parametrize(
    ("server", "options"),
    [
        ("uwsgi-lazy", "--gevent 9 --gevent-early-monkey-patch"),
        ("uwsgi-lazy", "--gevent 9 --gevent-monkey-patch"),
        ("uwsgi-with-hooks", "--gevent 9 --gevent-monkey-patch"),
        ("uwsgi-lazy", "--skip-atexit-teardown"),
        ("uwsgi-with-hooks", "--skip-atexit-teardown"),
    ],
)
def test_a_uwsgi_worker_that_skips_pythons_exit_handlers_delivers(
    server: str, options: str, vendor: Vendor, tmp_path: Path
) -> None:
    port = free_port()
    (tmp_path / "hooked.py").write_text(
        "import uwsgi\n"
        "uwsgi.atexit = lambda: service.say_goodbye()\n"
        "import service\n"
        "app = service.app\n"
    )
    line = [*command(server, port, "hooked"), "--pythonpath", tmp_path, *options.split()]
    with running(line, tmp_path, GROWTHBOOK_URL=vendor.url) as master:
        vendor.until(lambda: vendor.open_streams >= WORKERS)
        answers_until(port, value=1)
        master.terminate()
        master.wait(PATIENCE)
    assert vendor.event_names().count("Goodbye") == 250 * WORKERS
    assert "Traceback" not in (tmp_path / "stderr.log").read_text()


EITHER = "set `lazy-apps = true` or `py-call-uwsgi-fork-hooks = true`"


@pytest.mark.parametrize(
    ("server", "setting", "advice"),
    [
        ("uwsgi", "", [EITHER]),
        ("uwsgi", "py-call-uwsgi-fork-hooks = true", []),
        ("uwsgi", "py-call-uwsgi-fork-hooks = Off", [EITHER]),
        ("uwsgi", "gevent = 9\ngevent-early-monkey-patch = true", ["set `lazy-apps = true`"]),
        ("uwsgi-with-hooks", "", []),
        ("uwsgi-with-hooks", "gevent = 9\ngevent-wait-for-hub = 1", ["remove that option"]),
        ("uwsgi-lazy", "", []),
        ("uwsgi-without-master", "", [EITHER]),
    ],
)
def test_a_setting_of_uwsgis_that_does_harm_is_warned_of(
    server: str, setting: str, advice: list[str], vendor: Vendor, tmp_path: Path
) -> None:
    (tmp_path / "uwsgi.ini").write_text(f"[uwsgi]\n{setting}\n")
    port = free_port()
    line = [*command(server, port, "service"), "--ini", "uwsgi.ini"]
    with running(line, tmp_path, GROWTHBOOK_URL=vendor.url):
        vendor.until(lambda: vendor.open_streams >= 1)
        answers_until(port, value=1)
    log = (tmp_path / "stderr.log").read_text()
    assert re.findall("^uWSGI (?:will|can) .*; (.*)$", log, re.MULTILINE) == advice


def test_listeners_start_in_a_lone_uwsgi_worker_whose_hook_was_replaced(
    vendor: Vendor, tmp_path: Path
) -> None:
    port = free_port()
    (tmp_path / "hooked.py").write_text(
        "import service, uwsgi\n"
        "uwsgi.post_fork_hook = lambda: None\n"
        "app = lambda *request: (service.flags.user(), service.app(*request))[1]\n"
    )
    line = [*command("uwsgi-without-master", port, "hooked"), "--processes", 1]
    with running([*line, "--pythonpath", tmp_path], tmp_path, GROWTHBOOK_URL=vendor.url):
        vendor.until(lambda: vendor.open_streams == 1)
        assert answer(port)["value"] == 1
        vendor.set(2)
        until(lambda: answer(port)["value"] == 2)


@pytest.mark.parametrize("app", ["app", "wrapped"])
def test_a_lifespan_delivers_when_uvicorn_is_stopped(
    app: str, vendor: Vendor, tmp_path: Path
) -> None:
    port = free_port()
    line = [PROGRAMS / "uvicorn", "--host", "127.0.0.1", "--port", port, "--app-dir", EXAMPLES]
    line.append(f"asgi_service:{app}")
    with running(line, tmp_path, GROWTHBOOK_URL=vendor.url) as server:
        until(lambda: "Uvicorn running" in (tmp_path / "stderr.log").read_text())
        answer(port)
        server.terminate()
        server.wait(PATIENCE)
    assert vendor.event_names() == ["Purchase"]


def test_each_worker_of_celery_gets_a_kill_switch_and_delivers_when_it_stops(
    vendor: Vendor, redis_url: str, tmp_path: Path
) -> None:
    command = [PROGRAMS / "celery", "--app", "tasks", "worker", "--concurrency", WORKERS]
    with running(command, tmp_path, GROWTHBOOK_URL=vendor.url, REDIS_URL=redis_url) as master:
        until(lambda: len(list(tmp_path.glob("*.ready"))) == WORKERS)
        vendor.set(2)
        until(lambda: [it.read_text() for it in tmp_path.glob("*.answer")] == ["False"] * WORKERS)
        master.terminate()
        master.wait(PATIENCE)
    assert vendor.event_names() == ["Goodbye"] * WORKERS


@pytest.mark.parametrize(
    ("method", "first_import"), [("fork", "celery"), ("spawn", "celery"), ("fork", "quick_flags")]
)
def test_a_worker_of_celery_delivers_what_its_last_handler_logs(
    method: str, first_import: str, vendor: Vendor, redis_url: str, tmp_path: Path
) -> None:
    """The worker ends after a task that is too quick for the client to have started."""
    code = f"import {first_import}, celery.__main__; celery.__main__.main()"
    command = [sys.executable, "-c", code, "--app", "quick_tasks", "worker", "--concurrency", 1]
    variables = {"GROWTHBOOK_URL": vendor.url, "REDIS_URL": redis_url, "START_METHOD": method}
    with running([*command, "--max-tasks-per-child", 1], tmp_path, **variables):
        until(lambda: vendor.event_names() == ["Goodbye"] * 3)


@pytest.mark.parametrize("connected_at", ["import", "init", "task"])
def test_a_client_that_a_worker_of_celery_builds_closes_after_the_last_handler(
    connected_at: str, vendor: Vendor, redis_url: str, tmp_path: Path
) -> None:
    command = [PROGRAMS / "celery", "--app", "lazy_tasks", "worker", "--max-tasks-per-child", 1]
    variables = {"GROWTHBOOK_URL": vendor.url, "REDIS_URL": redis_url, "CONNECTED_AT": connected_at}
    with running(command, tmp_path, **variables):
        until(lambda: vendor.event_names() == ["Goodbye"])
