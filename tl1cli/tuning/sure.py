"""A denoiser's error, estimated on a calibration sample without the clean image.

Stein's unbiased risk estimate (SURE) for u = denoise(f) under Gaussian noise of covariance C is

    |u - f|^2 + 2 trace(C du/df) - trace(C).

Monte Carlo SURE takes the middle term from a second run, on f nudged by a random probe (Ramani, Blu
and Unser 2008) that has the noise's own spectrum and map. The calibration sample is pieces of the
image, joined so that a solver can run on them.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.blur import gaussian, local_mean
from tl1cli.core.halving import halved, halved_map
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import spread_out
from tl1cli.noise.clipping import variance_left
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import Sample
from tl1cli.stages.fill import fill_gaps

# In noise levels. A nonconvex penalty makes pixels jump, which a tiny nudge would never see.
NUDGE = 0.15
# With fewer, the estimate is worse than a guess.
FEWEST_PIXELS = 1000
# Noise that rises towards a cell's lowest frequency goes on rising below it, where it is not
# measured. SURE would then smooth too little, so the probe grows by this power of that rise.
_COARSE_MARGIN = 0.3
_CELL = 8
_SURROUNDINGS, _FARTHEST = 2, 6  # pixels; and noise levels, beyond which a step is the picture's
# Outliers come singly. Where squares average more than this, as in print, they are the picture's.
_CROWDED = 2
_CROWD_REACH = 4
_VOLUME_TRIAL = 8  # times the pixels of an image's


class Pieces(NamedTuple):
    channels: Floats
    """(C, ..., h, w) as stored, without gaps."""
    counted: Floats
    """(..., h, w): 1 where a pixel speaks for the image, 0 at seams and gaps."""
    clipped: Floats
    weights: Floats | None
    """From `NoiseModel.weights`."""
    offset: float

    @classmethod
    def of(
        cls, sample: Sample, weights: Floats | None = None, *, side: int, count: int, seam: int = 2
    ) -> "Pieces":
        """The sample itself if it is that small, or else up to `count` squares of `side` pixels.

        Within `seam` pixels of a piece's border, its unrelated neighbour is too close.
        """
        extras = [sample.clipped] if weights is None else [sample.clipped, weights]
        layers = np.concatenate([sample.channels, extras])
        *leading, windows, height, width = layers.shape
        if len(leading) > 1:  # a volume, whose pieces go through all the sample's pages
            count = min(count, math.ceil(_VOLUME_TRIAL * count / leading[1]))
        if windows == 1 and height * width <= count * side**2:
            joined, inside = layers[..., 0, :, :], np.ones((height, width), np.float32)
        else:
            flat = layers.reshape(-1, windows, height, width)
            joined, inside = _join(_pick(flat, side, count), seam)
            joined = joined.reshape(*leading, *inside.shape)
        counted = np.broadcast_to(inside, joined.shape[1:]).copy()
        if counted.ndim > 2 and len(counted) > 8:  # the outer pages lack their neighbours
            counted[[0, -1]] = 0
        counted[np.isnan(joined[0])] = 0
        channels, (clipped, *rest) = np.split(joined, [len(sample.channels)])
        return cls(fill_gaps(channels), counted, clipped, rest[0] if rest else None, sample.offset)

    def stabilised(self, noise: NoiseModel | None) -> "Calibration":
        if noise is None or noise.vst is None:
            planes, share = to_luma_chroma(self.channels), _acting(self.clipped)
            return Calibration(planes, self.counted, share, self.weights)
        # An error counts as it will after the inverse, which magnifies it in bright places.
        brightness = gaussian(self.channels, 2)
        gain = np.square(noise.stretch(brightness, self.offset))
        share = gain * noise.vst.variance(brightness, self.offset, noise.sigma)
        counted = self.counted / gain.mean(axis=0)
        counted *= self.counted.sum() / (counted.sum() or 1)
        planes = noise.stabilise(self.channels, self.offset)
        return Calibration(planes, counted, share.mean(axis=0), self.weights)


class Calibration(NamedTuple):
    planes: Floats
    """(C, ..., h, w) as a method gets them."""
    counted: Floats
    """(..., h, w): how much each pixel's error counts; 0 at seams and gaps, else 1 on average."""
    noise_share: Floats
    """(..., h, w): the part of the noise's variance that acts on each pixel; mostly 1."""
    weights: Floats | None

    @property
    def is_enough(self) -> bool:
        return bool(self.counted.sum() >= FEWEST_PIXELS)

    def halved(self) -> "Calibration":
        """At half its height and width."""
        planes, counted, noise_share = map(halved, (self.planes, self.counted, self.noise_share))
        return Calibration(planes, counted, noise_share, halved_map(self.weights))


class Sure:
    """Monte Carlo SURE for one plane."""

    def __init__(self, calibration: Calibration, noise: NoiseModel, plane: int = 0) -> None:
        self.noisy: Floats = calibration.planes[plane]
        self.weights = calibration.weights
        self._sigma = noise.levels[plane] or noise.sigma
        self._counted = calibration.counted / max(calibration.counted.sum(), 1)
        probe = noise.correlated(random_signs(self.noisy.shape), plane)
        probe = probe * np.sqrt(calibration.noise_share)
        if noise.spectrum is not None:
            probe *= max(noise.spectrum[plane, 0, 0] / self._sigma, 1) ** _COARSE_MARGIN
        if self.weights is not None:
            probe /= self.weights
        if noise.kurtosis:
            probe *= np.sqrt(_stein_kernel(self.noisy / self._sigma, noise.kurtosis))
        self.nudged: Floats = self.noisy + NUDGE * self._sigma * probe
        self._probe = probe * (2 / NUDGE)

    def __call__(self, from_noisy: Floats, from_nudged: Floats) -> float:
        """The mean squared error in units of sigma^2, plus a constant."""
        removed = (from_noisy - self.noisy) / self._sigma
        response = (from_nudged - from_noisy) / self._sigma
        terms = removed * removed + self._probe * response
        return float(np.sum(terms * self._counted, dtype=np.float64))

    def let_through(self, from_noisy: Floats, from_nudged: Floats) -> float:
        """The share of the noise that is left in the result, as a root mean square."""
        response = (from_nudged - from_noisy) / (NUDGE * self._sigma)
        return math.sqrt(np.sum(response * response * self._counted, dtype=np.float64))


def random_signs(shape: tuple[int, ...]) -> Floats:
    """The same ones at each call. From a hash, since NumPy's generators load slowly."""
    count = math.prod(shape)
    stream = np.frombuffer(hashlib.shake_128().digest(count // 8 + 1), np.uint8)
    return np.asarray(np.unpackbits(stream, count=count).reshape(shape) * np.float32(2) - 1)


def _stein_kernel(noisy: Floats, kurtosis: float) -> Floats:
    """For Student's noise of unit variance: the variance with which each pixel enters the identity.

    It grows with the pixel's own noise. Otherwise SURE would take the outliers for stars.
    """
    guess = np.minimum(np.square(noisy - gaussian(noisy, _SURROUNDINGS)), _FARTHEST**2)
    guess /= np.maximum(local_mean(guess, _CROWD_REACH) / _CROWDED, 1)
    return np.asarray(1 + kurtosis / (3 * kurtosis + 6) * (guess - 1), np.float32)


def _acting(clipped: Floats) -> Floats:
    """Stein's identity for clipped noise: a clipped pixel does not respond to the noise, and the
    others count for a little less, the more of their neighbours are clipped.
    """
    if not clipped.any():
        return np.ones_like(clipped)
    around = np.minimum(_cell_means(clipped), 0.9)
    return np.asarray((1 - clipped) * np.sqrt(variance_left(around) / (1 - around)), np.float32)


def _pick(layers: Floats, side: int, count: int) -> Floats:
    """(layers, count, height, width) pieces, of those that are not blank."""
    height, width = (min(side, length) for length in layers.shape[2:])
    rows, columns = layers.shape[2] // height, layers.shape[3] // width
    grid = layers[..., : rows * height, : columns * width]
    grid = grid.reshape(len(layers), -1, rows, height, columns, width).swapaxes(3, 4)
    glance = grid[0, ..., ::3, ::3].reshape(*grid.shape[1:4], -1)
    varies = np.fmax.reduce(glance, axis=-1) > np.fmin.reduce(glance, axis=-1)
    cells = np.argwhere(varies if varies.any() else ~varies)
    window, row, column = cells[spread_out(len(cells), count)].T
    picked: Floats = grid[:, window, row, column]
    return picked


def _join(pieces: Floats, seam: int) -> tuple[Floats, Floats]:
    """The pieces in long rows, which the solvers like, and the pixels away from the seams."""
    layers, count, height, width = pieces.shape
    rows = next(n for n in range(max(math.isqrt(count // 2), 1), 0, -1) if count % n == 0)
    grid = pieces.reshape(layers, rows, -1, height, width).swapaxes(2, 3)
    inside = np.zeros((height, width), np.float32)
    inside[*(slice(seam, -seam) if n > 4 * seam else slice(None) for n in inside.shape)] = 1
    return grid.reshape(layers, rows * height, -1), np.tile(inside, (rows, count // rows))


def _cell_means(values: Floats) -> Floats:
    """Each pixel replaced by the mean of its 8x8 cell."""
    for axis in (-2, -1):
        length = values.shape[axis]
        starts = np.arange(0, length, _CELL)
        sizes = np.diff(starts, append=length)
        means = np.add.reduceat(values, starts, axis) / (sizes if axis == -1 else sizes[:, None])
        values = means.repeat(sizes, axis)
    return values
