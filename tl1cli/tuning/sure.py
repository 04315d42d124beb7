"""A denoiser's mean squared error, estimated without the clean image.

For u = denoise(f), where f has Gaussian noise of covariance C, Stein's unbiased risk estimate
(SURE) of the summed squared error, or *risk*, is

    |u - f|^2 + 2 trace(C du/df) - trace(C).

The first term grows with smoothing. The second is large if the result follows the noise. The third
is the same for every denoiser, so it is left out.

Monte Carlo SURE (Ramani, Blu and Unser 2008) takes the trace from a second run. For a random
*probe* n that has the covariance C too, and a small step e,

    trace(C du/df)  is about  n . (denoise(f + e n) - denoise(f)) / e.

f + e n is called the *nudged* image. Both runs are on one *plane* (grey, luma or one of chroma) of
a small sample of the image (tuning/calibration.py). A *noise level* is a standard deviation, and
sigma is the plane's.
"""

import hashlib
import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian, local_mean
from tl1cli.noise.model import NoiseModel
from tl1cli.tuning.calibration import Calibration

NUDGE = 0.15
"""The step e, as a share of the noise level. Set by judgement: a nonconvex penalty makes pixels
jump, which a tiny step would never see."""

# Noise that grows towards the lowest frequency of its 8x8 DCT spectrum goes on growing below that,
# where it is not measured, and SURE would favour too little smoothing. So the probe is scaled by
# this power of (the level at the lowest frequency / sigma), if that is above 1. It is set by
# judgement, and is needed above all by wide-field and electron micrographs.
_COARSE_NOISE_EXPONENT = 0.3

# For heavy-tailed noise. These are set by judgement, to tell its outliers from the picture's edges.
_BACKGROUND_BLUR_WIDTH = 2  # pixels; a pixel's distance from this blur is the guess at its noise
_MAX_OUTLIER = 6  # noise levels; a larger distance is taken for the picture's, and capped
_CROWDING_REACH = 4  # pixels; the squared distances are averaged twice over a box of this radius
_MAX_LOCAL_VARIANCE = 2  # sigma^2; outliers come singly, so a higher mean is of edges, as in print


class Sure:
    """Monte Carlo SURE for one plane of a calibration sample.

    Run a denoiser on `noisy` and on `nudged`, with the same `weights`, and call this object with
    the two results. The probe is always the same, so differences between candidates are far more
    precise than each one's estimate.
    """

    def __init__(self, calibration: Calibration, noise: NoiseModel, plane: int = 0) -> None:
        self.noisy: Floats = calibration.planes[plane]
        self.weights = calibration.weights  # for the data term: sigma over each pixel's noise level
        # A plane without noise still needs a unit, so it takes the level of the whole image.
        self._sigma = noise.levels[plane] if noise.levels[plane] else noise.sigma
        # `counted` weighs each pixel's error, and is 0 at the sample's seams and masked pixels.
        # Scaled to add up to 1, it makes a weighted sum a mean.
        self._error_weights = calibration.counted / max(calibration.counted.sum(), 1)
        probe = _probe(calibration, noise, plane, self._sigma)
        self.nudged: Floats = self.noisy + NUDGE * self._sigma * probe
        self._scaled_probe = probe * (2 / NUDGE)  # 2 n / NUDGE in the formula of `__call__`

    def __call__(self, from_noisy: Floats, from_nudged: Floats) -> float:
        """The estimated mean squared error over sigma^2, plus a constant (1 for white noise).

        The arguments are a denoiser's results for `noisy` and for `nudged`. With all of u, f and
        the probe n in units of sigma, this is the mean over the counted pixels of

            (u - f)^2 + 2 n (u_nudged - u) / NUDGE.
        """
        residual = (from_noisy - self.noisy) / self._sigma
        response = (from_nudged - from_noisy) / self._sigma
        pixel_risks = residual * residual + self._scaled_probe * response
        return float(np.sum(pixel_risks * self._error_weights, dtype=np.float64))

    def remaining_noise_share(self, from_noisy: Floats, from_nudged: Floats) -> float:
        """The share of the noise's standard deviation that a denoiser leaves in its result.

        The nudge is like a little more noise, so this is the root mean square of the result's
        change, over NUDGE sigma. A denoiser that does nothing gets the probe's own root mean
        square, which is 1 for plain white noise but can differ for other kinds (see `_probe`).

        methods/gradient_volumes.py stops a volume's solve sooner if this share is high.
        """
        response = (from_nudged - from_noisy) / (NUDGE * self._sigma)
        return math.sqrt(np.sum(response * response * self._error_weights, dtype=np.float64))


def _probe(calibration: Calibration, noise: NoiseModel, plane: int, sigma: float) -> Floats:
    """Random values with the covariance of one plane's noise, in its shape and in units of `sigma`.

    They start as random signs, and are filtered to have the noise's correlations. They are then
    scaled for, in turn: clipped or very dark pixels, noise too coarse to be measured, a level that
    varies with place, and heavy tails.
    """
    noisy = calibration.planes[plane]
    correlated_signs = noise.correlated(random_signs(noisy.shape), plane)
    # `relative_variance` is about 1, except at clipped or very dark pixels.
    probe: Floats = correlated_signs * np.sqrt(calibration.relative_variance)
    if noise.spectrum is not None:
        # The spectrum is (planes, 8, 8): a noise level for each DCT frequency, the lowest first.
        coarse_excess = max(noise.spectrum[plane, 0, 0] / sigma, 1)
        probe *= coarse_excess**_COARSE_NOISE_EXPONENT
    if calibration.weights is not None:
        probe /= calibration.weights  # a pixel's noise level is sigma over its weight
    if noise.kurtosis:
        probe *= np.sqrt(_stein_kernel(noisy / sigma, noise.kurtosis))
    return probe


def random_signs(shape: tuple[int, ...]) -> Floats:
    """A float32 array of pseudo-random 1 and -1, which is the same at every call.

    The bits are those of a hash of the empty message, since NumPy's generators are slow to import.
    """
    count = math.prod(shape)
    random_bytes = np.frombuffer(hashlib.shake_128().digest(count // 8 + 1), np.uint8)
    bits = np.unpackbits(random_bytes, count=count).reshape(shape)
    return np.asarray(bits * np.float32(2) - 1)


def _stein_kernel(noisy: Floats, kurtosis: float) -> Floats:
    """The factor on each pixel's noise variance that makes SURE hold for heavy-tailed noise.

    `noisy` is a (..., h, w) plane in units of its noise level. The noise is taken to follow
    Student's t distribution, with this excess kurtosis k. Stein's identity then holds if a pixel
    whose noise is x enters it with the variance

        1 + k / (3 k + 6) (x^2 - 1),

    which is that distribution's Stein kernel. Without it, SURE would take the outliers for detail
    that is worth keeping. x is unknown, so a pixel's distance from its blurred surroundings stands
    in for it, with two limits that keep the picture's own edges from counting as outliers.
    """
    distance = noisy - gaussian(noisy, _BACKGROUND_BLUR_WIDTH)
    squared_noise = np.minimum(np.square(distance), _MAX_OUTLIER**2)
    # Where large distances crowd together, they are scaled down to _MAX_LOCAL_VARIANCE on average.
    crowding = local_mean(squared_noise, _CROWDING_REACH) / _MAX_LOCAL_VARIANCE
    squared_noise /= np.maximum(crowding, 1)
    tail_weight = kurtosis / (3 * kurtosis + 6)
    return np.asarray(1 + tail_weight * (squared_noise - 1), np.float32)
