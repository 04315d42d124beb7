"""The width of a last blur for photon noise, where that lowers the estimated error.

Optics pass no detail beyond some frequency, so what a method leaves there is noise, or its own
staircases. A blur then lets the method smooth less. Its width is 0 for sharp edges. The error is
SURE in the intensities themselves, with each pixel's own variance.
"""

from collections.abc import Callable

import numpy as np

from tl1cli.core.blur import gaussian
from tl1cli.core.penalties import Floats
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.colour import to_channels
from tl1cli.tuning.search import first_minimum
from tl1cli.tuning.sure import NUDGE, Pieces, random_signs

_WIDTHS = (0, 0.45, 0.6, 0.8, 1.05, 1.4, 1.8, 2.3)


class BlurSearch:
    def __init__(self, pieces: Pieces, noise: NoiseModel) -> None:
        self._pieces, self._noise = pieces, noise
        deviation = noise.deviation(pieces.channels, pieces.offset)
        signs = _like_the_noise(pieces.channels.shape, noise)
        nudged = pieces.channels + NUDGE * deviation * signs
        self._stable = [noise.stabilise(each, pieces.offset) for each in (pieces.channels, nudged)]
        self._probe = 2 / NUDGE * (deviation / noise.sigma) * signs

    def __call__(self, denoise: Callable[[Floats, Floats | None], Floats]) -> tuple[float, float]:
        """The least risk of `denoise` followed by a blur, and the width of that blur."""
        noise, noisy, offset = self._noise, self._pieces.channels, self._pieces.offset
        first, second = (denoise(each, self._pieces.weights) for each in self._stable)
        result = noise.restore(first, noisy, offset)
        # The response is small, so the transform's slope does for its costly inverse.
        moved = to_channels(second - first) / noise.sigma / noise.stretch(result, offset)

        def risk(width: float) -> float:
            removed = (gaussian(result, width) - noisy) / noise.sigma
            terms = removed * removed + self._probe * gaussian(moved, width)
            return float(np.sum(terms * self._pieces.counted, dtype=np.float64))

        return first_minimum((risk(width), width) for width in _WIDTHS)


def _like_the_noise(shape: tuple[int, ...], noise: NoiseModel) -> Floats:
    """Random values with its spectrum, which the channels share as far as they share it."""
    each = enumerate(zip(noise.levels, random_signs(shape), strict=True))
    planes = [level / noise.sigma * noise.correlated(signs, p) for p, (level, signs) in each]
    values = to_channels(np.stack(planes))
    return np.stack([channel * (values.std() / (channel.std() or 1)) for channel in values])
