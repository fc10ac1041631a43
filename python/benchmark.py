"""Races one request beside the Python SDKs of GrowthBook and FeatureHub.

The request builds a user and reads 20 of 200 flags. This exits with 1 if a lead is below its bound.
"""

from __future__ import annotations

import itertools
import json
import logging
import random
import statistics
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from featurehub_sdk.client_context import ClientEvalFeatureContext
from featurehub_sdk.featurehub_repository import FeatureHubRepository
from growthbook import GrowthBook

from flag_sdk import Client, Source

Attributes = dict[str, Any]
Request = Callable[[Attributes], list[bool]]

ROUNDS = 41
USERS_IN_A_ROUND = 256
KINDS = ("static", "targeting", "rollout", "experiment")
FLAGS = {f"product-flag-{number}": KINDS[number % 4] for number in range(200)}
READ = list(FLAGS)[:20]
COUNTRIES = ["US", "CA", "GB", "DE", "FR"]


def seed_of(key: str) -> str:
    """A UUID, as the vendors give each flag."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, key))


def growthbook_flag(key: str, kind: str) -> dict[str, Any]:
    """The same kinds of flag as in the Rust benchmark."""
    hashed = {"hashAttribute": "id", "hashVersion": 2, "seed": seed_of(key)}
    conditions = [
        {"email": {"$regex": r"@example\.com$"}},
        {"country": {"$in": COUNTRIES}, "plan": "pro"},
        {"version": {"$vgte": "3.2.0"}},
    ]
    rules: dict[str, list[dict[str, Any]]] = {
        "static": [],
        "targeting": [{"condition": condition, "force": True} for condition in conditions],
        "rollout": [{"force": True, "coverage": 0.5, **hashed}],
        "experiment": [{"key": key, "variations": [False, True], "weights": [0.5, 0.5], **hashed}],
    }
    return {"defaultValue": kind == "static", "rules": rules[kind]}


def featurehub_flag(key: str, kind: str) -> dict[str, Any]:
    """Those flags in FeatureHub's format."""

    def test(field: str, field_type: str, conditional: str, *values: str) -> dict[str, Any]:
        return {
            "fieldName": field,
            "type": field_type,
            "conditional": conditional,
            "values": values,
        }

    tests = [
        [test("email", "STRING", "ENDS_WITH", "@example.com")],
        [test("country", "STRING", "EQUALS", *COUNTRIES), test("plan", "STRING", "EQUALS", "pro")],
        [test("version", "SEMANTIC_VERSION", "GREATER_EQUALS", "3.2.0")],
    ]
    strategies: dict[str, list[dict[str, Any]]] = {
        "static": [],
        "targeting": [{"value": True, "attributes": attributes} for attributes in tests],
        "rollout": [{"value": True, "percentage": 500_000}],
        "experiment": [{"value": value, "percentage": 500_000} for value in (False, True)],
    }
    return {
        "id": seed_of(key),
        "key": key,
        "l": False,
        "version": 1,
        "type": "BOOLEAN",
        "value": kind == "static",
        "strategies": strategies[kind],
    }


GROWTHBOOK_FLAGS = {key: growthbook_flag(key, kind) for key, kind in FLAGS.items()}
FEATUREHUB_FLAGS = [featurehub_flag(key, kind) for key, kind in FLAGS.items()]


def new_users() -> Iterator[Attributes]:
    """Users with eight attributes, who never come twice. They are the same in every run."""
    chance = random.Random(1)
    for number in itertools.count():
        yield {
            "id": str(uuid.UUID(int=chance.getrandbits(128))),
            "email": f"person{number}@{chance.choice(['example.com', 'a.test', 'b.test'])}",
            "country": chance.choice([*COUNTRIES, "BR", "IN", "JP", "NZ", "ZA"]),
            "plan": chance.choice(["free", "pro", "team"]),
            "version": f"{chance.choice('1223')}.{chance.choice(['0', '2', '11'])}.0",
            "org": f"customer-{chance.randrange(200)}",
            "age": 18 + number % 60,
            "beta": number % 7 == 0,
        }


def ours(document: object, on_exposure: Callable[..., None] | None = None) -> Request:
    """A request through flag-sdk."""
    client = Client(Source.bytes(json.dumps(document), strict_types=True), on_exposure=on_exposure)

    def request(attributes: Attributes) -> list[bool]:
        user = client.user(attributes)
        return [user.is_on(key) for key in READ]

    return request


def growthbook(on_exposure: Callable[..., None] | None = None) -> Request:
    """Its fastest call: one instance for all requests, which only one thread may use."""
    instance = GrowthBook(features=GROWTHBOOK_FLAGS, on_experiment_viewed=on_exposure)

    def request(attributes: Attributes) -> list[bool]:
        instance.set_attributes(attributes)
        return [instance.is_on(key) for key in READ]

    return request


def featurehub() -> Request:
    """A request through FeatureHub's SDK, with no server."""
    repository = FeatureHubRepository()
    repository.notify("features", json.loads(json.dumps(FEATUREHUB_FLAGS)))

    def request(attributes: Attributes) -> list[bool]:
        context = ClientEvalFeatureContext(repository, None)
        for name, value in attributes.items():
            context.attribute_values(name, [value])
        return [context.is_enabled(key) for key in READ]

    return request


def race(
    title: str,
    ours: Request,
    theirs: Request,
    rounds: Iterator[list[Attributes]],
    bound: float | None,
) -> bool:
    """Prints the medians of the rounds, and returns whether the lead is within its bound."""
    our_times, their_times = [], []
    for users in itertools.islice(rounds, ROUNDS):
        our_times.append(microseconds(ours, users))
        their_times.append(microseconds(theirs, users))
    lead = statistics.median(b / a for a, b in zip(our_times, their_times, strict=True))
    print(
        f"{title:<48} {statistics.median(our_times):6.1f} µs "
        f"{statistics.median(their_times):7.1f} µs {lead:5.1f} {bound or '':>5}"
    )
    return bound is None or lead >= bound


def microseconds(request: Request, users: list[Attributes]) -> float:
    """The mean time of a request."""
    start = time.perf_counter()
    for user in users:
        request(user)
    return (time.perf_counter() - start) / len(users) * 1e6


def check_answers(ours: Request, theirs: Request, users: list[Attributes], keys: list[str]) -> None:
    """Ends the program unless both give the same answers for these flags."""
    for user in users:
        for key, our_answer, their_answer in zip(READ, ours(user), theirs(user), strict=True):
            if key in keys and our_answer != their_answer:
                sys.exit(f"the answers for {key} differ: {user}")


def main() -> int:
    """Runs the races."""
    logging.disable(logging.INFO)
    stream = new_users()
    known = list(itertools.islice(stream, USERS_IN_A_ROUND))
    returning = itertools.repeat(known)
    unseen = (list(itertools.islice(stream, USERS_IN_A_ROUND)) for _ in itertools.count())
    with_key = [{"userkey": user["id"], **user} for user in known]
    for user in with_key:
        del user["id"]

    def track(*exposure: object, **its_parts: object) -> None:
        pass

    document = {"features": GROWTHBOOK_FLAGS}
    check_answers(ours(document), growthbook(), known, READ)
    # FeatureHub's Python SDK does not add the shares of a split up, as its server does.
    unsplit = [key for key in READ if FLAGS[key] != "experiment"]
    check_answers(ours(FEATUREHUB_FLAGS), featurehub(), with_key, unsplit)

    print(f"{'A request':<48} {'flag-sdk':>9} {'theirs':>10} {'lead':>5} {'bound':>5}")
    results = [
        race("GrowthBook", ours(document), growthbook(), returning, 25),
        race(
            "GrowthBook, with a callback, users who return",
            ours(document, track),
            growthbook(track),
            returning,
            10,
        ),
        race(
            "GrowthBook, with a callback, new users",
            ours(document, track),
            growthbook(track),
            unseen,
            10,
        ),
        race("FeatureHub", ours(FEATUREHUB_FLAGS), featurehub(), itertools.repeat(with_key), None),
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
