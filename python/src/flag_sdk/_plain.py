"""Turns what Python programs hold into the plain values that the native module takes."""

from __future__ import annotations

import datetime
import decimal
import enum
import ipaddress
import numbers
import uuid
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

from . import _native

_PLAIN_SCALARS = frozenset({str, int, float, bool, type(None)})
_USED_AS_TEXT = (uuid.UUID, ipaddress.IPv4Address, ipaddress.IPv6Address)
_IN_PROGRESS = object()
# A `range` can be of any length, and takes no memory until it is listed.
_MOST_ITEMS = 1_000_000

# For the id of each container, the container and what it has become. Keeping the container keeps
# its id from being used again.
_Converted = dict[int, tuple[object, Any]]


def plain_value(value: object) -> Any:
    """The value as JSON would hold it. Raises `ValueError`, which never quotes it, if it can't."""
    try:
        plain = _convert(value, {})
    except _UnusableError:
        raise
    except RecursionError:
        raise _UnusableError("it is nested too deeply") from None
    except Exception as error:
        raise _UnusableError(f"reading it raised {type(error).__name__}") from None
    _native.check_plain(plain)
    return plain


def plain_members(members: object, leave_out: Callable[[str, str], None]) -> dict[str, Any]:
    """The members of a mapping that can be used. `leave_out` is told what is lost, and why."""
    try:
        if type(members) is not dict and not isinstance(members, Mapping):
            raise TypeError
        items = list(members.items())
    except Exception:
        leave_out(f"a {type(members).__name__}", "it cannot be read as a mapping")
        return {}

    # Usually they can all be used, and that takes a third of the time to find out at once.
    try:
        usable = {
            name: value if type(value) in _PLAIN_SCALARS else _convert(value, {})
            for name, value in items
        }
        _native.check_plain(usable)
    except Exception:
        return _usable_members(items, leave_out)
    return usable


def _usable_members(
    items: list[tuple[Any, Any]], leave_out: Callable[[str, str], None]
) -> dict[str, Any]:
    usable = {}
    for name, value in items:
        what = f"a member whose name is a {type(name).__name__}"
        try:
            text = _as_name(plain_value(name))
            what = f"the member {text!r:.100}"
            usable[text] = plain_value(value)
        except ValueError as why:
            leave_out(what, str(why))
    return usable


def plain_attributes(user: object, leave_out: Callable[[str, str], None]) -> dict[str, Any]:
    """Like `plain_members`. An id alone is the `targetingKey`, and None is nobody."""
    if user is None:
        return {}
    if isinstance(user, str | int | uuid.UUID):
        user = {"targetingKey": user}
    return plain_members(user, leave_out)


class _UnusableError(ValueError):
    pass


def _convert(value: object, converted: _Converted) -> Any:
    if type(value) in _PLAIN_SCALARS:
        return value
    if isinstance(value, _USED_AS_TEXT):
        return str(value)
    # An enum can also be a str or an int.
    if isinstance(value, enum.Enum):
        return _convert(value.value, converted)
    if isinstance(value, datetime.datetime):
        return _instant(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, str):
        # A subclass's own `__str__` can give other text, or the subclass again.
        return str.__str__(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, decimal.Decimal):
        # A float would round an id of 19 digits.
        is_whole = float(value).is_integer() and value == value.to_integral_value()
        return int(value) if is_whole else float(value)
    if isinstance(value, numbers.Real):
        return float(value)
    # NumPy's numbers count as such, but its bool does not.
    if type(value).__module__ == "numpy" and type(value).__name__ in ("bool", "bool_"):
        return bool(value)
    is_binary = isinstance(value, bytes | bytearray | memoryview)
    if isinstance(value, Mapping | Sequence | Set) and not is_binary:
        return _convert_once(value, converted)
    raise _UnusableError(f"a {type(value).__name__} has no form in JSON")


def _convert_once(
    container: Mapping[Any, Any] | Sequence[Any] | Set[Any], converted: _Converted
) -> Any:
    if id(container) in converted:
        _, plain = converted[id(container)]
        if plain is _IN_PROGRESS:
            raise _UnusableError("it contains itself")
        return plain
    if len(container) > _MOST_ITEMS:
        raise _UnusableError("it has over a million values")

    converted[id(container)] = (container, _IN_PROGRESS)
    if isinstance(container, Mapping):
        plain = {}
        for name, member in container.items():
            plain[_as_name(_convert(name, converted))] = _convert(member, converted)
    else:
        plain = [_convert(item, converted) for item in container]
        if isinstance(container, Set):
            # A set's own order differs from one process to the next.
            plain.sort(key=repr)
    converted[id(container)] = (container, plain)
    return plain


def _as_name(plain: object) -> str:
    if type(plain) not in (str, int):
        raise _UnusableError("a name must be a str or an int")
    return str(plain)


def _instant(moment: datetime.datetime) -> str:
    """As JavaScript writes it. GrowthBook compares dates as text, so an instant needs one text."""
    if moment.utcoffset() is not None:
        moment = moment.astimezone(datetime.timezone.utc)
    return moment.replace(tzinfo=None).isoformat(timespec="milliseconds") + "Z"
