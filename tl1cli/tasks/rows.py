"""The solutions of a file's pages, as rows of the CSV, the JSON and the history."""

from collections.abc import Sequence
from dataclasses import asdict

from tl1cli.batch.table import Columns, Row
from tl1cli.methods.solution import Solution

COLUMNS: Columns = {
    **dict.fromkeys(("file", "output", "status", "method"), str),
    **dict.fromkeys(("sigma", "a", "mu", "eta", "beta"), float),
    **dict.fromkeys(("outer_iterations", "inner_iterations"), int),
    "converged": bool,
    **dict.fromkeys(("seconds", "psnr_input", "ssim_input", "psnr", "ssim"), float),
    "error": str,
}
JSON_KEYS = (*COLUMNS, "backend", "noise", "alpha", "gamma", "curvature", "pages")
HISTORY_COLUMNS = (
    *("file", "page", "channel", "iteration", "inner_iterations"),
    *("objective", "change", "residual"),
)
_PARAMETERS = ("sigma", "a", "mu", "alpha", "gamma", "curvature", "eta", "beta")


def history(label: str, pages: Sequence[Solution]) -> list[Row]:
    return [
        {"file": label, "page": index, **asdict(step)}
        for index, page in enumerate(pages)
        for step in page.history
    ]


def summary(pages: Sequence[Solution]) -> Row:
    """One row for all pages, by the rule that `Solution` has for channels."""
    first = next((page for page in pages if page.mu is not None), pages[0])
    values = {name: getattr(first, name) for name in _PARAMETERS}
    return {
        **{name: None if value is None else float(value) for name, value in values.items()},
        "method": first.method,
        "backend": first.backend,
        "noise": first.noise,
        "pages": len(pages),
        "outer_iterations": int(max(page.outer_iterations for page in pages)),
        "inner_iterations": int(max(page.inner_iterations for page in pages)),
        "converged": all(page.converged for page in pages),
    }
