"""Whether a result is doubtful, and which flag to try. benchmarks/doubts.py checks the limits."""

import math
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.methods.evidence import gather
from tl1cli.methods.picture import Picture
from tl1cli.methods.recipe import Recipe
from tl1cli.noise.blocks import SIDE
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

STRUCTURE, NOISE_LEFT = "structure", "noise-left"
AUTO = "--method auto"

_WINDOWS, _WINDOW_SIDE = 4, 64  # along each axis; this bounds the cost
# The best result for a textured photograph keeps much of its white noise, so that limit is low.
_LEAST_CALMING = {"white": 0.5, "rician": 0.5, "poisson": 0.7, "camera": 0.8}
_MOST_SPECKS = 6e-4
# Above 1, in units of 1 / sqrt(blocks): three standard errors, and room for a wrong noise level.
_DETAIL_MARGIN, _SHADING_MARGIN = 3, 4
_NATURAL_KNEE = 8  # in noise levels; beyond it TL1 has found no piecewise-constant image


class Verdict(NamedTuple):
    doubts: str | None = None
    suggestion: str | None = None


def judge(
    picture: Picture,
    result: NDArray[Any],
    settings: Settings,
    recipe: Recipe | None = None,
    *,
    is_linked: bool = False,
) -> Verdict:
    """Of a page's first group of channels. `recipe` saves measuring the noise again."""
    if min(result.shape[:2]) < SIDE:
        return Verdict()
    before, after = _same_windows(picture, result, settings)
    against = partial(_doubt, before, after, is_linked=is_linked)
    if recipe and recipe.noise and settings.sigma is None:
        doubt = against(recipe.noise)
    else:  # one level is quick to measure; only a doubt needs the whole model, to confirm it
        doubt = against(measure_noise(before, settings.noise, one_level=True))
        doubt = doubt and against(measure_noise(before, settings.noise))
    if doubt:
        strength = _next_strength(settings.strength, 2 if doubt == NOISE_LEFT else 1 / 2)
        return Verdict(doubt, f"--strength {strength:g}")
    return Verdict(None, AUTO if recipe and auto_would_help(recipe, settings) else None)


def auto_would_help(recipe: Recipe, settings: Settings) -> bool:
    """On natural images, where TL1 is total variation, tl1-patch is ahead under white noise."""
    noise, luma = recipe.noise, recipe.planes[0] if recipe.planes else None
    is_default = settings.method == "tl1" and not (settings.a or settings.mu or settings.paper)
    if not (is_default and noise and luma and luma.a):
        return False
    return noise.spectrum is None and noise.support > 0 and luma.a > _NATURAL_KNEE * noise.levels[0]


def _doubt(before: Sample, after: Sample, noise: NoiseModel, *, is_linked: bool) -> str | None:
    if (found := gather(before, after, noise)) is None:
        return None
    error = 1 / math.sqrt(found.block_count)
    if found.detail_removed > 1 + _DETAIL_MARGIN * error:
        return STRUCTURE
    # The floor of Rician noise is put back too roughly for the shading to count. And even the best
    # result for a volume flattens a thin sheet that happens to lie in the page.
    shading_counts = noise.kind != "rician" and not is_linked
    if shading_counts and found.shading_removed > 1 + _SHADING_MARGIN * error:
        return STRUCTURE
    least_calming = _LEAST_CALMING["camera" if found.is_correlated else noise.kind]
    if found.calming < least_calming or found.specks > _MOST_SPECKS:
        return NOISE_LEFT
    return None


def _next_strength(strength: float, factor: float) -> float:
    """The automatic one, if that lies in this direction."""
    return 1 if (1 - strength) * (factor - 1) > 0 else strength * factor


def _same_windows(
    picture: Picture, result: NDArray[Any], settings: Settings
) -> tuple[Sample, Sample]:
    windows = list(product(*map(_bands, result.shape[:2])))

    def cut(*images: NDArray[Any]) -> NDArray[Any]:
        return np.array([[image[window] for window in windows] for image in images])

    # As one picture, so that both are read on the same scale and offset.
    visible = None if picture.visible is None else cut(picture.visible, picture.visible)
    planes = Picture(cut(picture.pixels, result), visible, picture.is_rgb).groups(settings)[0]
    channels = planes.read_channels(np.s_[:, :, :, :]).astype(np.float32, copy=False)
    return Sample(channels[:, 0], planes.offset), Sample(channels[:, 1], planes.offset)


def _bands(length: int) -> list[slice]:
    """Evenly spread, and each a whole number of blocks wide."""
    count = min(max(length // _WINDOW_SIDE, 1), _WINDOWS)
    side = min(length, _WINDOWS * _WINDOW_SIDE) // count // SIDE * SIDE
    centres = ((2 * band + 1) * length // (2 * count) for band in range(count))
    return [slice(centre - side // 2, centre + side // 2) for centre in centres]
