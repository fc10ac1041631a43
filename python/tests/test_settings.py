"""A wrong setting is an error when the client is built, and the error names the argument."""

import json
import pickle
from pathlib import Path
from typing import Any

import pytest
from vendor import SECRET

from flag_sdk import Client, Error, HttpOptions, Ingestor, Redis, RedisStore, Source, TestFlags

URL = "http://127.0.0.1:9"
REDIS = "redis://127.0.0.1:9"


def growthbook(**options: Any) -> Source:
    return Source.growthbook(SECRET, **{"url": URL, **options})


def with_http(**options: Any) -> Source:
    return growthbook(http=HttpOptions(**options))


async def track_later(exposure: object) -> None:
    pass


WRONG_SOURCES = [
    ("client_key", Source.growthbook(None, url=URL)),
    ("client_key", Source.growthbook("", url=URL)),
    ("url", growthbook(url="growthbook.test")),
    ("url", growthbook(url=f"http://user:{SECRET}@127.0.0.1:9")),
    ("url", Source.feat(SECRET, url="http://feat.test")),
    ("stream_url", growthbook(stream_url="ftp://127.0.0.1")),
    ("edge_url", Source.featurehub("", SECRET)),
    ("api_key", Source.featurehub(URL, f"{SECRET}/../x")),
    ("api_key", Source.feat(SECRET.encode(), url=URL)),
    ("additional_keys", Source.featurehub(URL, "a*b", additional_keys=SECRET)),
    ("dsn", Source.sentry(f"{URL}/{SECRET}")),
    ("mode", growthbook(mode="push")),
    ("mode", Source.sentry("http://key@127.0.0.1:9/7", mode="stream")),
    *[("interval", growthbook(interval=it)) for it in (0, -1, "5", True, float("nan"), 1e30)],
    ("intervall", growthbook(intervall=5)),
    ("interval", Source.bytes("{}", interval=5)),
    ("idle_timeout", growthbook(idle_timeout=0)),
    ("adopt_older_after", growthbook(adopt_older_after=-1)),
    ("restart_when_ended", growthbook(restart_when_ended=5)),
    ("strict_types", growthbook(strict_types="no")),
    ("default_hash_version", growthbook(default_hash_version=3)),
    ("decryption_key", growthbook(decryption_key=SECRET)),
    ("max_bytes", growthbook(max_bytes=0)),
    ("name", growthbook(name=5)),
    ("fallback", growthbook(fallback={"features": {}})),
    ("fallback", growthbook(fallback=Path("/no/such/file"))),
    ("fallback", growthbook(fallback="bundled.json")),
    ("document", Source.bytes("flags.json")),
    ("publish_to", growthbook(publish_to=REDIS)),
    ("publish_to", growthbook(publish_to=(f"http://:{SECRET}@127.0.0.1", "shop"))),
    ("http", growthbook(http={"read_timeout": 1})),
    ("connect_timeout", with_http(connect_timeout=0)),
    ("headers", with_http(headers={"Authorization": f"{SECRET}\n1"})),
    ("headers", with_http(headers={"Count": 1})),
    ("stream_headers", with_http(stream_headers={"no spaces": "a"})),
    ("user_agent", with_http(user_agent="a\nb")),
    ("proxy", with_http(proxy="://")),
    ("no_proxy", with_http(proxy=URL, no_proxy=True)),
    ("root_certificates", with_http(root_certificates="/etc/ssl/ca.pem")),
    ("client_certificate", with_http(client_certificate=("chain", SECRET))),
    ("backoff", with_http(backoff=(1, 2, 3))),
    ("backoff", with_http(backoff=(5, 1))),
    ("path", Source.file(5)),
    ("path", Source.file(None)),
    ("document", Source.bytes(None)),
    ("redis", Source.redis(None, "shop")),
    ("name", Source.redis(REDIS, None)),
    ("url", Source.redis(Redis(f"memcached://:{SECRET}@127.0.0.1"), "shop")),
    ("root_certificates", Source.redis(Redis(REDIS, root_certificates="none"), "shop")),
    ("sources", "sdk-abc123"),
    ("sources", HttpOptions()),
    ("sources", []),
]
WRONG_SETTINGS = [
    ("cache_file", {"cache_file": 5}),
    ("cache_file", {"cache_file": ""}),
    ("attributes", {"attributes": {"a": object()}}),
    ("attributes", {"attributes": "eu"}),
    ("on_exposure", {"on_exposure": "track"}),
    ("on_exposure", {"on_exposure": track_later}),
    ("exposure_memory", {"exposure_memory": -1}),
    ("exposure_lifetime", {"exposure_lifetime": "1h"}),
    ("deliver", {"deliver": print}),
    ("client_key", {"deliver": Ingestor("", url=URL)}),
    ("url", {"deliver": Ingestor(SECRET, url="ingestor")}),
    ("allow", {"deliver": Ingestor(SECRET, url=URL, allow="plan")}),
    ("capacity", {"deliver": Ingestor(SECRET, url=URL, capacity=0)}),
    ("sticky_bucketing", {"sticky_bucketing": "yes"}),
    ("sticky_store", {"sticky_store": REDIS}),
    ("redis", {"sticky_store": RedisStore("localhost")}),
    ("expiry", {"sticky_store": RedisStore(REDIS, expiry=0)}),
    ("sticky_timeout", {"sticky_timeout": 0}),
    ("device_id", {"device_id": 5}),
    ("exit_timeout", {"exit_timeout": None}),
]


def check_error(argument: str, *sources: Any, **settings: Any) -> None:
    with pytest.raises(Error, match=f"^`{argument}` of ") as caught:
        Client(*sources, **settings)
    assert caught.value.kind == "config"
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(("argument", "source"), WRONG_SOURCES)
def test_a_wrong_source(argument: str, source: Any) -> None:
    check_error(argument, source)


@pytest.mark.parametrize(("argument", "settings"), WRONG_SETTINGS)
def test_a_wrong_setting_of_the_client(argument: str, settings: dict[str, Any]) -> None:
    check_error(argument, TestFlags(), **settings)


def test_a_local_source_that_cannot_be_read_says_why_and_where(tmp_path: Path) -> None:
    with pytest.raises(Error, match=r"missing\.json") as caught:
        Client(Source.file(tmp_path / "missing.json"))
    assert pickle.loads(pickle.dumps(caught.value)).kind == "storage"
    with pytest.raises(Error, match="line 2"):
        Client(Source.bytes("{\n["))
    with pytest.raises(Error, match="fallback"):
        Client(growthbook(fallback="{"))


@pytest.mark.parametrize("timeout", [-1, None, "3", float("nan")])
def test_a_wrong_timeout(timeout: Any) -> None:
    with pytest.raises(Error, match="`timeout`"):
        TestFlags().client().wait_ready(timeout)


def test_no_repr_shows_a_secret() -> None:
    client = Client(growthbook())
    objects = [growthbook(), Redis(f"redis://:{SECRET}@a"), Ingestor(SECRET), client]
    assert SECRET not in repr([*objects, client.status(), client.user({"password": SECRET})])


def test_the_options_for_reading_a_document_apply() -> None:
    rules = [{"condition": {"age": {"$gt": 5}}, "force": True}]
    document = json.dumps({"adult": {"defaultValue": False, "rules": rules}})
    for options, expected in [({}, True), ({"strict_types": True}, False)]:
        assert (
            Client(Source.bytes(document, **options)).user({"age": "8"}).is_on("adult") is expected
        )

    sealed = "AgICAgICAgICAgICAgICAg==.QEJPqTFKsN519K1xUYy++7Gjr0rLVcBgeSJK4Po4Gk4="
    source = Source.bytes(
        json.dumps({"encryptedFeatures": sealed}), decryption_key="AQEBAQEBAQEBAQEBAQEBAQ=="
    )
    assert Client(source).user().get("hidden") == 7
    with pytest.raises(Error) as caught:
        Client(Source.bytes(document, max_bytes=10))
    assert caught.value.kind == "too_large"
