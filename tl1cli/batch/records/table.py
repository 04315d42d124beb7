"""Rows as CSV and JSON, and CSV read back after a spreadsheet may have saved it."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace

from tl1cli.batch.records.text import decode, read_bytes
from tl1cli.batch.writing.atomic import write_atomically
from tl1cli.errors import UsageError

Cell = str | int | float | bool | None
Row = dict[str, Cell]
Columns = Mapping[str, type]
"""Each column's name and the type of its cells, in order."""

# Apostrophes are matched too, so that removing one always gives the original text back.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def utf8(text: str) -> str:
    """`text` with the undecodable bytes of a file name spelled out as \\xNN."""
    if text.isascii():
        return text
    return re.sub("[\udc80-\udcff]", lambda byte: f"\\x{ord(byte[0]) - 0xDC00:02x}", text)


def printable(text: str) -> str:
    """`utf8`, with every character that has no glyph spelled out too, such as \\n."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in utf8(text))


def csv_cell(value: Cell) -> str:
    """Numbers with all their digits; text with an apostrophe where it would run as a formula."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str):
        return ("'" if _FORMULA.match(value) else "") + utf8(value)
    return str(value)


def csv_bytes(columns: Iterable[str], rows: Iterable[Mapping[str, Cell]]) -> bytes:
    """A header and the rows, in UTF-8. Keys that are not columns are left out."""
    names = list(columns)
    lines = [names, *([csv_cell(row.get(name)) for name in names] for row in rows)]
    # The csv module only quotes a carriage return if it is part of the line ending.
    written: list[str] = []
    csv.writer(SimpleNamespace(write=written.append), lineterminator="\r\n").writerows(lines)
    return "".join(line.removesuffix("\r\n") + "\n" for line in written).encode()


def write_csv(path: Path, columns: Iterable[str], rows: Iterable[Mapping[str, Cell]]) -> None:
    write_atomically(path, csv_bytes(columns, rows))


def json_line(record: Mapping[str, object]) -> bytes:
    """One line of strict JSON, which has no infinity: that becomes the string "inf"."""
    strict = {
        key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in record.items()
    }
    return json.dumps(strict, allow_nan=False).encode() + b"\n"


def read_csv(
    path: Path,
    columns: Columns,
    *,
    required: Iterable[str] | None = None,
    skips_others: bool = False,
) -> list[Row]:
    """The rows of a CSV that we wrote. Anything that would be lost or guessed is an error.

    The header has the `required` columns, by default all. Those that it lacks are empty.
    A caller that will not rewrite the file may say that it `skips_others` than its `columns`.
    """
    content = decode(read_bytes(path), path)
    (_, header), *records = list(_records(content, path, list(required or columns))) or [(0, [])]
    names = [name.strip().lower() for name in header]
    # Beside decimal points, "1,250" has a thousands separator, not a decimal comma.
    has_point = any(
        "." in text and columns.get(name) in (int, float)
        for _, cells in records
        for name, text in zip(names, cells, strict=False)
    )
    decimal_mark = "." if has_point else ","
    rows = []
    for line, cells in records:
        row: Row = dict.fromkeys(columns)
        for index, text in enumerate(cells):
            name = names[index] if index < len(names) else ""
            if not text.strip() or (skips_others and name and name not in columns):
                continue
            if name not in columns or row[name] is not None:
                raise UsageError(f"{path}: line {line} has {text!r} in an unknown column {name!r}")
            try:
                row[name] = _parse(text, columns[name], decimal_mark)
            except ValueError:
                raise UsageError(f"{path}: line {line}: {text!r} is not a valid {name}") from None
        rows.append(row)
    return rows


def _records(text: str, path: Path, columns: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """The header and the rows that are not blank, each with its line number."""
    lines = list(io.StringIO(text, newline=""))
    for start, line in enumerate(lines):
        if set(re.findall(r"\w+", line.lower())) >= set(columns):
            delimiter = max(",;\t|", key=line.count)
            padded = f"{delimiter} " in line
            reader = csv.reader(
                lines[start:], delimiter=delimiter, skipinitialspace=padded, strict=True
            )
            try:
                for cells in reader:
                    if "".join(cells).strip():
                        yield start + reader.line_num, cells
            except csv.Error as error:
                raise UsageError(f"{path}: line {start + reader.line_num}: {error}") from None
            return
    if text.strip():
        raise UsageError(f"{path}: no line has the columns {', '.join(columns)}")


def _parse(text: str, kind: type, decimal_mark: str) -> Cell:
    if kind is str:
        return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
    if kind is bool:
        return bool(("false", "true", "0", "1").index(text.strip().lower()) % 2)
    number = float(text.replace(decimal_mark, "."))
    if kind is int and not number.is_integer():
        raise ValueError(text)
    return int(number) if kind is int else number
