"""A comparison as one self-contained HTML page."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from tl1cli import __version__
from tl1cli.batch.records.table import Row, utf8
from tl1cli.report.compare.figures import Figures
from tl1cli.report.compare.plots import heat_map
from tl1cli.settings import MODEL_PARAMETERS

_DECIMALS = {"ssim": 4, "psnr": 2}


class SceneSection(NamedTuple):
    """The part of the comparison for one image at one noise level, with a row for each method."""

    image: str
    sigma: float
    rows: Sequence[Row]
    figures: Figures | None


def render(
    sections: Sequence[SceneSection],
    failures: Sequence[tuple[Path, str]],
    search: Mapping[str, object],
) -> bytes:
    """`search` has the metric, window, trials and seed that the page names."""
    scenes = [
        {
            "number": number,
            "image": image,
            "sigma": f"{sigma:.4g}",
            "rows": rows,
            "best": {metric: best_methods(rows, metric) for metric in _DECIMALS},
            "figures": figures,
        }
        for number, (image, sigma, rows, figures) in enumerate(sections, 1)
    ]
    page = _template().render(
        version=__version__,
        methods=[row["method"] for row in sections[0].rows],
        parameters=MODEL_PARAMETERS,
        search=search,
        images=[list(group) for _, group in groupby(scenes, lambda scene: scene["image"])],
        failures=failures,
        colour_bar=heat_map(np.linspace(0, 1, 256)[None]),
    )
    return utf8(page).encode()


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["score"] = score_text
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def score_text(row: Row, metric: str, suffix: str = "") -> str:
    value = row[metric + suffix]
    return "-" if value is None else f"{value:.{_DECIMALS[metric]}f}"


def best_methods(rows: Sequence[Row], metric: str) -> list[str]:
    """The methods with the highest score as it is printed, so that a visible tie is a tie."""
    scored = [row for row in rows if row[metric] is not None]
    printed = {str(row["method"]): float(score_text(row, metric)) for row in scored}
    return [method for method, value in printed.items() if value == max(printed.values())]
