"""Decides whether stripes run down an image, and measures their length. It needs no SciPy.

The evidence is the sign of the *curvature*, the second difference across the columns. In a scene
that sign is soon unrelated further down the column, whereas a stripe keeps it. The *agreement* of
two signs is their mean product: 1 if they are always equal, and 0 if they are unrelated. Signs are
used so that a few strong edges count no more than any other pixels.

The curvature is v[x - d] - 2 v[x] + v[x + d], for a *spacing* d of columns: a fine one for thin
stripes, and a coarse one for broad stripes. A *box* is a rectangle cut from the image. Its rows are
*bands*, the means of a few image rows, and a *lag* is a distance in bands. A *block* is a group of
neighbouring columns. NaN marks hidden pixels.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise.stripe_lookalikes import is_bar_pattern
from tl1cli.noise.stripe_statistics import (
    COARSE_SPACING,
    FINE_SPACING,
    SCENE_LAG,
    SPACINGS,
    curvature,
    geary_ratio,
    is_large_enough,
)
from tl1cli.pixels.row_bands import to_bands

# The least agreement of obvious stripes, by spacing. None of 150 images without stripes reached it.
_OBVIOUS_AGREEMENT = {FINE_SPACING: 0.2, COARSE_SPACING: 0.33}

# The other thresholds must separate weaker stripes from scenes. They are set by judgement.
_LIKELY_AGREEMENT = {FINE_SPACING: 0.12, COARSE_SPACING: 0.18}
_POSSIBLE_AGREEMENT = 0.05  # as a mean over all columns
_END_TO_END_AGREEMENT = 0.3  # between the top of a box and its bottom
_MIN_STANDARD_ERRORS = 6  # of an agreement above 0, which matters in a small image
_MIN_GEARY_RATIO = 0.65  # of the curvature: 0.8 for Gaussian stripes, less for a scene's edges
_END_SHARE = 0.4  # of a box's height, which counts as its top or as its bottom

# Stripes must show in most blocks of columns, so that one striped object does not count.
_BLOCK_WIDTH = 20  # columns, as far as the next two limits allow
_MIN_BLOCKS = 4
_MAX_BLOCKS = 16

# The search for the stripes' length.
_FIRST_LAG = SCENE_LAG // 2  # bands; it stands in for lag 0, where noise would add to the peak
_LAG_GROWTH = 1.5  # from each lag to the next
_MAX_LAG_SHARE = 0.75  # of a box's height; a longer lag leaves too few pairs
_MIN_LENGTH = 8  # bands


class _Signs(NamedTuple):
    """The signs of a curvature, as (box, band, column)."""

    values: NDArray[np.int8]
    """-1, 0 or 1. A hidden pixel has 0."""
    is_known: NDArray[np.bool_]

    @classmethod
    def of(cls, curvatures: Floats) -> "_Signs":
        signs = (curvatures > 0).view(np.int8) - (curvatures < 0).view(np.int8)
        return cls(signs, ~np.isnan(curvatures))


class StripeEvidence:
    """The evidence of vertical stripes in `boxes`: (box, band, column) samples of one channel.

    Boxes that are too small give no evidence of any kind.
    """

    def __init__(self, boxes: Floats) -> None:
        self._boxes = boxes
        self._bands = boxes.shape[1]
        self._is_large_enough = is_large_enough(boxes)
        self._signs: dict[int, _Signs] = {}  # by the curvature's spacing
        if self._is_large_enough:
            self._signs = {spacing: _Signs.of(curvature(boxes, spacing)) for spacing in SPACINGS}

    @property
    def is_obvious(self) -> bool:
        """Whether there are stripes that hardly any scene would mimic."""
        return any(self._shows_stripes(spacing, _OBVIOUS_AGREEMENT) for spacing in SPACINGS)

    @property
    def is_likely(self) -> bool:
        """Whether there are obvious stripes, or weaker ones that are spread over all columns."""
        return self.is_obvious or any(
            self._shows_stripes(spacing, _LIKELY_AGREEMENT) and self._is_evenly_spread(spacing)
            for spacing in SPACINGS
        )

    @property
    def is_possible(self) -> bool:
        """Whether there is weak evidence, maybe from a part of the image: enough if a user asks."""
        return self.mean_agreement > _POSSIBLE_AGREEMENT

    @property
    def has_thin_whole_stripes(self) -> bool:
        """Whether thin stripes run from top to bottom, in most blocks of columns.

        This test pools whole columns, so it finds stripes that are far fainter than the noise.
        """
        if not self._is_large_enough:
            return False
        agreement = _lower_quartile_of_blocks(self._end_to_end_agreement(FINE_SPACING))
        return agreement > _END_TO_END_AGREEMENT and not self.is_bar_pattern

    @property
    def runs_end_to_end(self) -> bool:
        """Whether the boxes' tops and bottoms agree, as a mean over all columns, at any spacing.

        If they do, the stripes are taken to be infinitely long.
        """
        return any(
            self._end_to_end_agreement(spacing).mean() > _END_TO_END_AGREEMENT
            for spacing in self._signs
        )

    @property
    def mean_agreement(self) -> float:
        """The agreement `SCENE_LAG` bands apart, over all columns, at the better spacing.

        It also ranks an image's channels: the stripes' length is measured in the clearest one.
        """
        means = [float(self._agreement(spacing, SCENE_LAG).mean()) for spacing in self._signs]
        return max(means, default=0)

    @property
    def length(self) -> float:
        """The stripes' length in bands: the full width at half maximum of their autocorrelation.

        Ever longer lags are tried until the correlation falls below half its first value. The
        length is infinite if that does not happen within the boxes.
        """
        if not self._is_large_enough or self.runs_end_to_end:
            return math.inf
        spacing = self._clearest_spacing()
        lag = _FIRST_LAG
        correlation = self._correlation(spacing, lag)
        half_maximum = correlation / 2
        if half_maximum == 0:
            return math.inf
        while True:
            next_lag = int(_LAG_GROWTH * lag)
            if next_lag >= int(_MAX_LAG_SHARE * self._bands):
                return math.inf
            next_correlation = self._correlation(spacing, next_lag)
            if next_correlation < half_maximum:
                break
            lag = next_lag
            correlation = next_correlation
        half_width = np.interp(half_maximum, [next_correlation, correlation], [next_lag, lag])
        return max(2 * float(half_width), _MIN_LENGTH)

    @cached_property
    def is_bar_pattern(self) -> bool:
        """Whether the first box shows printed bars, which are the picture and no fault in it."""
        return self._is_large_enough and is_bar_pattern(self._boxes[0])

    def _shows_stripes(self, spacing: int, thresholds: dict[int, float]) -> bool:
        """Whether three in four blocks agree down the image by more than `thresholds[spacing]`.

        The agreement must also exceed chance, and must not be due to a bar code.
        """
        if not self._is_large_enough:
            return False
        by_column = self._agreement(spacing, SCENE_LAG, flat_disagrees=True)
        pair_count = self._boxes[:, SCENE_LAG:].size
        # The mean of n products of unrelated signs has the standard error 1 / sqrt(n).
        chance = _MIN_STANDARD_ERRORS / math.sqrt(pair_count)
        agrees = _lower_quartile_of_blocks(by_column) > max(thresholds[spacing], chance)
        return agrees and not self.is_bar_pattern

    def _is_evenly_spread(self, spacing: int) -> bool:
        """Whether all columns hold some lasting curvature, and not just a few edges all of it.

        That tells weak stripes from ruled paper under noise. The lasting curvature is the mean over
        16 bands, since `to_bands` averages four at a time. Geary's ratio is its mean absolute
        deviation over its standard deviation.
        """
        lasting_curvature = to_bands(to_bands(curvature(self._boxes, spacing)))
        return geary_ratio(lasting_curvature) > _MIN_GEARY_RATIO

    def _clearest_spacing(self) -> int:
        """The spacing whose mean agreement is the larger multiple of its `_LIKELY_AGREEMENT`."""

        def relative_agreement(spacing: int) -> float:
            return float(self._agreement(spacing, SCENE_LAG).mean() / _LIKELY_AGREEMENT[spacing])

        return max(SPACINGS, key=relative_agreement)

    def _correlation(self, spacing: int, lag: int) -> float:
        """The correlation of the curvature `lag` bands apart, or 0 if that is negative.

        By the arcsine law, Gaussian values whose signs agree by a have a correlation sin(pi a / 2).
        """
        agreement = max(self._agreement(spacing, lag).mean(), 0)
        return math.sin(math.pi / 2 * agreement)

    def _agreement(self, spacing: int, lag: int, *, flat_disagrees: bool = False) -> Floats:
        """For each column, the mean product of its signs `lag` bands apart, over all the boxes.

        Columns without a known pair are dropped from the result. With `flat_disagrees`, two
        curvatures of exactly 0 count as -1 and not as 0: stripes would leave nothing perfectly
        flat, so flatness speaks for a drawing.
        """
        signs, is_known = self._signs[spacing]
        upper = signs[:, :-lag]
        lower = signs[:, lag:]
        is_known_pair = is_known[:, :-lag] & is_known[:, lag:]
        votes = upper * lower
        if flat_disagrees:
            are_both_zero = (upper | lower) == 0
            votes -= are_both_zero & is_known_pair
        vote_sums = votes.sum(axis=(0, 1), dtype=np.int32)
        vote_counts = is_known_pair.view(np.int8).sum(axis=(0, 1), dtype=np.int32)
        return _mean_votes(vote_sums, vote_counts)

    def _end_to_end_agreement(self, spacing: int) -> Floats:
        """For each column, how well the majority sign of its top matches that of its bottom.

        That is the mean of top * bottom over the boxes in which both ends are known, less the
        mean(top) * mean(bottom) that unrelated signs would give. Columns that have no such box are
        dropped from the result. A majority is -1 or 1, or 0 if it is tied or hidden.
        """
        signs, is_known = self._signs[spacing]
        end_bands = int(_END_SHARE * self._bands)
        top_majority = np.sign(signs[:, :end_bands].sum(axis=1))  # (box, column)
        bottom_majority = np.sign(signs[:, -end_bands:].sum(axis=1))
        has_both_ends = is_known[:, :end_bands].any(axis=1) & is_known[:, -end_bands:].any(axis=1)
        vote_sums = (top_majority * bottom_majority).sum(axis=0)
        # Chance is not 0 where one sign prevails in all columns. It does in text, since a thin
        # stroke curves one way at its middle, and the other way at both its flanks. Hidden ends
        # count as 0 in these two means, so they make the correction smaller.
        chance = top_majority.mean() * bottom_majority.mean()
        return _mean_votes(vote_sums, has_both_ends.sum(axis=0)) - float(chance)


def _mean_votes(sums: NDArray[np.int32], counts: NDArray[np.int32]) -> Floats:
    """sums / counts for the columns that have votes, or a single 0 if none has."""
    has_votes = counts > 0
    if not has_votes.any():
        return np.zeros(1)
    return sums[has_votes] / counts[has_votes]


def _lower_quartile_of_blocks(by_column: Floats) -> float:
    """The value that three in four blocks of columns reach, each block taken by its mean.

    The blocks are of equal width. Columns that are left over at the end are ignored.
    """
    columns = len(by_column)
    wanted_blocks = max(columns // _BLOCK_WIDTH, _MIN_BLOCKS)
    block_count = min(wanted_blocks, _MAX_BLOCKS, columns)
    block_width = columns // block_count
    blocks = by_column[: block_count * block_width].reshape(block_count, block_width)
    return float(np.sort(blocks.mean(axis=1))[block_count // 4])
