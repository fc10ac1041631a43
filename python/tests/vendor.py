"""A server on loopback that answers as the four vendors and GrowthBook's ingestor do."""

from __future__ import annotations

import contextlib
import datetime
import json
import select
import ssl
import threading
from collections.abc import Callable
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from support import PATIENCE

VENDORS = ("growthbook", "featurehub", "sentry", "feat")
SECRET = "s3cret"
START = datetime.datetime(2026, 1, 1)


def experiment(weights: tuple[float, float] = (0.5, 0.5)) -> dict[str, Any]:
    meta = [{"key": "control"}, {"key": "treatment"}]
    rule = {"key": "colours", "variations": ["blue", "green"], "weights": weights, "meta": meta}
    return {"defaultValue": "grey", "rules": [{"id": "the-rule", **rule}]}


def document(vendor: str, value: int) -> Any:
    """The flag `a` has this value, which is also the version. `checkout-v2` is on while it is 1."""
    if vendor == "growthbook":
        date = (START + datetime.timedelta(seconds=value)).isoformat() + "Z"
        flags = {"a": {"defaultValue": value}, "checkout-v2": {"defaultValue": value == 1}}
        return {"features": {**flags, "colour": experiment()}, "dateUpdated": date}
    if vendor == "featurehub":
        feature = {"id": "1", "key": "a", "version": value, "type": "NUMBER", "value": value}
        return [{"id": "environment", "features": [{"l": False, **feature}]}]
    if vendor == "sentry":
        flag = {"kind": "number", "evaluation": [{"type": "match", "result": value}]}
        return {"feature_flags": {"a": flag}}
    flag = {"key": "a", "isEnabled": True, "variations": [{"id": "v", "value": value}]}
    flag |= {"offVariationId": "v", "defaultVariationId": "v"}
    return {"schemaVersion": 1, "version": value, "flags": {"a": flag}, "segments": {}}


class Vendor(ThreadingHTTPServer):
    """Only GrowthBook's stream is served. `POST /set/N` is `set(N)`, for other processes."""

    request_queue_size = 256

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        if tls is not None:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.changed = threading.Condition()
        # A value below 0 is an outage.
        self.value = 1
        # Whether each poll raises the value.
        self.is_busy = False
        # While this is not 200, it is the answer to every request for flags and to the ingestor.
        self.status = 200
        self.is_silent = False
        self.has_ended = False
        self.open_streams = 0
        self.streams = 0
        self.headers: list[Message] = []
        self.events: list[dict[str, Any]] = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def set(self, value: int) -> None:
        self.change(value=value)

    def change(self, **state: object) -> None:
        with self.changed:
            vars(self).update(state)
            self.changed.notify_all()

    def until(self, condition: Callable[[], object]) -> None:
        with self.changed:
            assert self.changed.wait_for(condition, PATIENCE)

    def event_names(self) -> list[str]:
        return sorted(event["event_name"] for event in self.events)

    def end(self) -> None:
        self.change(has_ended=True)
        self.shutdown()
        self.server_close()

    def handle_error(self, request: object, client_address: object) -> None:
        """Clients go away at any time."""


class Handler(BaseHTTPRequestHandler):
    server: Vendor

    def do_GET(self) -> None:
        self.answer(b"")

    def do_POST(self) -> None:
        self.answer(self.rfile.read(int(self.headers.get("Content-Length", 0))))

    def answer(self, body: bytes) -> None:
        server, path = self.server, self.path.partition("?")[0]
        if path.startswith("/set/"):
            server.set(int(path.removeprefix("/set/")))
            return self.send_json({})
        with server.changed:
            server.headers.append(self.headers)
            server.changed.notify_all()
            server.changed.wait_for(lambda: not server.is_silent or server.has_ended)
            server.value += server.is_busy
            value, status = server.value, server.status if server.value >= 0 else 503
            if status == 200 and path == "/track":
                server.events += json.loads(body)["events"]
                server.changed.notify_all()

        if status != 200 or path == "/track":
            self.send_json({}, status)
        elif path == f"/sub/{SECRET}":
            self.stream()
        elif path == f"/api/features/{SECRET}":
            self.send_json(document("growthbook", value))
        elif path == f"/api/eval/{SECRET}":
            user = json.loads(body)["attributes"].get("id", "nobody")
            self.send_json({"features": {"greeting": {"defaultValue": f"hello {user}"}}})
        elif path == "/features/":
            self.send_json(document("featurehub", value))
        elif path == "/api/7/feature-flags/":
            self.send_json(document("sentry", value))
        elif path == "/sdk/v1/datafile":
            self.send_json(document("feat", value))
        else:
            self.send_json({}, 404)

    def send_json(self, body: object, status: int = 200) -> None:
        content = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("x-sse-support", "enabled")
        self.end_headers()
        self.wfile.write(content)

    def stream(self) -> None:
        server = self.server
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        with server.changed:
            sent = server.value
            self.end_headers()
            server.change(open_streams=server.open_streams + 1, streams=server.streams + 1)
            with contextlib.suppress(OSError):
                # The socket becomes readable when the client closes it.
                while not server.has_ended and not select.select([self.connection], [], [], 0)[0]:
                    if sent != server.value:
                        sent = server.value
                        data = json.dumps(document("growthbook", sent))
                        self.wfile.write(f"event: features\ndata: {data}\n\n".encode())
                    server.changed.wait(0.02)
            server.change(open_streams=server.open_streams - 1)

    def log_message(self, format: str, *args: object) -> None:
        pass
