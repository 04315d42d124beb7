"""Heat maps, line profiles and convergence curves. No text of the user's goes into them."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from tl1cli.report.pictures import data_url, encoded, to_bytes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = {
    "tv": "#0072b2",
    "l1-l2": "#56b4e9",
    "mcp": "#009e73",
    "log-tv": "#e69f00",
    "tl1": "#d55e00",
    "tl1-patch": "#cc79a7",
}
_LOOKS: dict[str, dict[str, Any]] = {
    "clean": {"color": "black", "linewidth": 2.5},
    "noisy": {"color": "0.65", "linestyle": "", "marker": "."},
    **{method: {"color": colour, "linewidth": 1.2} for method, colour in _COLOURS.items()},
}
# Over the defaults, so that the user's matplotlibrc has no say. The salt fixes the SVG's ids.
_STYLE: Any = [
    "default",
    {
        "svg.fonttype": "none",
        "svg.hashsalt": "tl1",
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
    },
]


class Plot(NamedTuple):
    """As data URLs: one for the page, and one for LaTeX."""

    svg: str
    pdf: str


def heat_map(values: NDArray[Any]) -> str:
    """Values from 0 to 1, from black to yellow."""
    picture = Image.fromarray(to_bytes(values))
    picture.putpalette(matplotlib.colormaps["inferno"](np.arange(256), bytes=True)[:, :3].tobytes())
    return encoded(picture, "png")


def profile(curves: Mapping[str, NDArray[Any]]) -> Plot:
    """The values along one line, for "clean", "noisy" and each method."""
    with matplotlib.style.context(_STYLE):
        figure = _figure()
        axes = figure.add_subplot(xlabel="pixels along the line", ylabel="value")
        for name, values in curves.items():
            axes.plot(values, label=name, **_LOOKS[name])
        return _saved(figure)


def objective(values: Mapping[str, NDArray[Any]]) -> Plot:
    """The models differ, so each objective is shown as the share of its fall that is left."""
    curves = {}
    for method, steps in values.items():
        excess = steps - steps.min()
        curves[method] = excess / (excess.max() or 1)
    return _decay(curves, "objective above its lowest, relative")


def change(values: Mapping[str, NDArray[Any]]) -> Plot:
    return _decay(values, "change per step / noise removed")


def _decay(curves: Mapping[str, NDArray[Any]], label: str) -> Plot:
    with matplotlib.style.context(_STYLE):
        figure = _figure()
        axes = figure.add_subplot(xlabel="outer step", ylabel=label)
        # Logarithms on plain axes: typesetting the ticks of a log axis takes ten times as long.
        for method, values in curves.items():
            shown = np.log10(np.where(values > 1e-7, values, np.nan))
            axes.plot(np.log10(np.arange(len(values)) + 1), shown, label=method, **_LOOKS[method])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
            axis.set_major_formatter(lambda power, _: f"{10**power:g}")
        return _saved(figure)


def _figure() -> Figure:
    figure = Figure(figsize=(5.6, 2.8))
    figure.subplots_adjust(left=0.14, right=0.8, bottom=0.16, top=0.94)
    return figure


def _saved(figure: Figure) -> Plot:
    figure.legend(loc="center right", frameon=False)

    def content(format: str, *unrecorded: str) -> bytes:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=format, metadata=dict.fromkeys(unrecorded))
        return buffer.getvalue()

    svg = content("svg", "Date", "Creator", "Type")
    pdf = content("pdf", "CreationDate", "Creator", "Producer")
    return Plot(data_url(svg, "svg+xml"), data_url(pdf, "pdf"))
