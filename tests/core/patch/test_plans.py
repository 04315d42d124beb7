import numpy as np
import pytest

from tl1cli.core.patch import plans


@pytest.mark.parametrize("table", [plans.PICTURE, plans.VOLUME])
def test_every_plan_searches_a_disc_around_the_reference(table):
    for plan in table.values():
        for grouping in (plan.first, plan.second, *dict(plan.low_rank)):
            offsets = set(map(tuple, grouping.offsets.tolist()))
            assert len(offsets) == len(grouping.offsets) > grouping.size
            assert not grouping.offsets[grouping.handicap.argmin()].any()
            area = sum(z == 0 for z, _, _ in offsets)
            radii = np.array([grouping.radius, min(grouping.dense, grouping.radius)])
            assert area == pytest.approx(np.pi * np.mean(radii**2), rel=0.2)  # half of the rim
            assert {z for z, _, _ in offsets} == set(range(-grouping.pages, grouping.pages + 1))
