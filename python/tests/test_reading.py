"""Values, details and explanations."""

import dataclasses
import decimal
import enum
import json
import pickle
import subprocess
import sys
from typing import Any

import pytest
from support import CHECKOUT, until, with_flags
from vendor import experiment

from flag_sdk import Client, Source, TestFlags

VALUES = {
    "on": True,
    "one": 1,
    "whole": 20.0,
    "half": 0.5,
    "huge": 2**64 - 1,
    "text": "é\0😀",
    "list": [1, None, {"a": [True]}],
    "dict": {"limit": 5, "tags": ["a"]},
    "nothing": None,
}


@pytest.mark.parametrize(
    ("default", "fitting"),
    [
        (False, {"on": True}),
        (7, {"one": 1, "whole": 20, "huge": 2**64 - 1}),
        (7.5, {"one": 1.0, "whole": 20.0, "half": 0.5, "huge": float(2**64)}),
        ("default", {"text": VALUES["text"]}),
        ([], {"list": VALUES["list"]}),
        ((), {"list": tuple(VALUES["list"])}),
        ({}, {"dict": VALUES["dict"]}),
        (None, VALUES),
        (decimal.Decimal(1), {}),
    ],
)
def test_the_defaults_type_is_the_one_that_is_wanted(default: Any, fitting: dict[str, Any]) -> None:
    user = TestFlags(VALUES).client().user("user-123")
    for key, value in VALUES.items():
        expected = fitting.get(key, default)
        details = user.details(key, default)
        for got in (user.get(key, default), user.get(key=key, default=default), details.value):
            assert (got, type(got)) == (expected, type(expected)), key
        is_mismatch = key not in fitting and value is not None
        assert (details.reason == "TYPE_MISMATCH") == is_mismatch, key


def test_a_mismatch_is_warned_of_once_in_pythons_words(caplog: pytest.LogCaptureFixture) -> None:
    user = TestFlags({"a": 1, "b": 1, "c": 0.5}).client().user()
    user.get("a", "")
    user.get("a", "")
    user.details("b", {})
    user.get("c", 0)
    until(lambda: len(caplog.messages) >= 3)
    assert caplog.messages == [
        f'the flag "{key}" has a number value, which is not {wanted}; the default applies'
        for key, wanted in [("a", "a str"), ("b", "a dict"), ("c", "an int")]
    ]
    assert {record.name for record in caplog.records} == {"flag_sdk"}


def test_is_on_follows_the_vendor() -> None:
    user = TestFlags({"text": "yes", "zero": 0}).client().user()
    assert [user.is_on(key) for key in ("text", "zero", "unknown")] == [True, False, False]
    assert [user.is_off(key) for key in ("text", "zero", "unknown")] == [False, True, True]


@pytest.mark.parametrize("on_exposure", [None, print])
@pytest.mark.parametrize("key", [None, 5, b"on", "\ud800", "", object()], ids=type)
def test_no_key_makes_a_read_raise(key: Any, on_exposure: Any) -> None:
    user = TestFlags(VALUES).client(on_exposure=on_exposure).user()
    assert (user.is_on(key), user.is_off(key), user.get(key, 3)) == (False, True, 3)
    assert user.details(key, 3).reason == user.explain(key).reason == "FLAG_NOT_FOUND"


def test_a_key_that_is_no_str_is_warned_of_once() -> None:
    code = "import flag_sdk; u = flag_sdk.TestFlags().client().user(); u.get(1); u.is_on(None)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.count("a flag's key must be a str") == 1


def test_a_key_can_be_a_member_of_a_str_enum() -> None:
    class Key(str, enum.Enum):
        ON = "on"

    assert TestFlags(VALUES).client().user().is_on(Key.ON)


def test_changing_a_result_changes_nothing_for_the_next_caller() -> None:
    user = TestFlags(VALUES).client().user({"tags": ["a"]})
    user.get("dict", {})["tags"].append("b")
    user.details("dict", {}).value.clear()
    user.all_flags()["dict"]["tags"].clear()
    user.context["tags"].clear()
    assert user.all_flags() == VALUES
    assert user.context == {"tags": ["a"]}


def test_a_user_keeps_one_version_of_the_flags_and_of_its_attributes() -> None:
    flags, attributes = TestFlags({"a": 1}), {"id": "user-123"}
    client = flags.client()
    user = client.user(attributes)
    flags.set("a", 2)
    attributes["id"] = "another"
    assert (user.get("a", 0), client.user().get("a", 0)) == (1, 2)
    assert user.context == {"id": "user-123"}


def test_details_name_the_rule_and_the_experiment() -> None:
    details = with_flags({"colour": experiment((0, 1))}).user({"id": 7}).details("colour", "")
    assert (details.value, details.reason, details.variation) == ("green", "SPLIT", "treatment")
    assert (details.rule_index, details.rule_id, details.provisional) == (0, "the-rule", False)
    outcome = details.experiment
    assert (outcome.experiment_key, outcome.flag, outcome.variation_id) == ("colours", "colour", 1)
    assert (outcome.hash_attribute, outcome.hash_value, outcome.hash_used) == ("id", 7, True)
    assert pickle.loads(pickle.dumps(details)) == details


def test_details_have_what_featurehub_and_sentry_add() -> None:
    feature = {"id": "1", "key": "f", "type": "JSON", "value": '{"a": 1}', "fp": {"team": "x"}}
    rule = {"type": "match", "tags": {"plan": "pro"}, "result": True, "payload": [1]}
    sentry = {"feature_flags": {"s": {"kind": "bool", "evaluation": [rule]}}}
    client = Client(Source.bytes(json.dumps([feature])), Source.bytes(json.dumps(sentry)))
    user = client.user({"plan": "pro"})
    assert (user.get("f", {}), user.get("f", "")) == ({"a": 1}, '{"a": 1}')
    assert user.details("f").properties == {"team": "x"}
    assert (user.details("s").payload, user.details("s").tags) == ([1], {"plan": "pro"})


def test_an_explanation_has_the_steps_and_records_nothing() -> None:
    seen = []
    client = Client(Source.file(CHECKOUT / "samples/growthbook.json"), on_exposure=seen.append)
    user = client.user({"id": "user-123", "plan": "pro", "version": "2.5.0"})
    explained = user.explain("checkout-v2")
    assert (explained.value, explained.source, explained.decided_by) == (True, "file", "rules")
    assert str(explained).splitlines()[:4] == [
        "True (SPLIT)",
        "  ✗ rule 0 (staff)",
        '    ✗ id $inGroup "staff": it is "user-123"',
        "  ✓ rule 1 (paid-rollout)",
    ]
    assert user.explain("button-colour").experiment is not None
    assert json.dumps(dataclasses.asdict(explained))
    user.all_flags()
    user.is_on("checkout-v2")
    assert seen == []


def test_an_explanation_cannot_steer_a_terminal() -> None:
    user = with_flags({"a": {"rules": [{"id": "\x1b[2J\n", "force": 1}]}}).user()
    assert str(user.explain("a")).splitlines()[1:] == ["  ✓ rule 0 (\\x1b[2J\\n)"]
