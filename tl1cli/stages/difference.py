"""--noise-from: two exposures of one scene differ by their noise alone.

The scene cancels, with whatever else is fixed, such as speckle or a sensor's pattern. What is left
is a draw of the noise, which noise/guided.py measures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.blur import local_mean
from tl1cli.core.dct import dct_basis
from tl1cli.core.penalties import Floats
from tl1cli.errors import ImageError
from tl1cli.noise import features
from tl1cli.noise.estimator import is_measurable
from tl1cli.noise.features import HIGH, LOW
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.sample import Sample, Seen
from tl1cli.stages import Stage

MOVED = (
    "its second exposure has moved or shows another scene, so the noise was estimated from the "
    "image alone; align the two"
)
_IDENTICAL = "its second exposure is a copy of it, and so shows no noise"

# In pixels, of local means.
_DRIFT_REACH = 12
_OUTLIER_REACH = 4
_OUTLIER = 7  # times the mean size of the differences around it: 5.6 deviations of Gaussian noise
_STRAYS = 4  # if more pixels than these have the highest value, they are saturated
_LEAST_SHARE = 0.02  # of the difference's variance: the second may be 7 times as noisy
_SLACK = 1e-6  # a share of a range, within which float32 tells nothing apart
_FEWEST_CELLS = 32  # to compare the scenes on
# The limits lie between what still pairs reach and what moved ones do, in benchmarks/guides.py.
_MOST_SHIFT = 0.15  # the share of the difference's variance that a shift explains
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


@dataclass(frozen=True)
class Difference(Stage):
    """Turns a block's guide from a second exposure into a draw of the noise."""

    matches: tuple[_Match, ...]
    """For each channel."""
    has_moved: bool
    """Whether the scene shows in the difference. The guide is then dropped, with a warning."""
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
        if sample.spread and np.fmax.reduce(np.abs(differences), None) < _SLACK * sample.spread:
            raise ImageError(_IDENTICAL)
        has_moved = _shows_scene(firsts.sum(axis=0), differences.sum(axis=0))
        return cls(matches, has_moved, sample.offset, base)

    def forward(self, block: Block) -> Block:
        if self.has_moved:
            block.log.warnings.append(MOVED)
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
    if not high > low or np.count_nonzero(windows == high) <= _STRAYS:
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
    if not is_measurable(first.shape):
        return False
    mean = first - difference / 2
    mean_cells, cells, *slopes = _whole_cells(mean, difference, *np.gradient(mean, axis=(1, 2)))
    if len(cells) < _FEWEST_CELLS or not cells.any():
        return False
    unit = np.abs(cells).max()
    coarse, fine = features.band_means(features.power_spectra(cells / unit), LOW, HIGH)

    # A small shift leaves the scene's gradient.
    gradients = np.stack([slope.ravel() for slope in slopes], axis=1)
    shift = np.linalg.lstsq(gradients, cells.ravel())[0]
    is_shifted = np.var(gradients @ shift) > _MOST_SHIFT * np.var(cells)

    # Any other change leaves edges, where the scene has them. Noise keeps its spectrum there.
    [activity] = features.band_means(features.power_spectra(mean_cells / unit), LOW)
    calm, *_, busy = np.array_split(np.argsort(activity), 4)
    has_edges = coarse[busy].sum() * fine[calm].sum() > (
        _MOST_EDGES * coarse[calm].sum() * fine[busy].sum()
    )

    # Two unrelated textures have no calm cells, but nothing in common either.
    brightness = mean_cells.mean(axis=1)
    half = cells.mean(axis=1) / 2
    is_alike = _correlation(brightness + half, brightness - half) > _LEAST_LIKENESS
    is_unrelated = not is_alike and coarse.sum() > _PICTURE_LIKE * fine.sum()
    return bool(is_shifted or has_edges or is_unrelated)


def _known_mean(values: Floats, reach: int) -> Floats:
    """A local mean that passes over NaN."""
    is_known = ~np.isnan(values)
    share = local_mean(is_known.astype(np.float32), reach)
    return np.asarray(local_mean(np.where(is_known, values, 0), reach) / np.maximum(share, _SLACK))
