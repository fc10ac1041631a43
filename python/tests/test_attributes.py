"""What a user's attributes can be."""

import collections
import datetime as dt
import decimal
import enum
import fractions
import ipaddress
import types
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy
import pytest

from flag_sdk import TestFlags

ID = uuid.UUID("6c376de1-3cb8-4297-b641-8f27e0d11612")
TOKYO = dt.timezone(dt.timedelta(hours=9))


class Plan(enum.Enum):
    PRO = "pro"


class Tier(str, enum.Enum):
    GOLD = "gold"


class Level(enum.IntEnum):
    THREE = 3


class Markup(str):
    def __str__(self) -> str:
        return self


class Broken(Mapping):
    def __getitem__(self, key: str) -> Any:
        raise RuntimeError("a secret")

    def __iter__(self) -> Iterator[str]:
        return iter(["a"])

    def __len__(self) -> int:
        return 1


def cycle() -> list[Any]:
    items: list[Any] = []
    items += [items, {"again": items}]
    return items


def doubled(times: int) -> list[Any]:
    items: list[Any] = []
    for _ in range(times):
        items = [items, items]
    return items


def nested(depth: int) -> list[Any]:
    items: list[Any] = []
    for _ in range(depth):
        items = [items]
    return items


@pytest.mark.parametrize(
    ("given", "seen"),
    [
        (ID, "6c376de1-3cb8-4297-b641-8f27e0d11612"),
        (dt.datetime(2026, 3, 1, 8, 0, 0, 123456, TOKYO), "2026-02-28T23:00:00.123Z"),
        (dt.datetime(2026, 3, 1, 8), "2026-03-01T08:00:00.000Z"),
        (dt.date(2026, 3, 1), "2026-03-01"),
        (decimal.Decimal("19.99"), 19.99),
        (decimal.Decimal("9007199254740993"), 9007199254740993),
        (fractions.Fraction(1, 4), 0.25),
        ([numpy.int64(3), numpy.float32(0.5)], [3, 0.5]),
        (numpy.bool_(True), True),
        (Plan.PRO, "pro"),
        (Tier.GOLD, "gold"),
        (Level.THREE, 3),
        (Markup("<b>"), "<b>"),
        (ipaddress.ip_address("::1"), "::1"),
        (2**64 - 1, 2**64 - 1),
        (2**70, float(2**70)),
        (True, True),
        (None, None),
        ((1, (Plan.PRO,)), [1, ["pro"]]),
        ({"b", "c", "a"}, ["a", "b", "c"]),
        (frozenset([ID]), [str(ID)]),
        (collections.deque([1]), [1]),
        (types.MappingProxyType({Plan.PRO: {7: ID}}), {"pro": {"7": str(ID)}}),
        ([[Plan.PRO]] * 2, [["pro"], ["pro"]]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_usual_values_become_json(given: Any, seen: Any, caplog: pytest.LogCaptureFixture) -> None:
    got = TestFlags().client().user({"value": given}).context["value"]
    assert (got, type(got)) == (seen, type(seen))
    assert caplog.messages == []


@pytest.mark.parametrize(
    "value",
    [
        cycle(),
        doubled(80),
        nested(200),
        nested(5000),
        range(10**15),
        object(),
        [1, {"inner": object()}],
        {(1, 2): 3},
        b"a secret",
        "\ud800",
        float("nan"),
        10**400,
        decimal.Decimal("sNaN"),
        decimal.Decimal("1e999999999"),
        dt.datetime.min.replace(tzinfo=TOKYO),
        Broken(),
    ],
    ids=lambda value: type(value).__name__,
)
def test_an_unusable_value_costs_only_its_attribute_and_one_warning(
    value: Any, caplog: pytest.LogCaptureFixture
) -> None:
    client = TestFlags().client()
    attributes = {"id": "a", "odd": value, "plan": Plan.PRO}
    for user in (client.user(attributes), client.for_user(attributes)):
        assert user.context == {"id": "a", "plan": "pro"}
    [warning] = caplog.messages
    assert "'odd'" in warning
    assert "secret" not in warning


@pytest.mark.parametrize(
    ("given", "seen", "warnings"),
    [
        (None, {}, 0),
        ("user-123", {"targetingKey": "user-123"}, 0),
        (7, {"targetingKey": 7}, 0),
        (ID, {"targetingKey": str(ID)}, 0),
        (collections.OrderedDict(a=1), {"a": 1}, 0),
        ({Tier.GOLD: 1, 2: 3}, {"gold": 1, "2": 3}, 0),
        ({None: 1, "\ud800": 2, "a": 3}, {"a": 3}, 2),
        ([("a", 1)], {}, 1),
        (Broken(), {}, 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_nothing_makes_user_raise(
    given: Any, seen: Any, warnings: int, caplog: pytest.LogCaptureFixture
) -> None:
    assert TestFlags().client().user(given).context == seen
    assert len(caplog.messages) == warnings


def test_warnings_of_ever_new_names_have_an_end(caplog: pytest.LogCaptureFixture) -> None:
    client = TestFlags().client()
    for number in range(1500):
        client.user({f"name-{number}": object()})
    assert len(caplog.messages) == 1000


def test_the_clients_attributes_apply_unless_the_user_has_its_own() -> None:
    flags = TestFlags({"a": 1})
    flags.set_where("a", "plan", Plan.PRO, 2)
    client = flags.client(attributes={"plan": Plan.PRO})
    assert [client.user(user).get("a", 0) for user in ({}, {"plan": "free"})] == [2, 1]
