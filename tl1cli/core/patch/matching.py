"""Block matching in NumPy: for each reference block, the GROUP nearest blocks around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tl1cli.core.patch.blocks import GROUP, REACH, SEARCH, STEP, Floats, Groups

_CANDIDATES = SEARCH * SEARCH
_SQUARE = 24 * STEP  # the side of the square whose references are matched together


def find_groups(guide: Floats, handicap: Floats) -> Groups:
    """Ranks candidates by squared distance plus `handicap`, which is (SEARCH, SEARCH).

    The guide's sides are multiples of STEP. References are STEP apart, in reading order.
    """
    height, width = guide.shape
    bordered = np.pad(guide, REACH, constant_values=np.inf)  # no block outside is ever near
    groups = np.empty((height // STEP - 1, width // STEP - 1, GROUP), np.int32)
    span = _SQUARE + STEP + 2 * REACH
    for top in range(0, height - STEP, _SQUARE):
        for left in range(0, width - STEP, _SQUARE):
            distances = _distances(bordered[top : top + span, left : left + span])
            down, across = np.divmod(_nearest(distances + handicap.ravel()), SEARCH)
            y, x = np.indices((*down.shape[:2], 1))[:2]
            corners = (top + STEP * y + down - REACH) * width + left + STEP * x + across - REACH
            groups[top // STEP + y[..., 0], left // STEP + x[..., 0]] = corners
    return groups.reshape(-1, GROUP)


def _distances(bordered: Floats) -> Floats:
    """(rows, columns, candidates), for the references inside a border of REACH pixels.

    A block is 2 x 2 cells of STEP x STEP pixels, and neighbouring references share cells.
    """
    around = sliding_window_view(bordered[:-1, :-1], (SEARCH, SEARCH))
    rows, columns = around.shape[0] // STEP, around.shape[1] // STEP
    cells = np.zeros((rows, columns, SEARCH, SEARCH), np.float32)
    for y, x in np.ndindex(STEP, STEP):
        difference = around[y::STEP, x::STEP].copy()
        difference -= around[y::STEP, x::STEP, REACH, REACH, None, None]
        cells += np.square(difference, out=difference)
    pairs = cells[:, :-1] + cells[:, 1:]
    blocks: Floats = pairs[:-1] + pairs[1:]
    return blocks.reshape(rows - 1, columns - 1, _CANDIDATES)


def _nearest(distances: Floats) -> Groups:
    """The numbers of the GROUP nearest candidates, nearest first.

    Positive floats sort like their bits. Putting the number in the lowest bits breaks ties the
    same way in both backends, and hides most differences in rounding.
    """
    keys = (distances.view(np.int32) & -_CANDIDATES) | np.arange(_CANDIDATES, dtype=np.int32)
    keys.partition(GROUP)
    return np.sort(keys[..., :GROUP]) % _CANDIDATES
