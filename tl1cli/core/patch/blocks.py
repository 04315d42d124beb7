"""The geometry of block matching in BM3D (Dabov et al. 2007), which both backends share.

Everything works on a *stack* of 2-D pages, (Z, H, W). A picture is a stack of one page. Its values
are in units of the noise's standard deviation, so squared distances are in noise variances.

A *block* is a small square or cube of the stack, and is located by its first corner. *Reference*
blocks lie on a regular grid. The blocks around a reference are its *candidates*, and the ones that
are most like it form its *group*, with the reference itself first. Candidates are tried in *runs*
of RUN_LENGTH, each one row below the last. A *pass* finds and filters the groups of all references.
"""

import math
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from tl1cli.frozen import frozen

Floats = NDArray[np.float32]
Groups = NDArray[np.int32]
"""(references, group size): the blocks' first corners, as indices into the flattened stack."""
Triple = tuple[int, int, int]
"""Along (z, y, x)."""

# The C kernel is built around these two. They are HAAR and RUN in kernels/patch_types.h.
HAAR_SIZE = 16  # blocks in a Haar transform; a group's size is a multiple of this
RUN_LENGTH = 4  # candidates, one below the other, whose distances are summed together

# Added to a squared distance. The first must be the smaller, so that the reference comes first in
# its own group even if other blocks equal it. Otherwise pixels could be left in no group.
_REFERENCE_BIAS = 0.5
_CANDIDATE_BIAS = 1


@frozen
class BlockSearch:
    """The blocks of one pass, and where it looks for similar ones. Lengths are in pixels."""

    block: Triple
    """The shape of a block: a square with a side of 4, 5, 6 or 8, or a cube with one of 4 or 5."""
    step: int
    """The spacing of the grid of references."""
    group_size: int
    """The number of blocks in a group: 16, or in a low-rank pass also 32, 48 or 64."""
    radius: float
    """Candidates lie in a disc of this radius around the reference."""
    dense_radius: float = math.inf
    """Beyond this radius only half of the candidates are tried, so a wide search costs less."""
    page_radius: int = 0
    """Candidates also lie in this many pages on each side, in discs that shrink as an ellipsoid."""
    overlap_penalty: float = 0.0
    """Added to a squared distance for each pixel shared with the reference, in noise variances."""
    margin: int = 0
    """How far before the first pixel the grid of references starts."""
    kaiser_beta: float = 1.5
    """The shape of `window`. At 0 it is flat, and higher values taper it more."""

    @property
    def steps(self) -> Triple:
        """The grid's spacing along (z, y, x). For squares it is 1 along z, to cover every page."""
        page_step = min(self.step, self.block[0])
        return page_step, self.step, self.step

    def reference_counts(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """How many references fit along each axis of a stack of this shape."""
        axes = zip(shape, self.block, self.steps, strict=True)
        return tuple((length - side) // step + 1 for length, side, step in axes)

    @cached_property
    def offsets(self) -> NDArray[np.int32]:
        """(candidates, 3): the (z, y, x) of each candidate less that of the reference.

        They come in runs of RUN_LENGTH, one below the other, as the C kernel needs them. The runs
        are in reading order, which suits the cache.
        """
        run_starts: list[Triple] = []
        for z in range(-self.page_radius, self.page_radius + 1):
            run_starts += self._run_starts(z)
        within_run = np.array([(0, down, 0) for down in range(RUN_LENGTH)])
        offsets = np.array(sorted(run_starts))[:, None] + within_run  # (runs, RUN_LENGTH, 3)
        return np.asarray(offsets.reshape(-1, 3), np.int32)

    def _run_starts(self, z: int) -> list[Triple]:
        """The offset of the top of each run that is tried, z pages from the reference.

        The ellipsoid's half-axis along z is page_radius + 1, so that even the farthest page cuts it
        in a disc and not a point. The height of each column of that disc is rounded to whole runs.
        """
        relative_depth = z / (self.page_radius + 1)
        disc_radius = self.radius * (1 - relative_depth**2) ** 0.5
        starts = []
        for x in range(-int(disc_radius), int(disc_radius) + 1):
            exact_height = 2 * (disc_radius**2 - x**2) ** 0.5 + 1
            height = RUN_LENGTH * round(exact_height / RUN_LENGTH)
            # An even height has no middle row, so the columns take turns to lie higher and lower.
            top = x % 2 - height // 2
            for y in range(top, top + height, RUN_LENGTH):
                if self._is_tried(y, x):
                    starts.append((z, y, x))
        return starts

    def _is_tried(self, y: int, x: int) -> bool:
        """Whether the run whose top is at this offset from the reference is tried.

        All runs within `dense_radius` are, and beyond it those on a checkerboard of runs.
        """
        middle_y = y + (RUN_LENGTH - 1) / 2
        is_near = math.hypot(x, middle_y) < self.dense_radius
        is_on_checkerboard = (x + y // RUN_LENGTH) % 2 == 0
        is_in_reference_column = x == 0  # the checkerboard alone could miss the reference
        return is_near or is_on_checkerboard or is_in_reference_column

    @cached_property
    def reach(self) -> int:
        """The largest offset of a candidate along y or x: the border that matching needs."""
        return int(np.abs(self.offsets[:, 1:]).max())

    @cached_property
    def distance_bias(self) -> Floats:
        """(candidates,): what is added to each one's squared distance, in noise variances.

        A block that overlaps the reference holds some of the same noise, so filtering the two
        together removes less noise. The bias therefore grows with the number of shared pixels.
        """
        overlap_by_axis = np.maximum(self.block - np.abs(self.offsets), 0)
        shared_pixels = overlap_by_axis.prod(axis=1)
        bias = np.asarray(_CANDIDATE_BIAS + self.overlap_penalty * shared_pixels, np.float32)
        is_reference = (self.offsets == 0).all(axis=1)
        bias[is_reference] = _REFERENCE_BIAS
        return bias

    @cached_property
    def window(self) -> Floats:
        """The weight of each pixel of a block where blocks are averaged, in the block's shape.

        It is the product of a Kaiser window along each axis, since a block's estimate is least
        reliable at its rim.
        """
        by_axis = [np.kaiser(side, self.kaiser_beta) for side in self.block]
        return np.asarray(reduce(np.multiply.outer, by_axis), np.float32)
