"""The paper's figures for one case: pictures, profiles and convergence curves."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from tl1cli.settings import Settings
from tl1cli.study import plots
from tl1cli.study.cases import Case, Unit
from tl1cli.study.marks import Marks
from tl1cli.study.pictures import Display, heat_map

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
    notes: list[str]


def draw(case: Case, tuned: Sequence[Settings], marks: Marks, threads: int) -> Figures:
    display = Display.of(case)
    region, lines, notes = marks.place(case.clean.mean(axis=2))
    overviews, zooms = {}, {}
    along: list[dict[str, NDArray[Any]]] = [{} for _ in lines]

    def look_at(name: str, image: Unit) -> None:
        """Keeps only what is shown, since the whole may be large."""
        overviews[name] = display.overview(image)
        zooms[name] = image[region.slices].copy()
        for line, curves in zip(lines, along, strict=True):
            curves[name] = image[line.pixels].mean(axis=1)

    look_at("clean", case.clean)
    look_at("noisy", case.unit(case.noisy))
    for settings in tuned:
        look_at(settings.method, case.unit(case.denoise(settings, threads=threads).image))

    errors = {
        name: np.nan_to_num(np.sqrt(np.square(zoom - zooms["clean"]).mean(axis=2)))
        for name, zoom in zooms.items()
        if name != "clean"
    }
    top = max(np.percentile(errors[settings.method], _ERROR_PERCENTILE) for settings in tuned)
    scale = float(f"{top:.2g}") or 1.0
    return Figures(
        size=case.clean.shape[1::-1],
        region=region,
        overviews=overviews,
        zooms={name: display.exact(zoom) for name, zoom in zooms.items()},
        errors={name: heat_map(error / scale) for name, error in errors.items()},
        error_scale=scale,
        profiles=[(line, plots.profile(each)) for line, each in zip(lines, along, strict=True)],
        convergence=_convergence(case.excerpt(), tuned),
        notes=notes,
    )


def _convergence(case: Case, tuned: Sequence[Settings]) -> list[str]:
    histories = {}
    for settings in tuned:
        steps = case.denoise(settings, history=True).history
        if steps:  # tl1-patch does not iterate
            histories[str(settings.method)] = [s for s in steps if s.channel == steps[0].channel]
    return [plots.objective(histories), plots.change(histories)] if histories else []
