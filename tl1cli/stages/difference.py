"""--noise-from: two exposures of one scene differ by their noise alone.

The scene cancels, with whatever else is fixed, such as speckle or a sensor's pattern. What is left
is a draw of the noise: an image of pure noise like the first exposure's, which noise/guided.py
measures.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.blur import local_mean
from tl1cli.core.dct import dct_basis
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise import features
from tl1cli.noise.estimator import is_measurable
from tl1cli.noise.features import HIGH, LOW, band_means, power_spectra
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.sample import Sample, Seen
from tl1cli.stages import Stage

_MOVED = (
    "its second exposure has moved or shows another scene, so the noise was estimated from the "
    "image alone; align the two"
)
_IDENTICAL = (
    "its second exposure is a copy of it, in one channel or all, so the noise there was estimated "
    "from the image alone"
)

# In pixels, of local means.
_DRIFT_REACH = 12
_OUTLIER_REACH = 4
_OUTLIER = 7  # times the mean size of the differences around it: 5.6 deviations of Gaussian noise
_LEAST_SHARE = 0.02  # of the difference's variance: the second may be 7 times as noisy
_SLACK = 1e-6  # a share of a range, within which float32 tells nothing apart
_FEWEST_CELLS = 32  # to compare the scenes on
_SHIFTS = np.arange(-64, 65) / 4  # pixels
# These limits lie between what pairs of a still scene reach, and what moved ones do.
_MOST_SHIFT = 0.1  # the share of the difference's variance that a shift explains
_MOST_EDGES = 1.8  # how much coarser the difference is in busy cells than in calm ones
_LEAST_LIKENESS = 0.5  # a correlation of the two exposures' cell means
_PICTURE_LIKE = 4  # the low band's power over the high one's


class _Match(NamedTuple):
    """How one channel of the second exposure is laid over the first."""

    gain: float = 1.0
    shift: float = 0.0
    saturation: tuple[float, float] = (math.inf, math.inf)
    """Of each exposure. The two clip at different brightnesses, if their gains differ."""
    share: float = 0.5
    """Of the difference's variance, the part that is the first exposure's noise."""
    usual: float = math.inf
    """The median size of the differences that are not 0: one photon, where photons are few."""

    @classmethod
    def of(cls, first: Floats, second: Floats) -> "_Match":
        """From (N, h, w) windows of each."""
        match = cls(saturation=(_saturation(first), _saturation(second)))
        is_known = ~np.isnan(match.difference(first, second))
        if not (is_measurable(first.shape) and is_known.any()):
            return match
        first_cells, second_cells = _whole_cells(np.where(is_known, first, np.nan), second)
        if len(first_cells):
            gain, shift = _line(second_cells.mean(axis=1), first_cells.mean(axis=1))
            match = match._replace(gain=gain, shift=shift)
            share = _first_share(first_cells, first_cells - gain * second_cells)
            match = match._replace(share=share)
        sizes = np.abs(match.difference(first, second))
        sizes = np.sort(sizes[sizes > 0])
        return match._replace(usual=float(sizes[len(sizes) // 2])) if len(sizes) else match

    def difference(self, first: Floats, second: Floats) -> Floats:
        """NaN where either is hidden or saturated."""
        difference = (first - (self.gain * second + self.shift)).astype(np.float32)
        difference[(first >= self.saturation[0]) | (second >= self.saturation[1])] = np.nan
        return difference

    def noise(self, first: Floats, second: Floats) -> Floats:
        """A draw of the first exposure's noise, without drifts of the light and stray specks."""
        difference = self.difference(first, second)
        for _ in range(2):  # a speck raises its own limit, but far less the second time
            around = _known_mean(np.abs(difference), _OUTLIER_REACH)
            limit = _OUTLIER * np.maximum(around, self.usual)
            difference = difference.clip(-limit, limit)
        return (difference - _known_mean(difference, _DRIFT_REACH)) * math.sqrt(self.share)


@frozen
class Difference(Stage):
    """Turns a block's guide from a second exposure into a draw of the noise."""

    matches: tuple[_Match, ...]
    """For each channel."""
    warning: str | None
    """Why the difference is no draw of the noise, if it is not. The guide is then dropped."""
    offset: float
    base: float
    """The matches count the first exposure from this offset, and the second from this value."""

    footprint = Footprint(halo=(0, 2 * _DRIFT_REACH, 2 * _DRIFT_REACH))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "Difference":
        # Without a large offset, float32 keeps the second exposure's noise.
        lowest = np.fmin.reduce([np.fmin.reduce(_second(block), axis=None) for block in blocks])
        base = float(np.nan_to_num(lowest))
        sample = Sample.of([replace(block, guide=_second(block) - base) for block in blocks]).pages
        firsts = sample.channels
        seconds = _second(sample)
        matches = tuple(map(_Match.of, firsts, seconds))
        differences = np.stack(list(map(_Match.difference, matches, firsts, seconds)))
        warning = None
        if sample.spread and np.fmax.reduce(np.abs(differences), None) < _SLACK * sample.spread:
            warning = _IDENTICAL
        elif _shows_scene(firsts.sum(axis=0), differences.sum(axis=0)):
            warning = _MOVED
        return cls(matches, warning, sample.offset, base)

    def forward(self, block: Block) -> Block:
        if self.warning:
            block.log.warnings.append(self.warning)
            return replace(block, guide=None)
        firsts = block.channels + (block.offset - self.offset)
        draws = map(_Match.noise, self.matches, firsts, _second(block) - self.base)
        return replace(block, guide=np.stack(list(draws)))


def _second(seen: Seen) -> Floats:
    assert seen.guide is not None
    return seen.guide


def _saturation(windows: Floats) -> float:
    """The value from which they are saturated, just below their highest; or else infinity."""
    low, high = Sample(windows).extremes
    if not high > low or Clipping.of(windows).high != high:
        return math.inf
    return high - _SLACK * (high - low)


def _whole_cells(*images: Floats) -> list[NDArray[np.float64]]:
    """(count, 64): of each image, the cells that have no gap in any."""
    cells = [features.cut(image).reshape(-1, features.AREA) for image in images]
    is_whole = ~np.isnan(sum(cells)).any(axis=1)
    return [each[is_whole].astype(np.float64) for each in cells]


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope and intercept of y on x. Both are noisy, so it is their reduced major axis."""
    slope = 1.0
    if _correlation(x, y) ** 2 > _LEAST_LIKENESS**2:  # an even field shows no gain
        slope = math.copysign(y.std() / x.std(), _correlation(x, y))
    return slope, float(y.mean() - slope * x.mean())


def _correlation(x: Floats, y: Floats) -> float:
    spread = x.std() * y.std()
    return float(np.mean((x - x.mean()) * (y - y.mean())) / spread) if spread else 0.0


def _first_share(first: Floats, difference: Floats) -> float:
    """The part of the difference's variance that is the first exposure's noise, from their cells.

    That noise is all that the two have in common, so their covariance is its variance. It is taken
    at high frequencies, where the scene disturbs it least.
    """
    basis = np.kron(dct_basis(features.CELL), dct_basis(features.CELL))[HIGH].T
    fine_difference = difference @ basis
    variance = np.square(fine_difference).sum()
    covariance = ((first @ basis) * fine_difference).sum()
    return float(np.clip(covariance / variance, _LEAST_SHARE, 1)) if variance else 0.5


def _shows_scene(first: Floats, difference: Floats) -> bool:
    """Whether the difference of (N, h, w) windows holds more than noise, by any of three signs."""
    unit = np.fmax.reduce(np.abs(difference), axis=None)
    if not (is_measurable(first.shape) and unit > 0):
        return False
    first = first / unit
    second = first - difference / unit
    first_cells, second_cells = _whole_cells(first, second)
    if len(first_cells) < _FEWEST_CELLS:
        return False
    if _gain_by_shifting(first, second) > _MOST_SHIFT:
        return True

    # A change leaves edges where the scene has them. Noise keeps its spectrum there.
    coarse, fine = band_means(power_spectra(first_cells - second_cells), LOW, HIGH)
    [activity] = band_means(power_spectra(first_cells + second_cells), LOW)
    calm, _, _, busy = np.array_split(np.argsort(activity), 4)
    expected = coarse[calm].sum() * fine[busy].sum()
    if coarse[busy].sum() * fine[calm].sum() > _MOST_EDGES * expected:
        return True

    # Two unrelated textures have no calm cells, but nothing in common either.
    likeness = _correlation(first_cells.mean(axis=1), second_cells.mean(axis=1))
    return bool(likeness < _LEAST_LIKENESS and coarse.sum() > _PICTURE_LIKE * fine.sum())


def _gain_by_shifting(first: Floats, second: Floats) -> float:
    """The share of the windows' squared difference that the best shift would remove.

    That is |f|^2 + |s|^2 less twice their cross-correlation, which the Fourier shift theorem gives
    at any fraction of a pixel.
    """
    is_known = ~np.isnan(first + second)
    counts = np.maximum(is_known.sum(axis=(1, 2), keepdims=True), 1)

    def spectrum(windows: Floats) -> NDArray[np.complexfloating]:
        means = windows.sum(axis=(1, 2), keepdims=True, where=is_known) / counts
        return np.fft.fft2(np.where(is_known, windows - means, 0))

    of_first = spectrum(first)
    of_second = spectrum(second)
    cross_power = (of_first * of_second.conj()).sum(axis=0)
    down, across = (
        np.exp(2j * np.pi * np.outer(_SHIFTS, np.fft.fftfreq(length))) for length in first.shape[1:]
    )
    best = (down @ cross_power @ across.T).real.max()
    return float(2 * (best - cross_power.real.sum()) / np.sum(np.abs(of_first - of_second) ** 2))


def _known_mean(values: Floats, reach: int) -> Floats:
    """A local mean that passes over NaN."""
    is_known = ~np.isnan(values)
    share = local_mean(is_known.astype(np.float32), reach)
    return np.asarray(local_mean(np.where(is_known, values, 0), reach) / np.maximum(share, _SLACK))
