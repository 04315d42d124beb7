"""Which rows deserve a look, in words."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from tl1cli.batch.records.table import Row

AUTO = "--method auto"
# By the word in the column `doubts`: the title, and what the user will see.
_SEEN_IN_PIXELS = {
    "structure": ("structure removed", "what was removed holds detail as well as noise"),
    "noise-left": ("much noise left", "flat areas lost little of their noise, or keep specks"),
    "unlike-fit": ("unlike the rest", "its noise plainly differs from that of the fit"),
    "flux": ("flux lost", "faint point sources have lost part of their light"),  # in older CSVs
}


class Doubt(NamedTuple):
    title: str
    reason: str
    flag: str = ""
    """What to try."""


def doubts_of(row: Row) -> list[Doubt]:
    """The gravest first."""
    if row.get("status") == "failed":
        return [Doubt("failed", str(row.get("error") or "the cause was not recorded"))]
    doubts = [
        Doubt(*_SEEN_IN_PIXELS[word], str(row.get("suggestion") or ""))
        for word in str(row.get("doubts") or "").split()
        if word in _SEEN_IN_PIXELS
    ]
    if reason := row.get("unchanged"):
        flag = str(row.get("suggestion") or ("--sigma LEVEL" if "noise" in str(reason) else ""))
        doubts.append(Doubt("unchanged", str(reason), flag))
    if row.get("converged") is False:
        reason = "the solver stopped short of the solution"
        if re.search(r" b?eta=", str(row.get("settings"))):
            doubts.append(Doubt("not converged", f"{reason}; --beta or --eta may be too large"))
        else:
            doubts.append(Doubt("not converged", reason, "--max-outer 5000"))
    return doubts


def tally(rows: Sequence[Row]) -> str:
    """Such as "3 structure removed, 1 unchanged"."""
    titles = Counter(doubt.title for row in rows for doubt in doubts_of(row))
    return ", ".join(f"{count} {title}" for title, count in titles.most_common())


def summarise(rows: Sequence[Row], has_report: bool) -> list[str]:
    """The closing sentences about the files that did not fail."""
    written = [row for row in rows if row.get("status") != "failed"]
    sentences = []
    if doubtful := [row for row in written if doubts_of(row)]:
        flags = {doubt.flag for row in doubtful for doubt in doubts_of(row)}
        advice = [f"try {flag}" for flag in flags if flag and len(flags) == 1]
        advice += [] if has_report else ["--report FILE.html shows them"]
        sentences.append("; ".join([f"Doubtful: {tally(doubtful)}", *advice]))
    suggestions = (str(row.get("suggestion")) for row in written if not row.get("doubts"))
    for flag, count in Counter(each for each in suggestions if each.startswith("--method")).items():
        images = f"{count} image{'' if count == 1 else 's'}"
        sentences.append(f"{flag} would probably do better on {images}")
    return sentences
