"""Block matching (Dabov et al. 2007) in NumPy. native.py has the C twin.

A *block* is a small square or cube of a (Z, H, W) stack. *Reference* blocks lie on a regular grid,
and the *candidates* of each lie at the (z, y, x) `search.offsets` from it. The *group* of a
reference R is the candidates B with the least

    sum over the block's pixels of (B - R)^2  +  the candidate's `distance_bias`.

The bias is above 0, and least for R itself, so R comes first in its group.

Candidates are ranked by integer *keys*. Positive floats sort like their bits, so a key is the bits
of the float32 distance, with the candidate's number in place of the lowest ones. That carries the
number through the sort, breaks ties the same way in both backends, and hides most of their
differences in rounding.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.patch.blocks import BlockSearch, Floats, Groups

_CANDIDATES_PER_BATCH = 128  # after so many, all but the best keys are dropped to save memory


def find_groups(guide: Floats, search: BlockSearch) -> Groups:
    """The group of each reference block of `guide`, a (Z, H, W) stack in units of the noise.

    The result is (references, group size): the blocks' first corners, as flat indices into `guide`.
    References are in reading order, and a group's blocks go from the most similar to the least.
    If a tiny stack has too few blocks to fill a group, the reference is repeated.
    """
    number_bits = (len(search.offsets) - 1).bit_length()
    keys = _least_keys(guide, search, number_bits)
    candidate_numbers = keys & (2**number_bits - 1)
    # A block that leaves the stack has an infinite distance, whose key reads as infinity or NaN.
    is_inside_stack = np.isfinite(keys.view(np.float32))

    _, height, width = guide.shape
    flat_offsets = search.offsets @ [height * width, width, 1]
    moves = np.where(is_inside_stack, flat_offsets[candidate_numbers], 0)
    return np.asarray(_reference_corners(guide.shape, search)[:, None] + moves, np.int32)


def _least_keys(guide: Floats, search: BlockSearch, number_bits: int) -> NDArray[np.int32]:
    """(references, group size): the keys of each reference's best candidates, in rising order.

    One offset is tried for all references at once, by comparing the stack with a shifted copy.
    """
    group_size = search.group_size
    # A border of infinite pixels puts any block that leaves the stack at an infinite distance.
    # It is as wide as the largest offset along each axis.
    border = np.array([search.page_radius, search.reach, search.reach])
    bordered = np.pad(guide, border[:, None], constant_values=np.inf)
    distance_mask = -1 << number_bits  # all bits but the lowest `number_bits`
    keys = []  # each item holds one key for every reference
    for number, corner in enumerate(search.offsets + border):
        shifted = bordered[tuple(map(slice, corner, corner + guide.shape))]
        distances = _block_sums(np.square(shifted - guide), search) + search.distance_bias[number]
        high_bits = distances.ravel().view(np.int32) & distance_mask
        keys.append(high_bits | number)
        if len(keys) == group_size + _CANDIDATES_PER_BATCH:
            # Transposed, the keys are (references, candidates). Each row keeps its least keys.
            keys = list(np.partition(np.transpose(keys), group_size)[:, :group_size].T)
    return np.sort(np.transpose(keys))[:, :group_size]


def _block_sums(values: Floats, search: BlockSearch) -> Floats:
    """The sum of a (Z, H, W) stack over each reference block, in the shape of their grid."""
    # Each round sums along the first axis and moves it last, so three restore the axes' order.
    for side, step in zip(search.block, search.steps, strict=True):
        positions = len(values) - side + 1  # at which a block can start
        sums = values[:positions:step]
        for shift in range(1, side):
            sums = sums + values[shift : shift + positions : step]
        values = np.moveaxis(sums, 0, -1)
    return values


def _reference_corners(shape: tuple[int, ...], search: BlockSearch) -> NDArray[np.intp]:
    """(references,): their first corners in reading order, as indices into the flattened stack."""
    grid_indices = np.indices(search.reference_counts(shape)).reshape(3, -1)  # (3, references)
    corners = grid_indices * np.reshape(search.steps, (3, 1))
    return np.asarray(np.ravel_multi_index(tuple(corners), shape))
