"""A comparison as one self-contained HTML page."""

from collections.abc import Sequence
from importlib.resources import files
from itertools import groupby

import jinja2
import numpy as np

from tl1cli import __version__
from tl1cli.batch.table import Row, utf8
from tl1cli.settings import MODEL_PARAMETERS
from tl1cli.study.compare import Comparison, Results
from tl1cli.study.pictures import heat_map

_DECIMALS = {"ssim": 4, "psnr": 2}


def render(comparison: Comparison, results: Results) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["score"] = score_text
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    scenes = [
        {
            "number": number,
            "image": scene.image.label,
            "sigma": f"{scene.sigma:.4g}",
            "rows": rows,
            "best": {metric: best_methods(rows, metric) for metric in _DECIMALS},
            "figures": results.figures.get(scene),
        }
        for number, (scene, rows) in enumerate(results.rows.items(), 1)
    ]
    page = template.render(
        version=__version__,
        methods=comparison.methods,
        parameters=MODEL_PARAMETERS,
        tuner=comparison.tuner,
        images=[list(group) for _, group in groupby(scenes, lambda scene: scene["image"])],
        failures=list(results.failures),
        colour_bar=heat_map(np.linspace(0, 1, 256)[None]),
    )
    return utf8(page).encode()


def score_text(row: Row, metric: str, suffix: str = "") -> str:
    value = row[metric + suffix]
    return "-" if value is None else f"{value:.{_DECIMALS[metric]}f}"


def best_methods(rows: Sequence[Row], metric: str) -> list[str]:
    """The methods with the highest score as it is printed, so that a visible tie is a tie."""
    scored = [row for row in rows if row[metric] is not None]
    printed = {str(row["method"]): float(score_text(row, metric)) for row in scored}
    return [method for method, value in printed.items() if value == max(printed.values())]
