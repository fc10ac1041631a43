"""Each kind of source, and what the client does when one fails."""

import dataclasses
import json
import logging
import queue
import ssl
import subprocess
from pathlib import Path

import pytest
from support import PATIENCE, number, run_program, source_of, streaming, until
from vendor import SECRET, VENDORS, Vendor, document

from flag_sdk import Client, Error, HttpOptions, Redis, Source, TestFlags


@pytest.mark.parametrize("name", VENDORS)
def test_a_vendors_change_arrives_and_outlives_an_outage(
    name: str, vendor: Vendor, caplog: pytest.LogCaptureFixture
) -> None:
    caplog.set_level(logging.DEBUG)
    with Client(source_of(name, vendor.url)) as client:
        client.wait_ready(PATIENCE)
        status = client.status()
        assert (number(client), status.state, status.name) == (1, "ready", name)
        vendor.set(2)
        until(lambda: number(client) == 2)

        vendor.change(status=503)
        with pytest.raises(Error, match="503"):
            client.refresh()
        status = client.status()
        assert (number(client), status.state, status.provenance) == (2, "stale", "live")
        assert "503" in json.dumps(dataclasses.asdict(status))
    assert (number(client), client.status().state) == (2, "stopped")
    [warning] = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert name in warning.message
    assert SECRET not in caplog.text


def test_a_stream_pushes_a_change_to_a_listener(vendor: Vendor) -> None:
    with Client(streaming(vendor.url)) as client:
        client.wait_ready(float("inf"))
        events = queue.Queue()
        client.subscribe(events.put, "checkout-v2")
        vendor.until(lambda: vendor.open_streams == 1)
        vendor.set(2)
        event = events.get(timeout=PATIENCE)
        assert (event.key, event.kind) == ("checkout-v2", "updated")
        assert client.user().is_off("checkout-v2")
    vendor.until(lambda: vendor.open_streams == 0)


def test_with_no_flags_waiting_raises_and_reads_give_defaults(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    with Client(streaming(vendor.url)) as client:
        with pytest.raises(Error, match="no flags within") as caught:
            client.wait_ready(0.05)
        assert caught.value.kind == "timeout"
        details = client.user().details("a", 7)
        assert (details.value, details.reason) == (7, "NOT_READY")
        assert (client.status().state, client.status().has_flags) == ("not_ready", False)


def test_refreshing_fetches_only_when_the_flags_are_old(vendor: Vendor) -> None:
    with Client(source_of("feat", vendor.url, interval=3600)) as client:
        client.wait_ready(PATIENCE)
        vendor.set(2)
        client.refresh_if_older_than(3600)
        assert number(client) == 1
        client.refresh_if_older_than(0)
        assert number(client) == 2


def test_the_cache_file_and_then_the_fallback_serve_a_start_in_an_outage(
    vendor: Vendor, tmp_path: Path
) -> None:
    cache, bundled = tmp_path / "flags.cache", tmp_path / "bundled.json"
    bundled.write_text(json.dumps(document("feat", 9)))
    source = source_of("feat", vendor.url, fallback=bundled)
    with Client(source, cache_file=cache) as client:
        client.wait_ready(PATIENCE)
    vendor.change(status=500)
    for cache_file, expected in [(str(cache), (1, "cache")), (None, (9, "fallback"))]:
        with Client(source, cache_file=cache_file) as client:
            client.wait_ready(PATIENCE)
            assert (number(client), client.status().provenance) == expected


def test_a_file_is_watched_and_a_bad_edit_loses_nothing(tmp_path: Path) -> None:
    file = tmp_path / "fl\udce4gs.json"
    file.write_text(json.dumps(document("sentry", 1)))
    with Client(Source.file(file, interval=0.01)) as client:
        file.write_text("{")
        until(lambda: client.status().state == "stale")
        assert number(client) == 1
        file.write_text(json.dumps(document("sentry", 2)))
        until(lambda: number(client) == 2)


def test_a_flag_comes_from_the_first_source_that_has_it(vendor: Vendor) -> None:
    sources = [TestFlags({"a": 5}), source_of("growthbook", vendor.url, name="main")]
    for client in (Client(*sources), Client(sources)):
        with client:
            client.wait_ready(PATIENCE)
            assert (number(client), client.user().is_on("checkout-v2")) == (5, True)
            assert [status.name for status in client.statuses()] == ["test", "main"]


def test_flags_go_through_redis(vendor: Vendor, redis_url: str) -> None:
    writer = Client(source_of("featurehub", vendor.url, publish_to=(redis_url, "shop")))
    with writer, Client(Source.redis(Redis(redis_url), "shop")) as reader:
        until(lambda: (number(reader), reader.status().state) == (1, "ready"))
        vendor.set(2)
        until(lambda: number(reader) == 2)


def test_a_server_evaluates_for_each_user(vendor: Vendor) -> None:
    with Client(source_of("growthbook", vendor.url, remote_evaluation=True)) as client:
        user = client.for_user({"id": "ada"})
        assert (user.get("greeting", ""), user.load_error) == ("hello ada", None)
        vendor.change(status=500)
        user = client.for_user({"id": "bob"})
        assert user.get("greeting", "") == ""
        assert "500" in user.load_error


def test_tls_with_both_certificates_and_headers(tmp_path: Path) -> None:
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test"
    request += f" -addext subjectAltName=IP:127.0.0.1 -out {certificate} -keyout {key}"
    subprocess.run(request.split(), check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    tls.load_verify_locations(certificate)
    tls.verify_mode = ssl.CERT_REQUIRED
    vendor = Vendor(tls)

    with Client(source_of("feat", vendor.url)) as client, pytest.raises(Error, match="certificate"):
        client.refresh()
    http = HttpOptions(
        root_certificates=certificate,
        client_certificate=(certificate.read_text(), key),
        system_roots=False,
        headers={"X-Team": "shop"},
        user_agent="shop/1",
    )
    with Client(source_of("feat", vendor.url, http=http)) as client:
        client.wait_ready(PATIENCE)
    assert [vendor.headers[0][name] for name in ("X-Team", "User-Agent")] == ["shop", "shop/1"]
    vendor.end()


def test_a_proxy_and_a_read_timeout_apply(vendor: Vendor) -> None:
    vendor.change(is_silent=True)
    impatient = source_of("feat", vendor.url, http=HttpOptions(read_timeout=0.05))
    with Client(impatient) as client, pytest.raises(Error) as caught:
        client.refresh()
    assert caught.value.kind == "timeout"
    proxied = source_of("feat", "https://127.0.0.1:9", http=HttpOptions(proxy=vendor.url))
    with Client(proxied) as client, pytest.raises(Error, match="through the proxy"):
        client.refresh()


def test_a_closed_client_can_be_read_and_closed_again(vendor: Vendor) -> None:
    client = Client(source_of("feat", vendor.url), sticky_bucketing=True)
    client.wait_ready(PATIENCE)
    client.close()
    client.close()
    client.flush()
    client.wait_ready(0)
    user = client.for_user("user-123")
    assert (user.get("a", 0), user.sticky_error) == (1, "the client is closed")
    assert user.load_error == "the client is closed"
    with pytest.raises(Error, match="closed"):
        client.refresh()


def test_a_malformed_flag_is_warned_of(tmp_path: Path, caplog: pytest.LogCaptureFixture) -> None:
    file = tmp_path / "flags.json"
    file.write_text(json.dumps({"features": {"switch": {"defaultValue": True}}}))
    with Client(Source.file(file, interval=3600)) as client:
        client.refresh()
        file.write_text(json.dumps({"features": {"switch": {"defaultValue": False, "rules": 5}}}))
        client.refresh()
        assert client.user().is_on("switch")
    [warning] = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert "switch" in warning.getMessage()


def test_a_client_with_no_flags_does_not_log_that_they_are_up_to_date(vendor: Vendor) -> None:
    vendor.change(status=503)
    log = run_program("exits.during_an_outage", vendor.url).stderr
    assert "503" in log
    assert "up to date" not in log
