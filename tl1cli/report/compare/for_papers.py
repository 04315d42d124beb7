"""A comparison as files for a paper: its table in LaTeX, and each of its figures."""

import base64
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from tl1cli.batch.records.table import Row, printable
from tl1cli.report.compare.page import SceneSection, best_methods, score_text

_METRICS = ("ssim", "psnr")
_SPECIAL = {sign: rf"\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, LaTeX would take these for options of that.
    "[": "{[}",
    "*": "{*}",
}
_LONGEST_NAME = 80


def latex_table(sections: Sequence[SceneSection]) -> bytes:
    r"""A `tabular` for \input, which needs no package."""
    methods = [_escaped(str(row["method"])) for row in sections[0].rows]
    lines = [
        "% SSIM / PSNR in dB, with the best of each row in bold. A * marks a solve that reached",
        "% its cap on steps. Written by tl1 compare.",
        rf"\begin{{tabular}}{{ll{'c' * (len(methods) + 1)}}}",
        r"\hline",
        _line(["Image", r"$\sigma$", "noisy", *methods]),
    ]
    for index, (image, sigma, rows, _) in enumerate(sections):
        is_new_image = index == 0 or sections[index - 1].image != image
        if is_new_image:
            lines.append(r"\hline")
        name = _escaped(image) if is_new_image else ""
        lines.append(_line([name, f"{sigma:.4g}", _noisy(rows), *(_cell(r, rows) for r in rows)]))
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""]).encode()


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _noisy(rows: Sequence[Row]) -> str:
    row = next((row for row in rows if row["status"] == "ok"), None)
    return " / ".join(score_text(row, metric, "_input") for metric in _METRICS) if row else "-"


def _cell(row: Row, rows: Sequence[Row]) -> str:
    if row["status"] != "ok":
        return "failed"

    def score(metric: str) -> str:
        text = score_text(row, metric)
        return rf"\textbf{{{text}}}" if row["method"] in best_methods(rows, metric) else text

    return " / ".join(map(score, _METRICS)) + ("" if row["converged"] else "*")


def _escaped(text: str) -> str:
    return "".join(_SPECIAL.get(sign, sign) for sign in printable(text))


def figure_files(sections: Sequence[SceneSection]) -> Iterator[tuple[PurePath, bytes]]:
    """Each file, in a folder for its image and noise level. The names are safe in LaTeX."""
    taken = set()
    for number, (image, sigma, _, figures) in enumerate(sections, 1):
        stem = re.sub(r"[^A-Za-z0-9]+", "-", image)[-_LONGEST_NAME:].strip("-") or "image"
        folder = f"{stem}-sigma-{sigma:.4g}"
        if folder.lower() in taken:
            folder += f"-{number}"
        taken.add(folder.lower())
        if not figures:
            continue
        urls = dict(figures["files"])
        urls |= {f"{name}-zoom.png": url for name, url in figures["zooms"].items()}
        urls |= {f"{name}-error.png": url for name, url in figures["errors"].items()}
        for name, url in urls.items():
            yield PurePath(folder, name), base64.b64decode(url.partition(",")[2])
