"""Chooses the width of a last Gaussian blur for images with photon noise, by its estimated error.

Optics pass no detail beyond some frequency. So whatever a denoiser leaves there is noise, or its
own staircase artefacts. A slight blur removes both, and lets the denoiser smooth less. The blur's
*width* is its standard deviation in pixels, and is best 0 where edges are sharp. `BandLimit` in
stages/finishing.py applies the blur, along y and x.

*Channels* are the image's own intensities, such as RGB. The denoiser works on *planes*: the
channels after a variance-stabilising transform, as luma and chroma. The blur acts on channels, so
the error, or *risk*, is estimated there too, by Monte Carlo SURE (tuning/sure.py). That takes two
runs: on the noisy image, and on a copy that is *nudged* by NUDGE times a random *probe* with the
noise's covariance. sigma is the noise's root mean square over the whole image.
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

    Their risks can therefore be compared with each other. The noise model must have a transform.
    """

    def __init__(self, pieces: Pieces, noise: NoiseModel) -> None:
        self._pieces = pieces
        self._noise = noise
        # The probe is unit_probe times the noise's standard deviation at each value's brightness.
        deviations = noise.deviation(pieces.channels, pieces.offset)
        unit_probe = _unit_probe(pieces.channels.shape, noise)
        nudged = pieces.channels + NUDGE * deviations * unit_probe
        self._stable_noisy = noise.stabilise(pieces.channels, pieces.offset)
        self._stable_nudged = noise.stabilise(nudged, pieces.offset)
        # 2 n / NUDGE in the formula of `__call__`.
        self._scaled_probe = 2 / NUDGE * (deviations / noise.sigma) * unit_probe

    def __call__(self, denoise: Callable[[Floats, Floats | None], Floats]) -> BestBlur:
        """The blur G of least risk after `denoise`, which takes stabilised planes and weights.

        With the noisy intensities f, the denoised ones u and the probe n, all in units of sigma,
        the risk is the sum over the counted pixels of

            (G u - f)^2 + 2 n G(u_nudged - u) / NUDGE.

        The blur is linear, so two runs of the denoiser serve for every width. Widths are tried from
        0 upwards, until the risk stops falling.
        """
        noise = self._noise
        pieces = self._pieces
        from_noisy = denoise(self._stable_noisy, pieces.weights)
        from_nudged = denoise(self._stable_nudged, pieces.weights)
        # `restore` undoes `stabilise`, so the result is u: (C, ..., h, w) channels.
        result = noise.restore(from_noisy, pieces.channels, pieces.offset)
        # The response is u_nudged - u. It is small, so it is brought back to intensities by
        # dividing by the transform's slope, which costs less than a second exact inverse.
        stable_response = to_channels(from_nudged - from_noisy) / noise.sigma
        response = stable_response / noise.transform_slope(result, pieces.offset)

        def risk_after_blur(width: float) -> float:
            residual = (gaussian(result, width) - pieces.channels) / noise.sigma
            pixel_risks = residual * residual + self._scaled_probe * gaussian(response, width)
            # `counted` is 0 at the pieces' seams and masked pixels, and 1 elsewhere.
            return float(np.sum(pixel_risks * pieces.counted, dtype=np.float64))

        risk, width = first_minimum((risk_after_blur(width), width) for width in _WIDTHS)
        return BestBlur(risk, width)


def _unit_probe(shape: tuple[int, ...], noise: NoiseModel) -> Floats:
    """Random (C, ..., h, w) channels with the noise's correlations, and a deviation of about 1.

    Each plane gets independent values that simulate its noise, divided by sigma. Since sigma is the
    root mean square of all planes' noise, their overall standard deviation is about 1. The change
    to channels is orthonormal, and keeps that. It also correlates R, G and B as the noise does: if
    luma is noisier than chroma, they move together.

    Last, each channel is scaled to that overall deviation. So the caller's factor, which follows
    from the brightness, alone decides how large the probe is in each channel.
    """
    signs = random_signs(shape)  # white, with a standard deviation of 1
    # `noise.levels` has each plane's standard deviation at middle frequencies. `correlated` gives
    # the signs that plane's spectrum, divided by this level.
    planes = [
        plane_sigma / noise.sigma * noise.correlated(signs[plane], plane)
        for plane, plane_sigma in enumerate(noise.levels)
    ]
    channels = to_channels(np.stack(planes))
    overall_deviation = channels.std()

    def rescaled(channel: Floats) -> Floats:
        own_deviation = channel.std()
        return channel * (overall_deviation / own_deviation) if own_deviation else channel

    return np.stack([rescaled(channel) for channel in channels])
