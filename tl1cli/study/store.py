"""Finished work, kept on disk so that an interrupted comparison can go on."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from tl1cli.batch.atomic import write_atomically

Value = TypeVar("Value")


@dataclass(frozen=True)
class Store:
    folder: Path

    def remember(
        self, slot: object, recipe: object, compute: Callable[[], Value]
    ) -> tuple[Value, bool]:
        """The value in `slot` if it was made by the same `recipe`, else a new one; and which.

        Slot and recipe count by their `repr`. The value must survive JSON.
        """
        path = self.folder / f"{_digest(slot)}.json"
        with suppress(OSError, ValueError, KeyError, TypeError):  # missing or damaged
            entry = json.loads(path.read_bytes())
            if entry["recipe"] == _digest(recipe):
                return entry["value"], True
        value = compute()
        write_atomically(path, json.dumps({"recipe": _digest(recipe), "value": value}).encode())
        return value, False


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]
