"""The noise model, as the data term needs it: a level per plane, and a weight per pixel."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tl1cli.core.penalties import Floats
from tl1cli.methods.restoration.detail import NoiseGuess
from tl1cli.methods.restoration.group import Group
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

_PAGES = 5
_ROUNDING = 12**-0.5  # the deviation of a rounding error, in stored levels
# Of the spread. No PSF is known better than this, so cleaner data are not trusted further.
_LEAST_NOISE = 5e-4
_MOST_HIDDEN = 0.015  # of the spread: anything stronger is taken for the picture's texture
_PLAINLY_WHITE = 0.02  # of the image
_HEAVIEST = 5  # weight: the darkest pixels would otherwise count as exact


class DataNoise(NamedTuple):
    kind: str
    sigma: float
    levels: list[float]
    weights: Floats
    """The level over each pixel's own: 1 for even noise."""
    leeway: tuple[float, float]
    """How low and how high a level may turn out, where that is beyond what was measured."""

    def guess(self, plane: int) -> NoiseGuess:
        level = self.levels[plane]
        return NoiseGuess(level, min(level, self.leeway[0]), max(level, self.leeway[1]))


def data_noise(group: Group, filled: Floats, settings: Settings) -> DataNoise:
    """`filled` is the group's channels, with a guess at the unknown pixels."""
    model = measure_noise(Sample.of(*group.pages(_PAGES)), settings.noise, settings.sigma)
    weights = np.ones_like(filled[0])
    if model.stabiliser and model.sigma:
        # From the neighbours: a pixel weighted by its own count would be biased towards dark.
        brightness = ndimage.uniform_filter(filled, (1, *[3] * weights.ndim))
        variance = model.stabiliser.variance(brightness, group.planes.offset, model.sigma)
        weights /= np.sqrt(np.maximum(variance.mean(axis=0), _HEAVIEST**-2))
    least = max(_ROUNDING * group.planes.quantum, _LEAST_NOISE * group.spread)
    levels = [max(level, least) for level in model.levels]
    is_sure = model.support > _PLAINLY_WHITE and model.sigma > least
    most = 0 if is_sure else _MOST_HIDDEN * group.spread
    leeway = (math.inf, 0) if settings.sigma else (least, most)
    return DataNoise(model.kind, max(model.sigma, least), levels, weights, leeway)
