"""TOML for people to read. Python's own library only parses it."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tl1cli.batch.records.table import utf8
from tl1cli.batch.records.text import decode
from tl1cli.errors import UsageError

_MOST_BYTES = 16 << 20  # a fit of several hundred bands takes a fifth of this
_WIDTH = 100
_INDENT = "    "


def read_toml(path: Path) -> dict[str, Any]:
    """Raises UsageError, with the file's name and the cause."""
    import tomllib

    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise UsageError(f"{path}: too large for a parameter file, at over {_MOST_BYTES >> 20} MB")
    text = re.sub(r"\r\n?", "\n", decode(content, path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise UsageError(f"{path}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise UsageError(f"{path}: not valid TOML: {error}") from None


def toml_text(
    document: Mapping[str, Any], comments: Mapping[str, str] | None = None, *, sections: str = ""
) -> str:
    """Keys whose value is None are left out. `comments` go under the headings that they name.

    A list of tables is written inline, unless it is the one that `sections` names.
    """

    def lines(table: Mapping[str, Any], path: str) -> Iterator[str]:
        comment = comments.get(path, "") if comments else ""
        yield from (f"# {line}" for line in textwrap.wrap(comment, _WIDTH - 2))
        inner = {k: v for k, v in table.items() if isinstance(v, Mapping) or k == sections}
        for key, value in table.items():
            if value is not None and key not in inner:
                yield f"{key} = {_laid_out(value, len(key) + 3)}"
        for key, value in inner.items():
            name = f"{path}.{key}" if path else key
            for each in value if key == sections else [value]:
                yield f"\n[[{name}]]" if key == sections else f"\n[{name}]"
                yield from lines(each, name)

    return "".join(f"{line}\n" for line in lines(document, ""))


def _laid_out(value: Any, column: int, depth: int = 1) -> str:
    """A value that starts in this column. A list that is too long goes over several lines."""
    literal = _literal(value)
    if not isinstance(value, list | tuple) or column + len(literal) <= _WIDTH:
        return literal
    indent = _INDENT * depth
    if all(isinstance(each, int | float) for each in value):
        rows = textwrap.wrap(f"{literal[1:-1]},", _WIDTH - len(indent), break_on_hyphens=False)
    else:
        rows = [f"{_laid_out(each, len(indent), depth + 1)}," for each in value]
    return "\n".join(["[", *(indent + row for row in rows), f"{_INDENT * (depth - 1)}]"])


def _literal(value: Any) -> str:
    if isinstance(value, str):  # TOML's escapes are JSON's, and DEL needs one too
        return json.dumps(utf8(value), ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{key} = {_literal(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    return str(value).lower()
