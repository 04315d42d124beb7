"""The paper's figures for one scene: pictures, profiles and convergence curves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from tl1cli.report.compare import plots
from tl1cli.report.compare.marks import Marks
from tl1cli.report.pictures import Display, Unit

_PRINTED_SIDE = 1024  # pixels, enough for a column of a paper
_ERROR_PERCENTILE = 99.5  # tops the common scale, so that a few outliers do not darken every map


class Figures(TypedDict):
    """Plain data, which can be stored as JSON. Pictures are data URLs."""

    size: Sequence[int]
    region: Sequence[int]
    overviews: dict[str, str]
    """This and the next two are by "clean", "noisy" and method."""
    zooms: dict[str, str]
    errors: dict[str, str]
    error_scale: float
    profiles: list[tuple[Sequence[int], str]]
    convergence: list[str]
    files: dict[str, str]
    """What a paper needs and the page does not show, by file name."""
    notes: list[str]


class ConvergenceCurves(NamedTuple):
    """The objective and the change of the image at each outer step, by the method's name."""

    objective: Mapping[str, NDArray[Any]]
    change: Mapping[str, NDArray[Any]]


def draw(
    clean: Unit,
    others: Iterable[tuple[str, Unit]],
    convergence: ConvergenceCurves,
    *,
    marks: Marks,
    rgb: bool,
) -> Figures:
    """`others` gives the "noisy" image and then each method's, one at a time."""
    display = Display.of(clean, rgb)
    region, lines, notes = marks.place(clean.mean(axis=2))
    overviews = {}
    zooms = {}
    files = {}
    along: list[dict[str, NDArray[Any]]] = [{} for _ in lines]

    def look_at(name: str, image: Unit) -> None:
        """Keeps only what is shown, since the whole may be large."""
        overviews[name] = display.overview(image)
        files[f"{name}.png"] = display.exact(image, _PRINTED_SIDE)
        zooms[name] = image[region.slices].copy()
        for line, curves in zip(lines, along, strict=True):
            curves[name] = image[line.pixels].mean(axis=1)

    look_at("clean", clean)
    for name, image in others:
        look_at(name, image)

    errors = {
        name: np.nan_to_num(np.sqrt(np.square(zoom - zooms["clean"]).mean(axis=2)))
        for name, zoom in zooms.items()
        if name != "clean"
    }
    top = max(np.percentile(errors[name], _ERROR_PERCENTILE) for name in errors if name != "noisy")
    objective, change = convergence
    scale = float(f"{top:.2g}") or 1.0
    profiles = list(map(plots.profile, along))
    curves = (
        {"objective": plots.objective(objective), "change": plots.change(change)} if change else {}
    )
    files |= {f"profile-{number}.pdf": plot.pdf for number, plot in enumerate(profiles, 1)}
    files |= {f"convergence-{name}.pdf": plot.pdf for name, plot in curves.items()}
    files["error-scale.png"] = plots.heat_map(np.tile(np.linspace(0, 1, 256), (16, 1)))
    return Figures(
        size=clean.shape[1::-1],
        region=region,
        overviews=overviews,
        zooms={name: display.exact(zoom) for name, zoom in zooms.items()},
        errors={name: plots.heat_map(error / scale) for name, error in errors.items()},
        error_scale=scale,
        profiles=[(line, plot.svg) for line, plot in zip(lines, profiles, strict=True)],
        convergence=[plot.svg for plot in curves.values()],
        files=files,
        notes=notes,
    )
