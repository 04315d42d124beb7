import numpy as np
import pytest

from tl1cli.stages.stripes.ring_evidence import strong_rings


@pytest.mark.parametrize(
    ("radius", "height", "is_ring"),
    [(40, 0.1, True), (3, 0.1, False), (40, 1e-4, False)],
    ids=["ring", "speck at the centre", "error of resampling"],
)
def test_two_lobes_make_a_ring_unless_they_are_central_or_tiny(radius, height, is_ring):
    bands = np.zeros((64, 100))
    bands[:, 80:] = 1
    bands[:, [radius, radius + 1]] = height, -height
    assert strong_rings(bands).any() == is_ring
