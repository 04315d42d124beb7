"""Recognises a sensor's mosaic of filters in a grey image whose header does not name one.

A pixel's contrast is its value less the mean of its four nearest neighbours. In an ordinary image
that averages to zero. In a mosaic each site, or place in the repeating cell, has a mean contrast of
its own. The scene's colour varies, so the means are taken in small square blocks, and each block
votes on whether it shows the pattern of a known mosaic.

Bayer's 2x2 cell has a red, a blue and two green filters. X-Trans has a 6x6 cell of the same three
colours, and a polarisation camera a 2x2 cell of four polarisers. *Windows* are boxes sampled from
the image, and their *hidden* pixels are masked or missing.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Mask
from tl1cli.core.sampling import stride_for
from tl1cli.pixels.mosaics import BAYER, FOUR_FILTERS, X_TRANS, Mosaic
from tl1cli.pixels.stored import Pixels

# All the limits in this file are set by judgement. These say where to look:
_BLOCK_SIDE = 16  # pixels, which gives 64 of each site of a 2x2 cell
_X_TRANS_BLOCK_SIDE = 24  # pixels, which gives 64 of each site of a 3x3 cell
_MAX_WINDOWS = 4
_CROP_SIDE = 128  # pixels from the middle of each window
_MIN_USABLE_BLOCKS = 16  # if the crops have fewer, the whole windows are read

# These say how a block votes:
_MIN_Z_SCORE = 5  # a mean is significant if it exceeds this many standard errors
_MAX_GREEN_MISMATCH = 0.25  # the difference of Bayer's two greens, over the contrast of red or blue
_MAX_X_TRANS_MISFIT = 0.5  # the norm of what the pattern leaves, over that of what it explains

# These say how the votes decide:
_MIN_COLOUR_SHARE = 0.5  # of the blocks. Colours differ nearly everywhere.
_MIN_POLARISED_SHARE = 0.1  # of the blocks. Light is polarised only in places.
# How much a pattern's amplitude must vary between blocks, in standard errors. A fixed pattern of
# the sensor is the same in all blocks, and varies by about 1.
_MIN_SCENE_SCATTER = 2

# The sites of a 2x2 cell are numbered 0 1 / 2 3. Bayer's greens lie on either of its diagonals.
_MAIN_DIAGONAL = [0, 3]
_ANTIDIAGONAL = [1, 2]
# The greens of X-Trans repeat after 3 pixels. Only its reds and blues need all 6.
_X_TRANS_GREENS = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]], float)
_X_TRANS_GREEN_PERIOD = len(_X_TRANS_GREENS)


class _SiteMeans(NamedTuple):
    """The mean of some quantity over the pixels of each site, in each block."""

    means: NDArray[Any]
    """(sites, blocks). It is NaN where a hidden pixel is involved."""
    errors: NDArray[Any]
    """(sites, blocks): the standard error of each mean."""

    @classmethod
    def of(cls, images: Sequence[NDArray[Any]], period: int, block_side: int) -> "_SiteMeans":
        """The means in all the whole blocks of some 2-D images, for a cell of this period.

        `period` and `block_side` are in pixels, and the first divides the second.
        """
        cells_per_side = block_side // period
        samples_by_image = []
        for image in images:
            block_rows, block_columns = (length // block_side for length in image.shape)
            whole_blocks = image[: block_rows * block_side, : block_columns * block_side]
            # Each axis is split into (block, cell in the block, site in the cell).
            split = whole_blocks.reshape(
                block_rows, cells_per_side, period, block_columns, cells_per_side, period
            )
            # (site row, site column, block row, block column, cell row, cell column)
            by_site = split.transpose(2, 5, 0, 3, 1, 4)
            samples_by_image.append(by_site.reshape(period**2, -1, cells_per_side**2))
        samples = np.concatenate(samples_by_image, axis=1)  # (sites, blocks, cells)
        # The standard error is std / sqrt(n), with n = cells_per_side**2.
        return cls(samples.mean(axis=2), samples.std(axis=2) / cells_per_side)

    @property
    def is_usable(self) -> Mask:
        """(blocks,): which blocks may vote. Those that are blank or partly hidden may not."""
        return np.asarray((self.errors > 0).all(axis=0))

    def vote_share(self, votes: Mask) -> float:
        """The share of the usable blocks whose vote is True, of (blocks,) votes.

        With (hypotheses, blocks) votes, it is the share of the hypothesis that has the most.
        """
        is_usable = self.is_usable
        most_votes = (votes & is_usable).sum(axis=-1).max()
        return float(most_votes / max(is_usable.sum(), 1))


def find_mosaic(windows: Sequence[Pixels], origins: Sequence[tuple[int, ...]]) -> Mosaic | None:
    """The mosaic that (Z, Y, X, 1) windows of an image clearly show, or None.

    `origins` has the place (..., y, x) at which each window starts in the image.
    """
    # The middles of the windows will do, unless they are mostly blank or hidden.
    for max_side in (_CROP_SIDE, None):
        crops = _aligned_crops(windows, origins, max_side)
        if not crops:
            return None
        contrast_maps = [_nearest_contrast(crop) for crop in crops]
        contrast = _SiteMeans.of(contrast_maps, BAYER.period, _BLOCK_SIDE)
        if np.count_nonzero(contrast.is_usable) >= _MIN_USABLE_BLOCKS:
            break
    if not contrast.is_usable.any():
        return None
    if _is_bayer(contrast, crops):
        return BAYER
    if _is_x_trans(_SiteMeans.of(contrast_maps, _X_TRANS_GREEN_PERIOD, _X_TRANS_BLOCK_SIDE)):
        return X_TRANS
    return FOUR_FILTERS if _has_four_filters(contrast) else None


def _aligned_crops(
    windows: Sequence[Pixels], origins: Sequence[tuple[int, ...]], max_side: int | None
) -> list[NDArray[np.float64]]:
    """A central 2-D crop from the middle page of each of a few windows, with NaN where hidden.

    All crops start at the same site of any mosaic. A window too small for a block gives none.
    """
    step = stride_for(len(windows), _MAX_WINDOWS)
    crops = []
    for window, origin in zip(windows[::step], origins[::step], strict=True):
        page = window.at(len(window.values) // 2)  # (Y, X, 1)
        height, width = page.values.shape[:2]
        top, left = origin[-2:]
        rows = _aligned_span(height, top, max_side)
        columns = _aligned_span(width, left, max_side)
        if rows is None or columns is None:
            continue
        values = page.at((rows, columns)).values_or_nan()
        crops.append(values[..., 0].astype(np.float64, copy=False))
    return crops


def _aligned_span(length: int, window_start: int, max_side: int | None) -> slice | None:
    """A central span of a window's axis: whole blocks, and one more pixel at each end.

    The window starts at `window_start` in the image, and the span at a multiple of 6 there, which
    every mosaic's period divides. The blocks cover at most `max_side`. None if no block fits.
    """
    rim = 2  # the pixels at the two ends, which serve only as neighbours
    largest_shift = X_TRANS.period - 1
    room = length - rim - largest_shift
    if room < _BLOCK_SIDE:
        return None
    side = room // _BLOCK_SIDE * _BLOCK_SIDE
    if max_side is not None:
        side = min(side, max_side)
    centred_start = (room - side) // 2
    shift = (-(window_start + centred_start)) % X_TRANS.period  # up to the next multiple
    start = centred_start + shift
    return slice(start, start + side + rim)


def _nearest_contrast(image: NDArray[Any]) -> NDArray[Any]:
    """Each pixel less the mean of its four nearest neighbours: (h - 2, w - 2) from (h, w).

    This cancels smooth shading.
    """
    neighbour_sum = image[:-2, 1:-1] + image[2:, 1:-1] + image[1:-1, :-2] + image[1:-1, 2:]
    return np.asarray(image[1:-1, 1:-1] - neighbour_sum / 4)


def _diagonal_contrast(image: NDArray[Any]) -> NDArray[Any]:
    """Each pixel less the mean of its four diagonal neighbours: (h - 2, w - 2) from (h, w)."""
    neighbour_sum = image[:-2, :-2] + image[:-2, 2:] + image[2:, :-2] + image[2:, 2:]
    return np.asarray(image[1:-1, 1:-1] - neighbour_sum / 4)


def _is_bayer(contrast: _SiteMeans, crops: Sequence[NDArray[Any]]) -> bool:
    """Whether, in most blocks, the two sites on one diagonal agree, and another differs from them.

    `contrast` holds the 2x2 site means of the crops' nearest contrast. The nearest neighbours of
    red and blue are green, so their contrast is their difference from green. The diagonal
    neighbours of one green site are the other green site, so its diagonal contrast is near zero.
    """
    magnitudes = np.abs(contrast.means)
    is_significant = magnitudes > _MIN_Z_SCORE * contrast.errors
    # A shortcut: in nearly all images, most blocks have no site with a significant contrast.
    if contrast.vote_share(is_significant.any(axis=0)) <= _MIN_COLOUR_SHARE:
        return False
    significant_contrast = np.where(is_significant, magnitudes, 0)
    diagonal_maps = [_diagonal_contrast(crop) for crop in crops]
    diagonal = _SiteMeans.of(diagonal_maps, BAYER.period, _BLOCK_SIDE)
    for greens, red_and_blue in ((_MAIN_DIAGONAL, _ANTIDIAGONAL), (_ANTIDIAGONAL, _MAIN_DIAGONAL)):
        green_mismatch = np.abs(diagonal.means[greens]).mean(axis=0)
        # It is 0 unless red or blue differs significantly from green, and the vote then fails.
        colour_contrast = significant_contrast[red_and_blue].max(axis=0)
        greens_agree = green_mismatch < _MAX_GREEN_MISMATCH * colour_contrast
        if contrast.vote_share(greens_agree) > _MIN_COLOUR_SHARE:
            return True
    return False


def _is_x_trans(contrast: _SiteMeans) -> bool:
    """Whether, in most blocks, the 3x3 site means are a multiple of the X-Trans greens' pattern.

    The pattern is fitted to each block by least squares, in each of its nine shifts. A block votes
    for a shift if the amplitude is significant, and the residual is small beside it. Most blocks
    must vote for the same shift.
    """
    patterns = _x_trans_patterns()  # (shifts, sites), each of unit norm
    amplitudes = patterns @ contrast.means  # (shifts, blocks)
    fitted = patterns[..., None] * amplitudes[:, None]  # (shifts, sites, blocks)
    residual_norms = np.linalg.norm(contrast.means - fitted, axis=1)
    # A projection on a unit vector has about the standard error of one site's mean.
    is_significant = np.abs(amplitudes) > _MIN_Z_SCORE * contrast.errors.mean(axis=0)
    fits_well = residual_norms < _MAX_X_TRANS_MISFIT * np.abs(amplitudes)
    return contrast.vote_share(is_significant & fits_well) > _MIN_COLOUR_SHARE


@cache
def _x_trans_patterns() -> NDArray[Any]:
    """(9 shifts, 9 sites): the nearest contrast of an X-Trans mosaic in green light, normalised.

    Each row is for one shift of the 3x3 cell against the image, and has unit norm.
    """
    contrasts = []
    for shift in np.ndindex(_X_TRANS_GREENS.shape):
        cell = np.roll(_X_TRANS_GREENS, shift, axis=(0, 1))
        with_neighbours = np.pad(cell, 1, mode="wrap")
        contrasts.append(_nearest_contrast(with_neighbours).ravel())
    patterns = np.array(contrasts)
    return np.asarray(patterns / np.linalg.norm(patterns, axis=1, keepdims=True))


def _has_four_filters(contrast: _SiteMeans) -> bool:
    """Whether rows and columns both alternate in some blocks, by amounts that follow the scene.

    `contrast` holds 2x2 site means. Rows alternate if the cell's upper sites differ from its lower
    ones, and columns if its left sites differ from its right ones. The amounts must vary between
    blocks. This rules out interlacing and a sensor's amplifiers, which make only the rows or only
    the columns alternate, or make all blocks alternate alike.
    """
    upper_less_lower = [1, 1, -1, -1]
    left_less_right = [1, -1, 1, -1]
    signs = np.array([upper_less_lower, left_less_right])
    alternations = signs @ contrast.means / 4  # (2, blocks)
    # Each is a mean of four site means, so it has half their standard error.
    errors = contrast.errors.mean(axis=0) / 2
    both_alternate = (np.abs(alternations) > _MIN_Z_SCORE * errors).all(axis=0)
    if contrast.vote_share(both_alternate) <= _MIN_POLARISED_SHARE:
        return False
    is_usable = contrast.is_usable
    scatter_between_blocks = alternations[:, is_usable].std(axis=1)
    scatter_from_noise = np.sqrt(np.square(errors[is_usable]).mean())
    return bool(scatter_between_blocks.min() > _MIN_SCENE_SCATTER * scatter_from_noise)
