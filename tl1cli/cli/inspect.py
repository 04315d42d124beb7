"""`tl1 inspect`."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from tl1cli.cli import options, terminal
from tl1cli.formats.common.names import DEFAULT_MAX_PIXELS
from tl1cli.settings import Settings

if TYPE_CHECKING:
    from tl1cli.batch.records.table import Row


def inspect(
    *,
    inputs: options.Inputs = None,
    data_range: options.DataRange = None,
    dataset: options.Dataset = None,
    pdf: options.Pdf = False,
    max_pixels: options.MaxPixels = DEFAULT_MAX_PIXELS,
    jobs: options.Jobs = None,
    files_from: options.FilesFrom = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Describe images and their noise, and recommend a command. Writes nothing.

    Examples:
      tl1 inspect scans/                a table
      tl1 inspect scans/ > scans.csv    in a pipe, CSV
    """
    from tl1cli.batch.records.table import csv_bytes
    from tl1cli.batch.running.run import survey
    from tl1cli.cli.narrator import Narrator
    from tl1cli.cli.request import gather_inputs
    from tl1cli.tasks.inspect import COLUMNS, InspectTask

    Settings(data_range=data_range)  # refuses impossible values
    found = gather_inputs(inputs, files_from, dataset=dataset, pdf=pdf)
    task = InspectTask(data_range=data_range, max_pixels=max_pixels)
    narrator = Narrator(quiet=quiet, json_keys=COLUMNS if as_json else None)
    try:
        with narrator.watching(len(found.images)):
            survey(task, found.images, narrator, cores=jobs)
    finally:
        rows = sorted(narrator.rows, key=itemgetter("file"))
        if rows and not as_json:
            if sys.stdout.isatty():
                _show(rows)
                _recommend(rows, [] if files_from else inputs or [])
            else:
                terminal.emit(csv_bytes(COLUMNS, rows))
    narrator.conclude("Inspected", found.passed_over, found.about_pdfs)


def _show(rows: Sequence["Row"]) -> None:
    header = ("File", "Format", "Size", "Axes", "Type", "Range", "Noise", "Level")
    terminal.show_table(header, map(_cells, rows), numeric=set())


def _cells(row: "Row") -> list[str]:
    if row["status"] == "failed":
        return [str(row["file"]), "failed"]
    style = "d" if isinstance(row["min"], int) else ".4g"
    return [
        *(str(row[name]) for name in ("file", "format", "shape", "axes", "type")),
        "-" if row["min"] is None else f"{row['min']:{style}} to {row['max']:{style}}",
        f"{row['noise']} {row['sigma']:.2g}" if row["sigma"] else "none found",
        f"{float(format(row['level'], '.3g')):g}" if row["sigma"] else "-",
    ]


def _recommend(rows: Sequence["Row"], inputs: Sequence[str]) -> None:
    """Under the table, where a command is not folded: one for each group of like files."""
    from tl1cli.tasks.inspect import as_file, command

    groups = defaultdict(list)
    for row in rows:
        if row.get("command"):
            groups[str(row["options"])].append(row)
    lines = []
    for flags, group in groups.items():
        if len(group) == 1:
            lines.append(str(group[0]["command"]))
            continue
        names = inputs if inputs and len(groups) == 1 else _shortened(group, rows, inputs)
        has_pdfs = any(row["format"] == "pdf" for row in group)
        in_folders = ["--pdf"] if has_pdfs and any(Path(name).is_dir() for name in names) else []
        lines.append(command(map(as_file, names), [*flags.split(), *in_folders]))
    if lines:
        terminal.emit_lines(["", "Recommended:", *(f"  {line}" for line in lines)])


def _shortened(group: Sequence["Row"], rows: Sequence["Row"], inputs: Sequence[str]) -> list[str]:
    """Their paths, with a folder in place of its files if it was searched and holds no others."""
    own = dict.fromkeys(Path(str(row["path"])) for row in group)
    others = {Path(str(row["path"])) for row in rows if row.get("command")} - own.keys()
    mixed = {folder for path in others for folder in path.parents}
    searched = set(map(Path, inputs))

    def widest(path: Path) -> Path:
        inside = (each for each in path.parents if searched & {each, *each.parents})
        return [path, *(folder for folder in inside if folder not in mixed)][-1]

    return [str(path) for path in dict.fromkeys(map(widest, own))]
