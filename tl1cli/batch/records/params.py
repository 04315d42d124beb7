"""The settings in a parameter file: the fields of `Settings`, as flat TOML keys.

They are all that a file of version 1 holds. parameters.py adds the fit of version 2.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from tl1cli.batch.records.table import Cell
from tl1cli.batch.records.toml_text import toml_text
from tl1cli.batch.writing.atomic import write_atomically
from tl1cli.errors import UsageError
from tl1cli.settings import MODEL_PARAMETERS, Settings

VERSION = 1
FITTED_VERSION = 2
_DEFAULTS = {field.name: field.default for field in fields(Settings)}
_MODEL_KEYS = {name for names in MODEL_PARAMETERS.values() for name in names}


def parse_sigma(text: str) -> float:
    """A noise level typed as 0.1 or as 25/255."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        raise UsageError(
            f"--sigma must be a number or a fraction, not {text!r}; "
            "try --sigma 0.1 or --sigma 25/255"
        ) from None


def parse_spacing(text: str) -> tuple[float, ...] | str:
    """Voxel sizes typed as Z,Y,X. Other text is left for `Settings` to refuse."""
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        return text


def parse_channels(text: str) -> tuple[int | str, ...]:
    """Channels typed as 0,2 or as DAPI,GFP."""
    words = (word.strip() for word in text.split(","))
    return tuple(int(word) if re.fullmatch("[0-9]{1,9}", word) else word for word in words)


def from_text(values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as `Settings` takes them, from flags or keys that may be typed as text."""
    parsers: dict[str, Callable[[str], Any]] = {
        "sigma": parse_sigma,
        "spacing": parse_spacing,
        "channels": parse_channels,
    }
    return {
        name: parsers[name](value) if name in parsers and isinstance(value, str) else value
        for name, value in values.items()
    }


def chosen_settings(settings: Settings) -> dict[str, Any]:
    """The method, and each setting that is not a default."""
    return {
        name: getattr(settings, name)
        for name, default in _DEFAULTS.items()
        if name == "method" or getattr(settings, name) != default
    }


def write_params(path: Path, settings: Settings, tuning: Mapping[str, Cell] | None = None) -> None:
    """`tuning` is only a record."""
    document = {"version": VERSION, **chosen_settings(settings), "tuning": tuning or None}
    write_atomically(path, toml_text(document).encode())


def version_of(document: Mapping[str, Any], path: Path) -> int:
    version = document.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise UsageError(f"{path}: version must be {VERSION} or {FITTED_VERSION}, not {version!r}")
    if version > FITTED_VERSION:
        raise UsageError(
            f"{path}: version {version} needs a newer tl1; this one reads up to {FITTED_VERSION}"
        )
    return version


def read_settings(
    document: Mapping[str, Any], path: Path, flags: Mapping[str, Any]
) -> tuple[Settings, list[str]]:
    """The file's settings with `flags` laid over them, and the keys dropped on the way.

    A key is dropped when the flags choose another method, which has no such parameter.
    """
    stored = _settings_keys(dict(document), path)
    try:
        stored = from_text(stored)
        own_method = Settings(**{"method": flags.get("method", "tl1"), **stored}).method
    except UsageError as error:
        raise UsageError(f"{path}: {_as_keys(str(error))}") from None
    kept = MODEL_PARAMETERS[flags.get("method", own_method)]
    dropped = [name for name in stored if name in _MODEL_KEYS and name not in kept]
    values = {name: value for name, value in stored.items() if name not in dropped}
    try:
        return Settings(**{**values, **flags}), dropped
    except UsageError as error:
        raise UsageError(f"{error} (with the settings in {path})") from None


def _settings_keys(document: dict[str, Any], path: Path) -> dict[str, Any]:
    from difflib import get_close_matches

    document.pop("version", None)
    tuning = document.pop("tuning", {})
    if not isinstance(tuning, dict):
        raise UsageError(f"{path}: tuning must be a table, written [tuning]")
    stored = {}
    for key, value in document.items():
        name = key.replace("-", "_")
        if name not in _DEFAULTS:
            close = get_close_matches(name.lower(), _DEFAULTS, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(_DEFAULTS)}"
            raise UsageError(f"{path}: unknown key {key!r}; {hint}")
        if name in stored:
            raise UsageError(f"{path}: {name} is given twice")
        stored[name] = value
    if not stored:
        raise UsageError(f"{path}: holds no settings")
    return stored


def _as_keys(message: str) -> str:
    """Respells a message about flags, such as "try --max-outer 200", for the file."""
    message = re.sub(r"(--spacing) ([\d.,]+)$", r"\1 = [\2]", message)
    message = re.sub(r"(--[a-z-]+) (?=[\d.]+(,|$))", r"\1 = ", message)
    return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)
