"""Block matching, in every backend, against a direct search."""

import numpy as np
import pytest

from tests.helpers.patches import block, twin
from tl1cli.core.patch import matching
from tl1cli.core.patch.blocks import BlockSearch


@pytest.mark.parametrize(
    ("shape", "search"),
    [
        ((1, 12, 12), BlockSearch((1, 8, 8), 4, 16, radius=18, overlap_penalty=0.25)),
        ((1, 16, 76), BlockSearch((1, 8, 8), 4, 48, radius=7, overlap_penalty=0.25)),
        ((2, 16, 144), BlockSearch((1, 8, 8), 8, 16, radius=6)),
        ((1, 14, 22), BlockSearch((1, 6, 6), 4, 64, radius=9)),
        ((7, 7, 10), BlockSearch((4, 4, 4), 3, 16, radius=3, page_radius=2, overlap_penalty=0.5)),
        ((8, 8, 8), BlockSearch((5, 5, 5), 3, 32, radius=2, page_radius=1)),
        ((14, 8, 8), BlockSearch((5, 5, 5), 3, 16, radius=3, page_radius=4)),
        ((8, 6, 6), BlockSearch((5, 5, 5), 1, 16, radius=2, page_radius=2)),
    ],
)
def test_groups_are_the_nearest_blocks_in_order(native, shape, search):
    # Small whole numbers make the distances exact, and often equal.
    guide = np.random.default_rng(0).integers(0, 4, shape).astype(np.float32)
    last = np.subtract(shape, search.block)
    expected = []
    for index in np.ndindex(search.reference_counts(shape)):
        corner = np.multiply(index, search.steps)
        own = block(guide, corner, search.block)
        ranked = sorted(
            (np.sum((block(guide, other, search.block) - own) ** 2) + search.distance_bias[n], n)
            for n, other in enumerate(corner + search.offsets)
            if (other >= 0).all() and (other <= last).all()
        )
        nearest = [corner + search.offsets[n] for _, n in ranked] + [corner] * search.group_size
        expected.append([np.ravel_multi_index(at, shape) for at in nearest[: search.group_size]])
    assert twin(native, matching.find_groups)(guide, search).tolist() == expected
