"""The flags that users' own tests set."""

import pytest

from flag_sdk import Error, TestFlags


def test_values_for_one_user_come_before_those_for_an_attribute_and_for_all() -> None:
    flags = TestFlags({"a": 1})
    client = flags.client()
    flags.set_for("a", "ada", 3)
    flags.set_for("a", 7, 4)
    flags.set_where("a", "plan", "pro", 2)
    users = [{}, {"plan": "pro"}, {"id": "ada", "plan": "pro"}, "ada", {"id": 7}]
    assert [client.user(user).get("a", 0) for user in users] == [1, 2, 3, 3, 4]
    flags.remove("a")
    assert client.user("ada").details("a", 0).reason == "FLAG_NOT_FOUND"


def test_a_variation_comes_with_its_exposure() -> None:
    flags, seen = TestFlags(), []
    flags.set_variation("colour", "ada", ("blue", "green"), 1)
    client = flags.client(on_exposure=seen.append)
    assert [client.user(name).get("colour", "grey") for name in ("ada", "bob")] == ["green", "grey"]
    assert [(it.experiment_key, it.variation_id) for it in seen] == [("colour", 1)]


def test_a_slow_start_and_an_outage() -> None:
    flags = TestFlags({"a": 1}, ready=False)
    client = flags.client()
    with pytest.raises(Error):
        client.wait_ready(0)
    flags.set_ready()
    flags.set_stale()
    flags.set("a", 2)
    assert (client.user().get("a", 0), client.status().state) == (1, "stale")
    flags.set_ready()
    assert (client.user().get("a", 0), client.status().state) == (2, "ready")


def test_a_value_that_json_cannot_hold_is_an_error() -> None:
    with pytest.raises(ValueError, match="object"):
        TestFlags({"a": object()})
