"""The solutions of a file's pages, as rows of the CSV, the JSON and the history."""

from collections.abc import Sequence
from dataclasses import asdict

from tl1cli.batch.records.table import Columns, Row
from tl1cli.methods.solution import Solution, merged
from tl1cli.noise.model import NO_NOISE

COLUMNS: Columns = {
    **dict.fromkeys(("file", "output", "status", "method"), str),
    **dict.fromkeys(("sigma", "a", "mu", "eta", "beta"), float),
    **dict.fromkeys(("outer_iterations", "inner_iterations"), int),
    "converged": bool,
    **dict.fromkeys(("seconds", "psnr_input", "ssim_input", "psnr", "ssim"), float),
    **dict.fromkeys(("error", "noise", "unchanged", "doubts", "suggestion"), str),
    "impulses": int,
    "coupling": float,
}
LATER_COLUMNS: Columns = {"stripes": str, "version": str, "command": str}
"""These follow the columns that the batch adds, which were released before them."""
ONLY_IN_JSON: Columns = {
    "backend": str,
    **dict.fromkeys(("alpha", "gamma", "curvature"), float),
    "pages": int,
    "noise_model": str,
    "regions": int,
}
HISTORY_COLUMNS = (
    *("file", "page", "channel", "iteration", "inner_iterations"),
    *("objective", "change", "residual"),
)


def found_no_noise(row: Row) -> bool:
    return row.get("unchanged") == NO_NOISE


def history(label: str, pages: Sequence[Solution]) -> list[Row]:
    return [
        {"file": label, "page": index, **asdict(step)}
        for index, page in enumerate(pages)
        for step in page.history
    ]


def summary(pages: Sequence[Solution]) -> Row:
    """One row for all pages. Its types are Python's own, as JSON needs them."""
    whole = merged(pages)
    treatments = {f"{page.method} for {page.noise} noise" for page in pages if page.noise}
    return {
        **{
            name: None if (value := getattr(whole, name)) is None else kind(value)
            for name, kind in {**COLUMNS, **LATER_COLUMNS, **ONLY_IN_JSON}.items()
            if hasattr(whole, name)
        },
        "pages": len(pages),
        "treatment": " and ".join(sorted(treatments)),
    }
