"""Block matching, in every backend, against a direct search."""

import numpy as np
import pytest

from tests.helpers.patches import block, twin
from tl1cli.core.patch import matching
from tl1cli.core.patch.blocks import Grouping


@pytest.mark.parametrize(
    ("shape", "grouping"),
    [
        ((1, 12, 12), Grouping((1, 8, 8), 4, 16, radius=18, overlap=0.25)),
        ((1, 16, 76), Grouping((1, 8, 8), 4, 48, radius=7, overlap=0.25)),
        ((2, 16, 144), Grouping((1, 8, 8), 8, 16, radius=6)),
        ((1, 14, 22), Grouping((1, 6, 6), 4, 64, radius=9)),
        ((7, 7, 10), Grouping((4, 4, 4), 3, 16, radius=3, pages=2, overlap=0.5)),
        ((8, 8, 8), Grouping((5, 5, 5), 3, 32, radius=2, pages=1)),
        ((14, 8, 8), Grouping((5, 5, 5), 3, 16, radius=3, pages=4)),
        ((8, 6, 6), Grouping((5, 5, 5), 1, 16, radius=2, pages=2)),
    ],
)
def test_groups_are_the_nearest_blocks_in_order(native, shape, grouping):
    # Small whole numbers make the distances exact, and often equal.
    guide = np.random.default_rng(0).integers(0, 4, shape).astype(np.float32)
    last = np.subtract(shape, grouping.block)
    expected = []
    for index in np.ndindex(grouping.references(shape)):
        corner = np.multiply(index, grouping.steps)
        own = block(guide, corner, grouping.block)
        ranked = sorted(
            (np.sum((block(guide, other, grouping.block) - own) ** 2) + grouping.handicap[n], n)
            for n, other in enumerate(corner + grouping.offsets)
            if (other >= 0).all() and (other <= last).all()
        )
        nearest = [corner + grouping.offsets[n] for _, n in ranked] + [corner] * grouping.size
        expected.append([np.ravel_multi_index(at, shape) for at in nearest[: grouping.size]])
    assert twin(native, matching.find_groups)(guide, grouping).tolist() == expected
