"""Turns a plan into numbers, names, lists and tables, as JSON holds them, and back.

A value of one of our own types becomes a table of its fields, with the type's name under "type".
"""

import dataclasses
from enum import Enum
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
# Only these may be named, so that reading a table can build a plan and do nothing else.
_LAYERS = {"engine", "methods", "degradations", "stages", "noise", "pixels", "core", "settings"}


def to_plain(value: Any) -> Any:
    """The value as plain data. Raises TypeError for code, such as a function, or a pixel source."""
    if isinstance(value, np.ndarray | np.generic):
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        values = value.ravel().tolist()
        return {"type": kind, "dtype": value.dtype.name, "shape": [*value.shape], "values": values}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) is list:
        return [to_plain(each) for each in value]
    if type(value) is tuple:
        return {"type": "tuple", "items": to_plain([*value])}
    if isinstance(value, slice):
        return {"type": "slice", "items": to_plain([value.start, value.stop, value.step])}
    if isinstance(value, dict):
        return {"type": "dict", "items": [to_plain([*pair]) for pair in value.items()]}
    name = f"{type(value).__module__.removeprefix(_PACKAGE + '.')}.{type(value).__name__}"
    names = _field_names(_type_named(name))
    return {"type": name, "fields": {each: to_plain(getattr(value, each)) for each in names}}


def from_plain(data: Any) -> Any:
    """The inverse of `to_plain`. Raises TypeError for a name that is none of our plain types."""
    if isinstance(data, list):
        return [from_plain(each) for each in data]
    if not isinstance(data, dict):
        return data
    match data["type"]:
        case "array":
            return np.array(data["values"], data["dtype"]).reshape(data["shape"])
        case "scalar":
            return np.array(data["values"], data["dtype"])[0]
        case "tuple":
            return tuple(from_plain(data["items"]))
        case "slice":
            return slice(*from_plain(data["items"]))
        case "dict":
            return dict(from_plain(data["items"]))
    fields = {name: from_plain(each) for name, each in data["fields"].items()}
    return _type_named(data["type"])(**fields)


def _type_named(name: str) -> type:
    path, _, own = name.rpartition(".")
    module = f"{_PACKAGE}.{path}"
    if path.partition(".")[0] in _LAYERS and find_spec(module):
        found = getattr(import_module(module), own, None)
        if isinstance(found, type) and found.__module__ == module:
            _field_names(found)
            return found
    raise TypeError(f"{name} is not plain data")


def _field_names(kind: type) -> list[str]:
    """The keywords from which a value of this type is made."""
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.init]
    if issubclass(kind, Enum):
        return ["value"]
    if issubclass(kind, tuple):
        return list(getattr(kind, "_fields", ()))
    if "__init__" not in {name for base in kind.__mro__[:-1] for name in vars(base)}:
        return []  # a stage without parameters
    raise TypeError(f"{kind.__name__} is not plain data")
