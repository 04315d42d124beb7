"""Whether stripes run down an image, how long they are and how strong. Needs no SciPy.

Everything is read from the second difference across the columns, the curvature. That of a scene
is soon forgotten further down; that of a stripe is not. NaN marks hidden pixels.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.pixels.columns import profile

BAND = 4
"""Rows that are averaged into one, which lowers the noise and the work but not the stripes."""

_LAG = 4  # bands after which a scene's curvature is mostly forgotten
_FEWEST_COLUMNS = 16
_BLOCKS, _BLOCK_WIDTH = 16, 20  # stripes must show in three blocks of columns out of four
# The agreement that counts, by the spacing of the second difference. The wider spacing finds
# broad stripes, and more of the scene. Of 150 images without stripes, none is plain.
_PLAIN = {1: 0.2, 3: 0.33}
_LIKELY = {1: 0.12, 3: 0.18}
_EVEN = 0.65  # the flatness of the curvature: 0.8 for Gaussian stripes, less for a scene's edges
_POSSIBLE = 0.05  # over all columns
_CHANCE = 6  # standard errors, which matter in a small image
_END_TO_END = 0.3
_SHORTEST = 8  # bands
# Curvature is clipped at this percentile or this many medians, so that edges weigh little.
_CLIP, _CLIP_MEDIANS = 95, 4
# A print has two levels, far apart, and nothing behind them.
_TWO_LEVELS = 0.85  # a flatness; that of two levels in equal parts is 1
_INK_CONTRAST = 0.15
_NO_SCENE = 1.6  # change over a long way down, in changes over a short way: 1 for noise
# Pages of text, sharp or scanned, gave more than both of these. Stripes over other scenes gave
# less of the first if they added, and less of the second if they multiplied or were clipped.
_TEXTURE_AGREEMENT = 0.3
_TEXTURE_SLOPE = 0.22
_TEXTURE_SPACING = 3


def banded(image: Floats) -> Floats:
    """The means of `BAND` rows at a time, over the pixels that are not hidden."""
    if spare := -image.shape[-2] % BAND:
        below = np.full((*image.shape[:-2], spare, image.shape[-1]), np.nan, image.dtype)
        image = np.concatenate([image, below], axis=-2)
    rows = [image[..., first::BAND, :] for first in range(BAND)]
    means: Floats = sum(rows[1:], rows[0]) / BAND
    if (gaps := np.isnan(means)).any():
        means[gaps] = known_mean(np.stack([row[gaps] for row in rows]), axis=0)
    return means


def known_mean(values: Floats, axis: int) -> Floats:
    """Like `numpy.nanmean`, without its warning where all is hidden."""
    with np.errstate(invalid="ignore"):
        mean: Floats = np.nansum(values, axis) / np.isfinite(values).sum(axis, values.dtype)
    return mean


def known_median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0


class Evidence:
    """Of stripes in `boxes`: (box, band, column) samples of one channel."""

    def __init__(self, boxes: Floats) -> None:
        self._boxes = boxes
        self._bands = boxes.shape[1]
        self._is_large = self._bands > _LAG and boxes.shape[2] >= _FEWEST_COLUMNS
        # Signs, so that a few strong edges count no more than any other pixels.
        self._signs = {k: _signs(curvature(boxes, k)) for k in _PLAIN} if self._is_large else {}

    @property
    def plain(self) -> bool:
        """Stripes that hardly any scene would mimic."""
        return self._exceeds(_PLAIN)

    @property
    def likely(self) -> bool:
        """Weaker stripes pass too, if they are of even strength."""
        return self.plain or any(
            self._exceeds({k: least})
            and _flatness(banded(banded(curvature(self._boxes, k)))) > _EVEN
            for k, least in _LIKELY.items()
        )

    @property
    def possible(self) -> bool:
        """Enough for someone who knows that there are stripes, maybe in a part of the image."""
        return self.strength > _POSSIBLE

    @property
    def faint(self) -> bool:
        """Thin stripes that run from end to end. Whole columns show them under much noise."""
        if not self._is_large:
            return False
        return _in_most_blocks(self._end_to_end(1)) > _END_TO_END and not self.is_print

    @property
    def runs_through(self) -> bool:
        """Whether the top and the bottom share stripes, given that there are any."""
        return any(self._end_to_end(k).mean() > _END_TO_END for k in self._signs)

    @property
    def strength(self) -> float:
        return max((float(self._agreement(k, _LAG).mean()) for k in self._signs), default=0)

    @property
    def length(self) -> float:
        """In bands: the full width at half maximum of the stripes' autocorrelation."""
        if not self._is_large or self.runs_through:
            return math.inf
        spacing = max(self._signs, key=lambda k: self._agreement(k, _LAG).mean() / _LIKELY[k])

        def correlation(lag: int) -> float:  # from the agreement of signs, by the arcsine law
            return math.sin(math.pi / 2 * max(self._agreement(spacing, lag).mean(), 0))

        lag = _LAG // 2
        half = (last := correlation(lag)) / 2
        while half and (farther := lag * 3 // 2) < self._bands * 3 // 4:
            if (now := correlation(farther)) < half:
                return max(2 * float(np.interp(half, [now, last], [farther, lag])), _SHORTEST)
            lag, last = farther, now
        return math.inf

    @cached_property
    def is_print(self) -> bool:
        """Bars and lines of text are stripes too, but they are the picture."""
        if not self._is_large:
            return False
        box = self._boxes[0]
        blocks = np.array_split(known_mean(box, axis=0), 6)
        blocks = [block[np.isfinite(block)] for block in blocks]
        blocks = [block for block in blocks if block.size and block.std() > 0]
        if not blocks or np.median([_flatness(block) for block in blocks]) < _TWO_LEVELS:
            return False
        smooth = banded(box.T).T
        near, far = (
            known_median(np.abs(smooth[lag:] - smooth[:-lag]))
            for lag in (1, min(2 * _LAG, self._bands - 1))
        )
        is_ink = np.median([block.std() - _INK_CONTRAST * abs(block.mean()) for block in blocks])
        return bool(far == 0 or (far < _NO_SCENE * near and is_ink > 0))

    def _exceeds(self, least: dict[int, float]) -> bool:
        if not self._is_large:
            return False
        chance = _CHANCE / math.sqrt(self._boxes[:, _LAG:].size)
        agreements = {k: _in_most_blocks(self._agreement(k, _LAG, True)) for k in least}
        return any(agreements[k] > max(least[k], chance) for k in least) and not self.is_print

    def _agreement(self, spacing: int, lag: int, blanks_object: bool = False) -> Floats:
        """For each column, from -1 to 1: how alike the curvature's signs are, `lag` bands apart."""
        signs, known = self._signs[spacing]
        upper, lower = signs[:, :-lag], signs[:, lag:]
        pairs = known[:, :-lag] & known[:, lag:]
        votes = upper * lower
        if blanks_object:  # stripes would leave nothing perfectly flat
            votes -= ((upper | lower) == 0) & pairs
        count = pairs.view(np.int8).sum((0, 1), np.int32)
        return _shares(votes.sum((0, 1), np.int32), count)

    def _end_to_end(self, spacing: int) -> Floats:
        """For each column, the agreement between the top part's majority and the bottom's."""
        signs, known = self._signs[spacing]
        part = self._bands * 2 // 5
        top, bottom = (np.sign(end.sum(1)) for end in (signs[:, :part], signs[:, -part:]))
        seen = (known[:, :part].any(1) & known[:, -part:].any(1)).sum(0)
        # Thin strokes curve one way at their middle and the other at both flanks, in any column.
        chance = top.mean() * bottom.mean()
        return _shares((top * bottom).sum(0), seen) - float(chance)


def is_text(boxes: Floats) -> bool:
    """Whether the columns of (box, band, column) differ by how much detail they hold.

    Lines of text make stripes, and so do the letters of a monospaced font. But there the texture
    comes and goes with the brightness, whereas a sensor's stripes leave the texture as it is.
    The top is compared with the bottom, so that no single object counts.
    """
    if boxes.shape[1] <= _LAG or boxes.shape[2] < _FEWEST_COLUMNS:
        return False
    halves = np.array_split(boxes, 2, axis=1)
    by_column = [
        [profile(half) for half in halves],
        [known_mean(half, axis=1) for half in halves],
        [known_mean(np.abs(np.diff(half, axis=1)), axis=1) for half in halves[::-1]],
    ]
    curvatures = curvature(np.array(by_column), _TEXTURE_SPACING)
    is_known = np.isfinite(curvatures).all(axis=(0, 1))
    if not is_known.any():
        return False
    median, mean, other_texture = curvatures[:, :, is_known]
    # A row of stars has texture too, but it leaves the median alone.
    votes = np.sign(median * other_texture)
    goes_together = abs(votes.sum()) > _TEXTURE_AGREEMENT * np.count_nonzero(votes)
    is_as_strong = abs(np.mean(mean * other_texture)) > _TEXTURE_SLOPE * np.mean(mean[0] * mean[1])
    return bool(goes_together and is_as_strong)


def covariance(values: Floats, length: float) -> Floats:
    """Of the stripes in (channel, ..., band, column), between channels. It compares bands so
    far apart that they share stripes of this length, and little else."""
    bands = values.shape[-2]
    lag = bands // 2 if math.isinf(length) else round(max(min(_LAG, length / 4), length / 8))
    upper, lower = values[..., : bands - lag, :], values[..., lag:, :]
    found = [np.zeros((len(upper),) * 2)]
    for spacing in _PLAIN:
        pair = np.stack([curvature(each, spacing) for each in (upper, lower)])
        pair = pair.reshape(2, len(upper), -1)
        pair = pair[..., np.isfinite(pair).all((0, 1))].astype(np.float64)
        if pair.size:
            size = np.linalg.norm(pair, axis=1, keepdims=True)
            middle, high = np.percentile(size, [50, _CLIP])
            most = min(high, _CLIP_MEDIANS * middle) or high
            pair *= np.divide(most, size, out=np.ones_like(size), where=size > most)
            products = pair[0] @ pair[1].T / pair.shape[-1]
            found.append((products + products.T) / 12)  # (1, -2, 1) multiplies a variance by 6
    return max(found, key=np.trace)


def roughness(boxes: Floats) -> float:
    return known_median(np.abs(np.diff(np.diff(boxes), axis=-2)))


def curvature(values: Floats, spacing: int) -> Floats:
    """The second difference between columns that lie `spacing` apart."""
    slopes = values[..., spacing:] - values[..., :-spacing]
    return slopes[..., spacing:] - slopes[..., :-spacing]


def _signs(values: Floats) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """The signs, which are 0 at hidden pixels, and which pixels are known."""
    return (values > 0).view(np.int8) - (values < 0).view(np.int8), ~np.isnan(values)


def _shares(votes: NDArray[np.int32], voters: NDArray[np.int32]) -> Floats:
    """Columns without voters are left out."""
    seen = voters > 0
    return votes[seen] / voters[seen] if seen.any() else np.zeros(1)


def _in_most_blocks(by_column: Floats) -> float:
    """The lower quartile of the means over blocks of columns."""
    count = min(max(len(by_column) // _BLOCK_WIDTH, 4), _BLOCKS, len(by_column))
    blocks = by_column[: len(by_column) // count * count].reshape(count, -1)
    return float(np.sort(blocks.mean(1))[count // 4])


def _flatness(values: Floats) -> float:
    """The mean deviation over the standard deviation."""
    known = values[np.isfinite(values)]
    return float(np.abs(known - known.mean()).mean() / (known.std() or 1))
