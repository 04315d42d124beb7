"""Block matching in NumPy: for each reference block, the nearest blocks around it."""

import numpy as np

from tl1cli.core.patch.blocks import Floats, Grouping, Groups

_BATCH = 128  # candidates that are ranked at a time


def find_groups(guide: Floats, grouping: Grouping) -> Groups:
    """Ranks candidates by squared distance plus their handicap. References are in reading order.

    Positive floats sort like their bits. Putting a candidate's number in the lowest bits breaks
    ties the same way in both backends, and hides most differences in rounding.
    """
    offsets, size = grouping.offsets, grouping.size
    border = np.array([grouping.pages, grouping.reach, grouping.reach])
    bordered = np.pad(guide, border[:, None], constant_values=np.inf)  # nothing outside is near
    numbers = 1 << (len(offsets) - 1).bit_length()
    keys = []
    for number, start in enumerate(offsets + border):
        moved = bordered[tuple(map(slice, start, start + guide.shape))]
        distances = _block_sums(np.square(moved - guide), grouping) + grouping.handicap[number]
        keys.append(distances.ravel().view(np.int32) & -numbers | number)
        if len(keys) == size + _BATCH:
            keys = list(np.partition(np.transpose(keys), size)[:, :size].T)
    nearest = np.sort(np.transpose(keys))[:, :size]

    moves = offsets @ [guide[0].size, guide.shape[2], 1]
    references = np.indices(grouping.references(guide.shape)).reshape(3, -1).T * grouping.steps
    corners = np.ravel_multi_index(tuple(references.T), guide.shape)
    inside = np.isfinite(nearest.view(np.float32))  # a tiny stack may not have enough blocks
    return np.asarray(corners[:, None] + inside * moves[nearest % numbers], np.int32)


def _block_sums(values: Floats, grouping: Grouping) -> Floats:
    """Over each reference block."""
    for side, step in zip(grouping.block, grouping.steps, strict=True):
        starts = len(values) - side + 1
        parts = (values[shift : shift + starts : step] for shift in range(side))
        values = np.moveaxis(sum(parts, start=next(parts)), 0, -1)
    return values
