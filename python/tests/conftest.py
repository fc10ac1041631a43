"""Fixtures."""

import gc
import os
import socket
from collections.abc import Iterator
from pathlib import Path

import pytest
from support import free_port, running, until
from vendor import Vendor

from flag_sdk import _log

# Test traffic stays on loopback.
os.environ["no_proxy"] = "*"


@pytest.fixture(autouse=True)
def _nothing_left_over() -> Iterator[None]:
    yield
    gc.collect()
    # The log's thread would otherwise hand this test's last records to the next test.
    _log.forward()


@pytest.fixture
def vendor() -> Iterator[Vendor]:
    server = Vendor()
    yield server
    server.end()


@pytest.fixture
def redis_url(tmp_path: Path) -> Iterator[str]:
    port = free_port()

    def is_up() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with running(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""], tmp_path):
        until(is_up)
        yield f"redis://127.0.0.1:{port}"
