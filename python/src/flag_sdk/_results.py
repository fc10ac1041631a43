"""What a client tells its caller. Each object is the caller's own, and can be pickled."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

T = TypeVar("T")


@dataclass(slots=True)
class Outcome:
    """What a GrowthBook experiment gave one user.

    Attributes:
        experiment_key: The experiment's key.
        phase: The id of the experiment's phase.
        flag: The flag that the experiment is a rule of.
        value: The variation's value.
        variation_id: The variation's position, from 0.
        variation_key: The variation's key.
        variation_name: The variation's name.
        hash_used: Whether a hash chose the variation, as opposed to an override.
        hash_attribute: The attribute that identifies the user.
        hash_value: That attribute's value.
        bucket: The hash, from 0 to 1.
        sticky_bucket_used: Whether a stored assignment chose the variation.
        leaf_id: The leaf of the contextual bandit that gave the weights.
        bandit_version: That bandit's version.
    """

    experiment_key: str
    phase: str | None
    flag: str | None
    value: Any
    variation_id: int
    variation_key: str
    variation_name: str | None
    hash_used: bool
    hash_attribute: str
    hash_value: Any
    bucket: float | None
    sticky_bucket_used: bool
    leaf_id: int | None
    bandit_version: int | None


@dataclass(slots=True)
class Exposure(Outcome):
    """A user was put in a variation of an experiment.

    Attributes:
        context: The user's attributes.
    """

    context: dict[str, Any]


@dataclass
class Details(Generic[T]):
    """A flag's value for one user, and why.

    Attributes:
        value: The value, or the caller's default.
        reason: STATIC, DEFAULT, TARGETING_MATCH, SPLIT, DISABLED, OVERRIDE or PREREQUISITE_FAILED.
            For an error it is FLAG_NOT_FOUND, TYPE_MISMATCH, NOT_READY, MALFORMED,
            CYCLIC_PREREQUISITE or TOO_DEEP.
        rule_index: The position of the rule that decided, from 0.
        rule_id: The id of that rule.
        variation: The id of a feat variation, or the key of a GrowthBook experiment's variation.
        experiment: The GrowthBook experiment that decided.
        payload: The payload of the Sentry rule that decided.
        tags: The tags of that Sentry rule.
        properties: The properties of a FeatureHub feature.
        provisional: Whether an earlier source had not loaded, and so may yet give another answer.
    """

    value: T
    reason: str
    rule_index: int | None
    rule_id: str | None
    variation: str | None
    experiment: Outcome | None
    payload: Any
    tags: dict[str, Any]
    properties: dict[str, Any]
    provisional: bool


@dataclass
class Step:
    """One thing that the evaluator checked.

    Attributes:
        text: What it checked, and what it found.
        passed: Whether the check passed.
        steps: The checks that it consists of.
    """

    text: str
    passed: bool
    steps: list[Step]


@dataclass
class Explained(Details[Any]):
    """A result, with all that led to it. `str` gives it as lines for a person.

    Attributes:
        source: The name of the source that has the flag.
        decided_by: "rules", or "sticky_assignment" if a stored assignment did.
        steps: What the flag's rules checked, in order.
    """

    source: str | None
    decided_by: str
    steps: list[Step]

    def __str__(self) -> str:
        lines = [f"{self.value!r} ({self.reason})", *_lines(self.steps, "  ")]
        return "\n".join(_printable(line) for line in lines)


@dataclass
class Status:
    """How fresh the flags are. `dataclasses.asdict` makes JSON of it, for a health check.

    Attributes:
        name: The source's name.
        state: In each state, the last good flags are served if there are any.
        provenance: Where the flags came from.
        has_flags: Whether there are flags to serve.
        last_update: When the source last delivered or confirmed the flags, as `time.time` counts.
        fault: Why the flags cannot be kept current or published, for as long as that lasts.
        last_error: The latest error. It stays after a recovery.
        last_error_at: When that happened.
        dropped: What this process has had to drop, by its kind and then by the cause.
    """

    name: str
    state: Literal["not_ready", "ready", "stale", "failed", "stopped"]
    provenance: Literal["none", "fallback", "cache", "live"]
    has_flags: bool
    last_update: float | None
    fault: str | None
    last_error: str | None
    last_error_at: float | None
    dropped: dict[str, dict[str, int]]


@dataclass
class FlagEvent:
    """A flag's definition changed, or that of a segment, saved group or prerequisite it uses.

    Attributes:
        key: The flag's key.
        kind: How it changed.
    """

    key: str
    kind: Literal["added", "updated", "removed"]


def details_from(fields: dict[str, Any]) -> Details[Any]:
    """Reads what the native module gives."""
    return Details(**_with_outcome(fields))


def explained_from(fields: dict[str, Any]) -> Explained:
    """Reads what the native module gives."""
    return Explained(
        **_with_outcome(fields["details"]),
        source=fields["source"],
        decided_by=fields["decided_by"],
        steps=_steps(fields["steps"]),
    )


def _with_outcome(details: dict[str, Any]) -> dict[str, Any]:
    if details["experiment"] is not None:
        details["experiment"] = Outcome(**details["experiment"])
    return details


def _steps(steps: list[dict[str, Any]]) -> list[Step]:
    return [Step(step["text"], step["passed"], _steps(step["steps"])) for step in steps]


def _lines(steps: list[Step], indent: str) -> Iterator[str]:
    for step in steps:
        yield f"{indent}{'✓' if step.passed else '✗'} {step.text}"
        yield from _lines(step.steps, indent + "  ")


def _printable(line: str) -> str:
    """A rule's id can hold characters that a terminal would act on."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in line)
