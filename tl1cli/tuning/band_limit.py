"""Chooses the width of a last Gaussian blur for images with photon noise, by its estimated error.

Optics pass no detail beyond some frequency. So whatever a denoiser leaves there is noise, or its
own staircase artefacts. A slight blur removes both, and lets the denoiser smooth less. Where edges
are sharp, the best width is 0. `BandLimit` in stages/finishing.py applies the blur.

The blur acts on intensities, after the variance-stabilising transform is undone. So the error is
estimated there too: by Monte Carlo SURE (see tuning/sure.py), with each pixel's own variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.colour import to_channels
from tl1cli.tuning.calibration import Pieces
from tl1cli.tuning.search import first_minimum
from tl1cli.tuning.sure import NUDGE, random_signs

# The standard deviations that are tried in turn, in pixels. Set by judgement: no blur, and then
# steps of about a third from the least that has an effect.
_WIDTHS = (0, 0.45, 0.6, 0.8, 1.05, 1.4, 1.8, 2.3)


class BestBlur(NamedTuple):
    """The last blur that suits a denoiser best."""

    risk: float
    """The summed squared error of the two together, in sigma^2, plus a constant."""
    width: float
    """The blur's standard deviation, in pixels."""


class BlurSearch:
    """Finds the best last blur for any number of denoisers, on the same pieces and the same probe.

    Their risks can therefore be compared with each other.
    """

    def __init__(self, pieces: Pieces, noise: NoiseModel) -> None:
        self._pieces = pieces
        self._noise = noise
        # SURE's probe is unit_probe times each pixel's own noise level.
        pixel_levels = noise.deviation(pieces.channels, pieces.offset)
        unit_probe = _unit_probe(pieces.channels.shape, noise)
        nudged = pieces.channels + NUDGE * pixel_levels * unit_probe
        self._stable_noisy = noise.stabilise(pieces.channels, pieces.offset)
        self._stable_nudged = noise.stabilise(nudged, pieces.offset)
        self._scaled_probe = 2 / NUDGE * (pixel_levels / noise.sigma) * unit_probe

    def __call__(self, denoise: Callable[[Floats, Floats | None], Floats]) -> BestBlur:
        """The blur G of least risk after `denoise`, which takes stabilised planes and weights.

        With the noisy intensities f, the denoised ones u and the probe n, all in units of sigma,
        the risk is the sum over the counted pixels of

            (G u - f)^2 + 2 n G(u_nudged - u) / NUDGE.

        The blur is linear, so two runs of the denoiser serve for every width.
        """
        noise = self._noise
        pieces = self._pieces
        from_noisy = denoise(self._stable_noisy, pieces.weights)
        from_nudged = denoise(self._stable_nudged, pieces.weights)
        result = noise.restore(from_noisy, pieces.channels, pieces.offset)
        # The response is small, so dividing by the transform's slope does for its costly inverse.
        stable_response = to_channels(from_nudged - from_noisy) / noise.sigma
        response = stable_response / noise.transform_slope(result, pieces.offset)

        def risk_after_blur(width: float) -> float:
            residual = (gaussian(result, width) - pieces.channels) / noise.sigma
            pixel_risks = residual * residual + self._scaled_probe * gaussian(response, width)
            return float(np.sum(pixel_risks * pieces.counted, dtype=np.float64))

        risk, width = first_minimum((risk_after_blur(width), width) for width in _WIDTHS)
        return BestBlur(risk, width)


def _unit_probe(shape: tuple[int, ...], noise: NoiseModel) -> Floats:
    """Random (C, ..., h, w) channels that are correlated like the noise, with a level of about 1.

    The noise model describes luma and chroma, so the values are drawn there and turned into
    channels. Those then share as much of them as they share of the noise. At the end all channels
    are brought to one standard deviation, since the caller applies each one's own level.
    """
    signs = random_signs(shape)
    planes = [
        level / noise.sigma * noise.correlated(signs[plane], plane)
        for plane, level in enumerate(noise.levels)
    ]
    channels = to_channels(np.stack(planes))
    common_level = channels.std()

    def at_common_level(channel: Floats) -> Floats:
        own_level = channel.std()
        return channel * (common_level / own_level) if own_level else channel  # all 0 if blank

    return np.stack([at_common_level(channel) for channel in channels])
