"""Mosaics of filters on a sensor. Neighbours see different light, so each site is its own plane.

Bayer's colours (1976) and the four polarisers of a polarisation camera repeat after 2 pixels, and
Fujifilm's X-Trans after 6.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.block import Mask, Pixels, is_number


class Mosaic(NamedTuple):
    period: int
    """The side of its repeating cell, in pixels."""
    name: str
    """With its article."""


BAYER = Mosaic(2, "a Bayer mosaic")
X_TRANS = Mosaic(6, "an X-Trans mosaic")
FOUR_FILTERS = Mosaic(2, "a mosaic of four filters, such as polarisers")

# Patterns are sought in square blocks, in the middle of a few windows. Sides are in pixels.
_BLOCK = 16
_X_TRANS_BLOCK = 24
_MIDDLE = 128
_MOST_WINDOWS = 4
_ENOUGH_BLOCKS = 16
_PLAIN = 5  # standard errors
_GREENS_ALIKE = 0.25  # their differences, over that of the colours
_MOST = 0.5  # of the blocks. Colours differ nearly everywhere,
_SOME = 0.1  # but light is polarised only in places.
_FIXED = 2  # a sensor's own pattern differs between blocks by less than so many times chance
# X-Trans has green at the corners and the middle of every 3x3 pixels. Here in each of its phases.
_X_GREENS = np.array(
    [np.roll([[1, 0, 1], [0, 1, 0], [1, 0, 1]], by, (0, 1)).ravel() for by in np.ndindex(3, 3)],
    bool,
)


def to_planes(values: NDArray[Any], period: int) -> NDArray[Any]:
    """From (Z, Y, X) to (Z, Y/period, X/period, sites). A cut cell is completed from the last."""
    for axis in (1, 2):
        length = values.shape[axis]
        if missing := -length % period:
            lines = np.r_[:length, length - period : length - period + missing]
            values = values.take(lines, axis, mode="clip")
    sites = np.ndindex(period, period)
    return np.stack([values[:, y::period, x::period] for y, x in sites], axis=-1)


def to_mosaic(planes: NDArray[Any]) -> NDArray[Any]:
    """From (Z, Y, X, sites) to (Z, period Y, period X)."""
    depth, height, width, sites = planes.shape
    period = math.isqrt(sites)
    cells = planes.reshape(depth, height, width, period, period).swapaxes(2, 3)
    return cells.reshape(depth, period * height, period * width)


def find_mosaic(windows: Sequence[Pixels], origins: Sequence[tuple[int, ...]]) -> Mosaic | None:
    """The mosaic that is plain to see in grey windows, which start at these places."""
    for side in (_MIDDLE, math.inf):  # the middle will do, unless it is blank or hidden
        parts = list(_middles(windows, origins, side))
        if not parts:
            return None
        details = [_over_beside(part) for part in parts]
        contrast = _Sites.of(details, 2, _BLOCK)
        if np.count_nonzero(contrast.is_shown) >= _ENOUGH_BLOCKS:
            break
    if not contrast.is_shown.any():
        return None
    if _is_bayer(contrast, parts):
        return BAYER
    if _is_x_trans(_Sites.of(details, 3, _X_TRANS_BLOCK)):
        return X_TRANS
    return FOUR_FILTERS if _has_four_filters(contrast) else None


class _Sites(NamedTuple):
    """(sites, blocks): each site's mean over a block, and its standard error."""

    means: NDArray[Any]
    errors: NDArray[Any]

    @classmethod
    def of(cls, parts: Sequence[NDArray[Any]], period: int, block: int) -> "_Sites":
        cells = block // period
        samples = []
        for part in parts:
            rows, columns = (length // block for length in part.shape)
            whole = part[: rows * block, : columns * block]
            grid = whole.reshape(rows, cells, period, columns, cells, period)
            samples.append(grid.transpose(2, 5, 0, 3, 1, 4).reshape(period**2, -1, cells**2))
        joined = np.concatenate(samples, axis=1)
        return cls(joined.mean(axis=2), joined.std(axis=2) / cells)

    @property
    def is_shown(self) -> Mask:
        """Blank and hidden blocks have no say."""
        return np.asarray((self.errors > 0).all(axis=0))

    def share(self, votes: Mask) -> float:
        """Of the blocks that are shown. With several rows of votes, the largest share."""
        is_shown = self.is_shown
        return float((votes & is_shown).sum(axis=-1).max() / max(is_shown.sum(), 1))


def _middles(
    windows: Sequence[Pixels], origins: Sequence[tuple[int, ...]], side: float
) -> Iterator[NDArray[Any]]:
    """Whole blocks with a rim of one pixel, all in the same phase of any mosaic. NaN if hidden."""
    few = slice(None, None, len(windows) // _MOST_WINDOWS + 1)
    for window, origin in zip(windows[few], origins[few], strict=True):
        page = window.at(len(window.values) // 2)
        spans = []
        for length, start in zip(page.values.shape[:2], origin[-2:], strict=True):
            inner = int(min((length - 1 - X_TRANS.period) // _BLOCK * _BLOCK, side))
            first = (length - 1 - X_TRANS.period - inner) // 2
            first += -(start + first) % X_TRANS.period
            spans.append(slice(first, first + inner + 2))
        if min(span.stop - span.start for span in spans) > _BLOCK:
            part = page.at(tuple(spans))
            shown = np.where(part.visible_samples & is_number(part.values), part.values, np.nan)
            yield shown[..., 0].astype(np.float64, copy=False)


def _over_beside(part: NDArray[Any]) -> NDArray[Any]:
    """Each pixel less the mean of its four nearest neighbours, which cancels any shading."""
    beside = part[:-2, 1:-1] + part[2:, 1:-1] + part[1:-1, :-2] + part[1:-1, 2:]
    return np.asarray(part[1:-1, 1:-1] - beside / 4)


def _over_diagonal(part: NDArray[Any]) -> NDArray[Any]:
    diagonal = part[:-2, :-2] + part[:-2, 2:] + part[2:, :-2] + part[2:, 2:]
    return np.asarray(part[1:-1, 1:-1] - diagonal / 4)


def _is_bayer(contrast: _Sites, parts: Sequence[NDArray[Any]]) -> bool:
    """Whether, in most places, two diagonal sites agree and another plainly differs from them."""
    sizes = np.abs(contrast.means)
    colour = np.where(sizes > _PLAIN * contrast.errors, sizes, 0)
    if contrast.share(colour.max(axis=0) > 0) <= _MOST:  # this settles nearly all images
        return False
    mismatch = _Sites.of([_over_diagonal(part) for part in parts], 2, _BLOCK)
    for greens, others in (([0, 3], [1, 2]), ([1, 2], [0, 3])):
        between_greens = np.abs(mismatch.means[greens]).mean(axis=0)
        if contrast.share(between_greens < _GREENS_ALIKE * colour[others].max(axis=0)) > _MOST:
            return True
    return False


def _is_x_trans(contrast: _Sites) -> bool:
    """Whether, in most places, the nine sites have the contrasts that its greens would give."""
    patterns = _x_trans_patterns()
    # (phases, blocks): how much of each pattern a block has, and how much else.
    amounts = patterns @ contrast.means
    rest = contrast.means - patterns[..., None] * amounts[:, None]
    misfits = np.linalg.norm(rest, axis=1)
    is_plain = np.abs(amounts) > _PLAIN * contrast.errors.mean(axis=0)
    return contrast.share(is_plain & (misfits < 2 * _GREENS_ALIKE * np.abs(amounts))) > _MOST


@cache
def _x_trans_patterns() -> NDArray[Any]:
    """(phases, sites): the contrasts that X-Trans's greens give, each of unit length."""
    around = np.arange(-1, 4) % 3  # one cell, with a rim from its neighbours
    greens = _X_GREENS.reshape(-1, 3, 3)[:, around][:, :, around].astype(float)
    patterns = np.array([_over_beside(phase).ravel() for phase in greens])
    return np.asarray(patterns / np.linalg.norm(patterns, axis=1, keepdims=True))


def _has_four_filters(contrast: _Sites) -> bool:
    """Whether rows and columns both alternate in some places, by amounts that follow the scene.

    Interlacing or a sensor's amplifiers make one of them alternate, or all places alike.
    """
    signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
    swings = signs @ contrast.means / 4  # (2, blocks): between rows, and between columns
    error = contrast.errors.mean(axis=0) / 2
    if contrast.share((np.abs(swings) > _PLAIN * error).all(axis=0)) <= _SOME:
        return False
    is_shown = contrast.is_shown
    chance = np.sqrt(np.square(error[is_shown]).mean())
    return bool(swings[:, is_shown].std(axis=1).min() > _FIXED * chance)
