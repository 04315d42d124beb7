"""The geometry and transforms that both backends share. kernels/patch_types.h mirrors the limits.

Everything works on a stack of pages, (Z, H, W). A picture is a stack of one.
"""

import math
from functools import cache, cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.dct import dct_basis
from tl1cli.frozen import frozen

Floats = NDArray[np.float32]
Groups = NDArray[np.int32]
"""(references, size): the blocks' first corners, as indices into the flattened stack."""
Triple = tuple[int, int, int]

HAAR = 16  # a group's size is a multiple of this
RUN = 4
_MEASURED = 8  # the side of the DCT for which noise levels are given


@frozen
class Grouping:
    """Which blocks a pass puts together."""

    block: Triple
    """A square with a side of 4, 5, 6 or 8, or a cube with one of 4 or 5."""
    step: int
    """Between reference blocks, on each axis along which they extend."""
    size: int
    """Blocks in a group: 16, or for singular values also 32, 48 or 64."""
    radius: float
    """Of the disc in which candidates lie."""
    dense: float = math.inf
    """Beyond this radius only half of them are tried: a wider search then finds more, sooner."""
    pages: int = 0
    """The disc swells to an ellipsoid that reaches this many pages on each side."""
    overlap: float = 0.0
    """What a candidate pays for each pixel that it shares with the reference."""
    margin: int = 0
    """How far before the first pixel the grid of references starts."""
    taper: float = 1.5
    """The beta of the blocks' Kaiser window."""

    @property
    def steps(self) -> Triple:
        return min(self.step, self.block[0]), self.step, self.step

    @cached_property
    def offsets(self) -> NDArray[np.int32]:
        """(candidates, 3): from the reference.

        Each disc is cut into runs of RUN candidates, one below the other, for the C kernel's sake.
        They are in reading order, which suits the cache.
        """
        runs: list[tuple[int, ...]] = []
        for z in range(-self.pages, self.pages + 1):
            radius = self.radius * (1 - (z / (self.pages + 1)) ** 2) ** 0.5
            for x in range(-int(radius), int(radius) + 1):
                count = round((2 * (radius**2 - x**2) ** 0.5 + 1) / RUN)
                top = x % 2 - count * RUN // 2
                runs += [
                    (z, y, x)
                    for y in range(top, top + count * RUN, RUN)
                    if math.hypot(x, y + (RUN - 1) / 2) < self.dense
                    or (x + y // RUN) % 2 == 0
                    or not x
                ]
        offsets = np.array(sorted(runs))[:, None] + np.outer(range(RUN), [0, 1, 0])
        return np.asarray(offsets.reshape(-1, 3), np.int32)

    @cached_property
    def reach(self) -> int:
        """The greatest offset within a page."""
        return int(np.abs(self.offsets[:, 1:]).max())

    @cached_property
    def handicap(self) -> Floats:
        """What is added to each candidate's squared distance, in units of the noise variance.

        Blocks that overlap the reference share its noise, so they pay for the shared area. All pay
        more than the reference, which must lead its group, or pixels could be left uncovered.
        """
        shared = np.maximum(self.block - np.abs(self.offsets), 0).prod(axis=1)
        handicap = np.asarray(1 + self.overlap * shared, np.float32)
        handicap[~self.offsets.any(axis=1)] = 0.5
        return handicap

    @cached_property
    def window(self) -> Floats:
        """A block's estimate is least reliable at its rim."""
        tapers = (np.kaiser(side, self.taper) for side in self.block)
        return np.asarray(reduce(np.multiply.outer, tapers), np.float32)

    def references(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """How many fit along each axis of a stack."""
        return tuple((np.subtract(shape, self.block) // self.steps + 1).tolist())


@cache
def block_basis(block: tuple[int, ...]) -> Floats:
    """The orthonormal DCT of a flattened block, with the constant in the first row."""
    return np.asarray(reduce(np.kron, map(dct_basis, block)), np.float32)


@cache
def group_basis(size: int) -> Floats:
    """The same across a group: the Haar transform."""
    haar = np.ones((1, 1))
    while len(haar) < size:
        haar = np.vstack([np.kron(haar, [1, 1]), np.kron(np.eye(len(haar)), [1, -1])]) / 2**0.5
    return haar.astype(np.float32)


def block_noise(noise: Floats, block: Triple) -> Floats:
    """(C, *block): the levels in a block's DCT, from the (C, 8, 8) levels of independent pages."""
    share = _variance_shares(block[-1])
    levels = np.sqrt(share @ np.square(noise) @ share.T)
    return np.repeat(levels[:, None], block[0], axis=1)


@cache
def _variance_shares(side: int) -> Floats:
    """(side, 8): how much of each measured frequency a shorter DCT's frequencies pick up."""
    parts = np.lib.stride_tricks.sliding_window_view(dct_basis(_MEASURED), side, axis=1)
    return np.asarray(np.square(parts @ dct_basis(side).T).mean(axis=1).T, np.float32)
