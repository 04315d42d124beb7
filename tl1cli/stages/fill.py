"""Guesses values for unknown pixels from the known ones around them, since a solver takes no NaN.

There are two kinds. A *gap* is a masked or missing pixel that denoising only passes over, and whose
result is not used, so a rough guess will do. A *hole* is a pixel that restoration solves for, and
the guess is where the solver starts. Neither guess depends on what the file stores there.

A stage's `forward` prepares a *block*, a tile of the image, for the solver. Its `channels` are
(C, ..., Y, X), and both kinds of unknown pixel are NaN in all of them.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.stages import Stage

_NEIGHBOURHOOD = 3  # pixels along each axis: a pixel and its nearest neighbours
_SMOOTHING_SWEEPS = 4  # at each scale; set by judgement, as the coarser scale gives a good start


class FillGaps(Stage):
    """Fills the NaN pixels, so that a denoiser sees the picture continue there, with no edge."""

    def forward(self, block: Block) -> Block:
        return replace(block, channels=fill_gaps(block.channels))


class FillHoles(Stage):
    """Fills the NaN pixels smoothly, and marks them as unknown for a solver that restores them."""

    footprint = Footprint(halo=(WHOLE_AXIS,) * 3)  # a hole can be larger than any tile

    def forward(self, block: Block) -> Block:
        """The filled block. Its weights are 1 at the known pixels, and 0 in the holes."""
        known = ~np.isnan(block.channels[0])
        if not known.all():
            filled = np.stack([fill_smoothly(channel, known) for channel in block.channels])
            block = replace(block, channels=filled)
        return replace(block, weights=known.astype(np.float32))


def fill_gaps(planes: Floats) -> Floats:
    """(C, ...) planes, with each NaN pixel set to the local mean around the nearest known pixel.

    That mean is over the known pixels of a 3x3 square, or of a 3x3x3 cube in a volume. It is less
    noisy than the nearest pixel alone. All planes have their gaps where the first one has. If there
    are none, `planes` itself is returned, and if no pixel is known, zeros are.
    """
    gaps = np.isnan(planes[0])
    if not gaps.any():
        return planes
    filled = np.where(gaps, 0, planes)
    if gaps.all():
        return filled
    from scipy import ndimage  # slow to import, and most images have no gaps

    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    # `nearest` is (axis, ...), so this holds, for each gap, the index of the nearest known pixel.
    sources = tuple(nearest[:, gaps])
    # The gaps hold 0, so a box's mean divided by its share of known pixels is the mean of those.
    known_share = ndimage.uniform_filter((~gaps).astype(planes.dtype), _NEIGHBOURHOOD)[sources]
    for plane in filled:
        plane[gaps] = ndimage.uniform_filter(plane, _NEIGHBOURHOOD)[sources] / known_share
    return filled


def fill_smoothly(plane: Floats, known: NDArray[np.bool_]) -> Floats:
    """A copy of a page or a volume, with the pixels that are not `known` smoothly interpolated.

    They approach the solution of Laplace's equation, where each is the mean of its neighbours. It
    is found from coarse to fine: the plane is halved and filled by recursion, and that first guess
    is then smoothed a few times with the known pixels held fixed. If none is known, all are 0.
    """
    from scipy import ndimage

    filled: Floats = np.where(known, plane, 0)
    if known.all() or not known.any():
        return filled

    # At half size, a pixel is the mean of the known pixels that it covers, or unknown without any.
    known_counts = _pair_sums(known.astype(plane.dtype))
    half = fill_smoothly(_pair_sums(filled) / np.maximum(known_counts, 1), known_counts > 0)
    indices_in_half = [np.arange(length) // 2 for length in plane.shape]
    guess = half[np.ix_(*indices_in_half)]

    unknown = ~known
    for _ in range(_SMOOTHING_SWEEPS):
        np.copyto(filled, guess, where=unknown)
        ndimage.uniform_filter(filled, _NEIGHBOURHOOD, output=guess)
    np.copyto(filled, guess, where=unknown)
    return filled


def _pair_sums(values: Floats) -> Floats:
    """The sums of neighbouring pairs along every axis. At an odd length, the last is single."""
    for axis, length in enumerate(values.shape):
        pair_starts = np.arange(0, length, 2)
        values = np.add.reduceat(values, pair_starts, axis)
    return values
