"""Reads the tables of a parameter file, in which every key must be there, and make sense."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from tl1cli.errors import UsageError

_Value = TypeVar("_Value")
Rule = Callable[[Any], _Value]
"""Returns a key's value as it is used, or raises ValueError with what it must be."""

LARGEST = 1e30
"""Of any number. The solvers work in single precision."""


class Table:
    """Errors name a key by its path, such as "channel[0].noise.sigma"."""

    def __init__(self, values: Any, path: str = "") -> None:
        if not isinstance(values, dict):
            raise UsageError(f"{path} must be a table")
        self._unread = dict(values)
        self._path = path

    def __bool__(self) -> bool:
        return bool(self._unread)

    def read(self, key: str, rule: Rule[_Value]) -> _Value:
        value = self._take(key)
        try:
            return rule(value)
        except ValueError as error:
            raise self.fault(key, f"must be {error}, not {_shortened(value)}") from None

    @contextmanager
    def table(self, key: str) -> Iterator["Table"]:
        inner = Table(self._take(key), self._path_of(key))
        yield inner
        inner.finish()

    def tables(self, key: str, read: Callable[["Table"], _Value]) -> list[_Value]:
        """What `read` makes of each table in a list."""
        found = []
        for index, values in enumerate(self.read(key, list_of(lambda each: each))):
            inner = Table(values, f"{self._path_of(key)}[{index}]")
            found.append(read(inner))
            inner.finish()
        return found

    def finish(self) -> None:
        """Refuses a key that nothing has read, since it would have no effect."""
        for key in self._unread:
            raise UsageError(f"unknown key {self._path_of(key)!r}")

    def fault(self, key: str, complaint: str) -> UsageError:
        return UsageError(f"{self._path_of(key)} {complaint}")

    def _take(self, key: str) -> Any:
        if key not in self._unread:
            raise self.fault(key, "is missing; the file is damaged or cut short")
        return self._unread.pop(key)

    def _path_of(self, key: str) -> str:
        return f"{self._path}.{key}" if self._path else key


def number(least: float = -LARGEST, most: float = LARGEST) -> Rule[float]:
    def rule(value: Any) -> float:
        if type(value) not in (int, float) or not least <= value <= most:
            raise ValueError(f"a number from {least:g} to {most:g}")
        return float(value)

    return rule


def whole(least: int, most: int) -> Rule[int]:
    def rule(value: Any) -> int:
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"a whole number from {least} to {most}")
        return value

    return rule


def one_of(*choices: _Value) -> Rule[_Value]:
    def rule(value: Any) -> _Value:
        for choice in choices:
            if type(value) is type(choice) and value == choice:
                return choice
        raise ValueError(" or ".join(map(_shortened, choices)))

    return rule


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("text in quotes")
    return value


def any_table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("a table")
    return value


def list_of(rule: Rule[_Value], lengths: Sequence[int] = ()) -> Rule[tuple[_Value, ...]]:
    """A list with one of these lengths, or else with any."""

    def whole_rule(value: Any) -> tuple[_Value, ...]:
        if not isinstance(value, list) or (lengths and len(value) not in lengths):
            counts = " or ".join(map(str, lengths))
            raise ValueError(f"a list of {counts} item(s)" if counts else "a list")
        try:
            return tuple(map(rule, value))
        except ValueError as error:
            raise ValueError(f"a list in which each is {error}") from None

    return whole_rule


switch = one_of(True, False)
positive = number(1 / LARGEST)
non_negative = number(0)
unbounded = number(-math.inf, math.inf)


def _shortened(value: Any) -> str:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    return shown if len(shown) < 40 else f"{shown[:36]} ..."
