"""The table of a run, with each file's pictures under its row."""

import base64
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from itertools import filterfalse
from string import Template

from tl1cli import __version__
from tl1cli.batch.records.table import Cell, Row, utf8
from tl1cli.formats.common.target import is_about_every_file
from tl1cli.report.doubts import doubts_of, summarise
from tl1cli.report.methods import account_of
from tl1cli.report.run.entry import ReportEntry

# Each heading, with its keys in a row and the style of their numbers. Empty columns are left out.
_COLUMNS = {
    "Status": (("status",), ""),
    "Noise": (("noise",), ""),
    "Noise model": (("noise_model",), ""),
    "Level": (("sigma",), ".3g"),
    "Stripes removed": (("stripes",), ""),
    "Method": (("method",), ""),
    "PSNR (dB)": (("psnr_input", "psnr"), ".2f"),
    "SSIM": (("ssim_input", "ssim"), ".4f"),
    "Seconds": (("seconds",), ".2f"),
}


def render(command: str, entries: Sequence[ReportEntry], panels: Mapping[int, str]) -> bytes:
    """`panels` has the pictures, by the index of their entry."""
    rows = [entry.row for entry in entries]
    headings = [name for name in _COLUMNS if any(_cell(row, name) for row in rows)]

    def rank(index: int) -> tuple[bool, bool, bool]:
        row = rows[index]
        return row["status"] != "failed", not doubts_of(row), index not in panels

    order = sorted(range(len(rows)), key=rank)
    warnings = (warning for entry in entries for warning in entry.warnings)
    summary = [*_summary(rows, len(panels)), *dict.fromkeys(filter(is_about_every_file, warnings))]
    script = _asset("page.js")
    page = Template(_asset("page.html")).substitute(
        command=escape(command),
        version=__version__,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        summary="".join(f"<p>{_text(line)}.</p>" for line in summary),
        methods=_methods(rows),
        headings="".join(f'<th scope="col">{name}</th>' for name in headings),
        files="\n".join(_file(entries[i], headings, panels.get(i, "")) for i in order),
    )
    return page.encode(errors="backslashreplace")


def _summary(rows: Sequence[Row], pictured: int) -> list[str]:
    statuses = Counter(row["status"] for row in rows)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    lines = [f"{len(rows)} file{'' if len(rows) == 1 else 's'}: {counts}"]
    lines += summarise(rows, has_report=True)
    if pictured < len(rows) - statuses["failed"]:
        lines.append(f"{pictured} files have pictures: doubtful ones, and a sample of the rest")
    return lines


def _methods(rows: Sequence[Row]) -> str:
    account = account_of(rows)
    if not account.paragraph:
        return ""
    references = "".join(f'<p class="note">{_text(each)}</p>' for each in account.references)
    heading = "<summary>What was done, for the methods of a paper</summary>"
    return f"<details>{heading}<p>{_text(account.paragraph)}</p>{references}</details>"


def _file(entry: ReportEntry, headings: Sequence[str], panel: str) -> str:
    row, doubts = entry.row, doubts_of(entry.row)
    notes = [
        f'<p class="doubt"><b>{title.capitalize()}:</b> {_text(reason.rstrip("."))}.'
        + (f" Try <code>{_text(flag)}</code>.</p>" if flag else "</p>")
        for title, reason, flag in doubts
    ]
    warnings = filterfalse(is_about_every_file, entry.warnings)
    remarks = [*warnings, *([row.get("error")] if row["status"] != "failed" else [])]
    notes += [f'<p class="note">{_text(text)}</p>' for text in dict.fromkeys(remarks) if text]
    cells = "".join(f"<td>{_cell(row, name)}</td>" for name in headings)
    lines = [f'<tr><th scope="row"><bdi>{_text(row["file"])}</bdi></th>{cells}</tr>']
    if notes or panel:
        lines.append(f'<tr><td colspan="{len(headings) + 1}">{"".join(notes)}{panel}</td></tr>')
    kinds = ["doubtful"] * bool(doubts) + ["pictured"] * bool(panel)
    return f'<tbody class="{" ".join(kinds)}">{"".join(lines)}</tbody>'


def _cell(row: Row, heading: str) -> str:
    keys, style = _COLUMNS[heading]
    values = (value for key in keys if (value := row.get(key)) is not None)
    return " &rarr; ".join(f"{v:{style}}" if isinstance(v, float) else _text(v) for v in values)


def _text(value: Cell) -> str:
    return escape(utf8(str(value)))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
