"""`tl1 preview`."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from tl1cli.cli import terminal
from tl1cli.cli.options import EVERYDAY, FILES, Option, option
from tl1cli.cli.solve_options import ONLY_FOR_OUTPUTS, SolveOptions, with_solve_options
from tl1cli.errors import UsageError
from tl1cli.settings import MODEL_PARAMETERS, Settings, flag, unused_by

if TYPE_CHECKING:
    from tl1cli.study.preview import Cell, Crop

_UNUSED = (*ONLY_FOR_OUTPUTS, "out", "dtype", "noise_map", "files_from", "scheduler", "pdf")
_USUAL_SWEEP = "strength=0.5,1,2"
_MOST_CELLS = 100
_SWITCHES = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}
# The values of `channels` and `spacing` hold commas themselves.
_VARIABLE = [
    field.name for field in fields(Settings) if field.name not in (*_UNUSED, "channels", "spacing")
]


@with_solve_options(without=_UNUSED)
def preview(
    given: SolveOptions,
    inputs: Annotated[list[str] | None, Option(None, "One image.", metavar="INPUT")],
    out: Annotated[
        Path, option(EVERYDAY, "The sheet to write.", "-o", "--output", metavar="SHEET.png")
    ],
    vary: Annotated[
        list[str] | None,
        option(
            EVERYDAY,
            f"A setting and its values; once or twice. Default: {_USUAL_SWEEP}.",
            metavar="NAME=V1,V2",
        ),
    ] = None,
    crop: Annotated[
        str | None, option(EVERYDAY, "The part to show; by default the busiest.", metavar="X,Y,W,H")
    ] = None,
    csv: Annotated[
        Path | None, option(FILES, "Write a CSV with a row for each cell.", metavar="PATH")
    ] = None,
) -> None:
    """Try settings on one crop, and draw the results side by side.

    Examples:
      tl1 preview photo.jpg -o sheet.png --vary strength=0.5,1,2
      tl1 preview cell.tif -o sheet.png --vary method=tl1,tl1-patch --vary strength=1,2
      tl1 preview noisy.png -o sheet.png --vary a=0.1,1 --vary mu=10,20,40 --reference clean.png
    """
    from tl1cli.batch.job import STDOUT
    from tl1cli.batch.records.table import csv_bytes, write_csv
    from tl1cli.batch.running.recorded import columns_of
    from tl1cli.batch.writing.atomic import write_atomically
    from tl1cli.cli.preparing import InputsToRead
    from tl1cli.cli.request import check_request
    from tl1cli.study import preview as previews

    if out.suffix.lower() != ".png":
        raise UsageError(f"-o {out} is no name for a sheet, which is a PNG; try -o sheet.png")
    grid = _grid(given, vary) if vary else _grid(given.but(strength=None), [_around(given)])
    box = None if crop is None else _crop(crop)
    task = grid[0][0].task
    tables = [(csv, "the CSV")] if csv else []
    check_request(inputs=[], tables=tables)
    named = InputsToRead(given, task, writes=[(out, "the sheet"), *tables])
    groups = next(named.batches())
    if len(groups) > 1:
        count = len(named.found.entries)
        raise UsageError(f"a preview shows one image, not {count}; name one file")

    name = groups[0].jobs[0].image.path
    sheet = previews.preview(groups[0], grid, box, given.jobs)
    write_atomically(out, sheet.png)
    rows = [row | {"output": str(out)} for row in sheet.rows]
    if csv == STDOUT:
        terminal.emit(csv_bytes(columns_of(task), rows))
    elif csv:
        write_csv(csv, columns_of(task), rows)
    for warning in sheet.warnings:
        terminal.warning(f"{name}: {warning}")
    if not given.quiet:
        cells = terminal.counted(len(rows), "cell")
        terminal.note(f"Drew {cells} of --crop {','.join(map(str, sheet.crop))}")
        terminal.note(f"Sheet: {out}")


def _around(given: SolveOptions) -> str:
    """The usual sweep, around the strength that was asked for."""
    strength = given.settings.strength or 1
    return f"strength={strength / 2:g},{strength:g},{strength * 2:g}"


def _grid(given: SolveOptions, sweeps: Sequence[str]) -> list[list["Cell"]]:
    """The cells by row. The last sweep runs across."""
    axes = [list(_values(sweep)) for sweep in sweeps]
    if len(axes) > 2 or len({axis[0][0] for axis in axes}) < len(axes):
        raise UsageError("--vary takes one or two settings, each of them once")
    for name in given.flags.keys() & {axis[0][0] for axis in axes}:
        raise UsageError(f"{flag(name)} is both given and varied; leave one out")
    *down, across = axes
    rows = list(product(*down))
    if len(rows) * len(across) > _MOST_CELLS:
        raise UsageError(f"--vary asks for more than {_MOST_CELLS} cells; give fewer values")
    return [[_cell(given, [*row, column]) for column in across] for row in rows]


def _cell(given: SolveOptions, varied: Sequence[tuple[str, str, Any]]) -> "Cell":
    from tl1cli.cli.preparing import task_for
    from tl1cli.study.preview import Cell
    from tl1cli.tasks.denoise import DenoiseTask

    changes = {name: value for name, _, value in varied}
    # Where methods are compared, each takes those of the other settings that it has.
    unused = unused_by(changes["method"]) if changes.get("method") in MODEL_PARAMETERS else ()
    task = task_for(given.but(**changes | dict.fromkeys(unused)), DenoiseTask)
    task.check()
    shown = (f"{name.replace('_', '-')} = {text}" for name, text, _ in varied if name not in unused)
    return Cell(", ".join(shown), task)


def _values(sweep: str) -> Iterator[tuple[str, str, Any]]:
    """The setting's name with each value, as typed and as its option would give it."""
    typed, _, listed = sweep.partition("=")
    name = typed.strip().lstrip("-").replace("-", "_")
    if name not in _VARIABLE:
        known = ", ".join(each.replace("_", "-") for each in _VARIABLE)
        raise UsageError(f"--vary cannot vary {typed!r}; the settings are {known}")
    for text in (each.strip() for each in listed.split(",")):
        if not text:
            raise UsageError(f"--vary {sweep} lacks a value; try --vary {_USUAL_SWEEP}")
        try:
            yield name, text, _converted(name, text)
        except (KeyError, ValueError):
            raise UsageError(f"--vary {sweep}: {text!r} is no value for {typed}") from None


def _converted(name: str, text: str) -> Any:
    """The word auto leaves any setting to tl1. Other words are for `Settings` to check."""
    optional, _ = get_args(SolveOptions.__annotations__[name])
    kind = get_args(optional)[0]
    if text == "auto" and text not in get_args(kind):
        return None
    if kind is bool:
        return _SWITCHES[text.lower()]
    return kind(text) if kind in (int, float) else text


def _crop(text: str) -> "Crop":
    from tl1cli.study.preview import Crop

    parts = [part.strip() for part in text.split(",")]
    is_whole = len(parts) == 4 and all(part.isdecimal() and len(part) < 10 for part in parts)
    if not is_whole or not all(map(int, parts[2:])):
        raise UsageError(f"--crop must be X,Y,WIDTH,HEIGHT, not {text!r}; try --crop 0,0,384,384")
    return Crop(*map(int, parts))
