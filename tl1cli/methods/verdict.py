"""Whether a result is doubtful, and which flag to try. benchmarks/doubts.py checks the limits."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.methods.evidence import Evidence, gather
from tl1cli.methods.picture import Picture
from tl1cli.methods.recipe import Recipe
from tl1cli.noise.blocks import SIDE
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

STRUCTURE, NOISE_LEFT = "structure", "noise-left"
AUTO = "--method auto"

_WINDOWS, _WINDOW_SIDE = 4, 64  # along each axis; this bounds the cost
_LEAST_CALMING = {True: 0.65, False: 0.3}  # by whether the noise is white
_MOST_SPECKS = 5e-4
# Above 1, in units of 1 / sqrt(blocks): three standard errors, and room for a wrong noise level.
_DETAIL_MARGIN, _SHADING_MARGIN = 3, 4
_FAR_KNEE = 8  # in noise levels; beyond it TL1 has found no piecewise-constant image


class Verdict(NamedTuple):
    doubts: str | None = None
    suggestion: str | None = None


def judge(
    picture: Picture, result: NDArray[Any], settings: Settings, recipe: Recipe | None = None
) -> Verdict:
    """Of a page's first group of channels. `recipe` saves measuring the noise again."""
    if min(result.shape[:2]) < SIDE:
        return Verdict()
    before, after = _same_windows(picture, result, settings)
    noise = recipe.noise if recipe and settings.sigma is None else None
    noise = noise or measure_noise(before, settings.noise)
    if (evidence := gather(before, after, noise)) is None:
        return Verdict()
    if _has_lost_structure(evidence, noise.kind):
        return Verdict(STRUCTURE, f"--strength {_towards_one(settings.strength, 1 / 2):g}")
    if evidence.calming < _LEAST_CALMING[evidence.is_white] or evidence.specks > _MOST_SPECKS:
        return Verdict(NOISE_LEFT, f"--strength {_towards_one(settings.strength, 2):g}")
    return Verdict(None, AUTO if recipe and auto_would_help(recipe, settings) else None)


def auto_would_help(recipe: Recipe, settings: Settings) -> bool:
    """On natural images, where TL1 is total variation, tl1-patch is ahead under white noise."""
    noise, luma = recipe.noise, recipe.planes[0] if recipe.planes else None
    is_default = settings.method == "tl1" and not (settings.a or settings.mu or settings.paper)
    if not (is_default and noise and luma and luma.a):
        return False
    return noise.spectrum is None and noise.support > 0 and luma.a > _FAR_KNEE * noise.levels[0]


def _has_lost_structure(evidence: Evidence, kind: str) -> bool:
    error = 1 / math.sqrt(evidence.block_count)
    # Removing the floor of Rician noise is meant to change the shading.
    shading = 0 if kind == "rician" else evidence.shading_removed
    return (
        evidence.detail_removed > 1 + _DETAIL_MARGIN * error
        or shading > 1 + _SHADING_MARGIN * error
    )


def _towards_one(strength: float, factor: float) -> float:
    """The next strength to try: the automatic one, if that lies in this direction."""
    return 1 if (1 - strength) * (factor - 1) > 0 else strength * factor


def _same_windows(
    picture: Picture, result: NDArray[Any], settings: Settings
) -> tuple[Sample, Sample]:
    rows, columns = map(_bands, result.shape[:2])
    at = rows[:, None, :, None], columns[None, :, None, :]
    shape = (2, len(rows) * len(columns), rows.shape[1], columns.shape[1])
    # As one picture, so that both are read on the same scale and offset.
    pixels = np.stack([picture.pixels[at], result[at]]).reshape(*shape, -1)
    visible = (
        None if picture.visible is None else np.stack([picture.visible[at]] * 2).reshape(shape)
    )
    planes = Picture(pixels, visible, picture.is_rgb).groups(settings)[0]
    channels = planes.read_channels(np.s_[:, :, :, :]).astype(np.float32, copy=False)
    return Sample(channels[:, 0], planes.offset), Sample(channels[:, 1], planes.offset)


def _bands(length: int) -> NDArray[np.intp]:
    """(count, side) indices of evenly spread bands, each a whole number of blocks wide."""
    count = min(max(length // _WINDOW_SIDE, 1), _WINDOWS)
    side = min(length, _WINDOWS * _WINDOW_SIDE) // count // SIDE * SIDE
    starts = (2 * np.arange(count) + 1) * length // (2 * count) - side // 2
    return np.add.outer(starts, np.arange(side))
