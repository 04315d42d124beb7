"""Reads a plain and valid command line without Typer, which takes as long to start as NumPy.

Whatever is not plain, such as a request for help, a mistake or `-qj2`, is left to Typer.
"""

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

from tl1cli.cli.options import Option

_NUMBERS = {int: r"[0-9]{1,18}", float: r"[0-9]*\.?[0-9]+(e-?[0-9]{1,2})?"}


class _Flag(NamedTuple):
    parameter: str
    kind: Any
    option: Option
    state: bool
    """What it sets, if it is a switch."""


def read_plainly(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """The arguments that Typer would call `command` with; None if that takes Typer."""
    parameters = inspect.signature(command).parameters
    values = {name: parameter.default for name, parameter in parameters.items()}
    try:
        flags, inputs, rest = _flags(parameters), [], iter(words)
        for word in rest:
            if word == "-" or not word.startswith("-"):
                inputs.append(word)
            elif (flag := flags[word]).kind is bool:
                values[flag.parameter] = flag.state
            else:
                values[flag.parameter] = _value(next(rest), flag)
    except (LookupError, StopIteration, ValueError):
        return None
    is_complete = inputs and "inputs" in values and inspect.Parameter.empty not in values.values()
    return values | {"inputs": inputs} if is_complete else None


def _flags(parameters: Mapping[str, inspect.Parameter]) -> dict[str, _Flag]:
    flags = {}
    for name, parameter in parameters.items():
        kind, option = get_args(parameter.annotation)
        if not isinstance(option, Option) or not option.details.keys() <= {"min", "max"}:
            raise ValueError(name)
        if get_origin(kind) in (Union, UnionType):
            [kind] = (each for each in get_args(kind) if each is not NoneType)
        for names in () if option.is_argument else option.names or [f"--{name.replace('_', '-')}"]:
            for spelling, state in zip(names.split("/"), (True, False), strict=False):
                flags[spelling] = _Flag(name, kind, option, state)
    return flags


def _value(text: str, flag: _Flag) -> object:
    kind, limits = flag.kind, flag.option.details
    if kind is str or (get_origin(kind) is Literal and text in get_args(kind)):
        return text
    if kind is Path and text and (os.access(text, os.R_OK) or not os.path.lexists(text)):
        return Path(text)
    if kind in _NUMBERS and re.fullmatch(_NUMBERS[kind], text):
        number = kind(text)
        if limits.get("min", number) <= number <= limits.get("max", number):
            return number
    raise ValueError(text)
