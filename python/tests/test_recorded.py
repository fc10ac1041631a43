"""The answers that the vendors' own engines gave, through Python."""

import json
import re
from pathlib import Path
from typing import Any

import pytest
from support import CHECKOUT

from flag_sdk import Client, Source

FILES = sorted((CHECKOUT / "conformance/recorded").glob("*.json"))
DISPUTED = "?"


def payload_of(recording: str) -> str:
    """Its own text, since a member can be there twice."""
    start = re.search(r'"payload"\s*:\s*', recording).end()
    return recording[start : json.JSONDecoder().raw_decode(recording, start)[1]]


def is_same(ours: Any, expected: Any) -> bool:
    return ours == expected and isinstance(ours, bool) == isinstance(expected, bool)


def test_the_recordings_are_there() -> None:
    answers = 0
    for file in FILES:
        for row in json.loads(file.read_text())["expected"].values():
            answers += sum(answer != DISPUTED for answer in row)
    assert answers >= 194_453


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_every_answer_is_the_vendors(file: Path) -> None:
    text = file.read_text()
    recording = json.loads(text)
    source = Source.bytes(payload_of(text), strict_types=recording.get("strictTypes", False))
    # A client gives Sentry's rollouts a device id, which the recorded engine did not have.
    with Client(source, device_id="") as client:
        wrong = []
        for index, context in enumerate(recording["contexts"]):
            user = client.user(context)
            everything = user.all_flags()
            for key, answers in recording["expected"].items():
                expected = answers[index]
                ours = [user.get(key), user.details(key).value, everything.get(key)]
                if expected != DISPUTED and not all(is_same(it, expected) for it in ours):
                    wrong.append((key, index, ours, expected))
    assert wrong == []
