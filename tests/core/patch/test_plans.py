import numpy as np
import pytest

from tl1cli.core.patch import plans


@pytest.mark.parametrize("table", [plans.PICTURE, plans.VOLUME])
def test_every_plan_searches_a_disc_around_the_reference(table):
    for plan in table.values():
        for search in (plan.first, plan.wiener, *dict(plan.low_rank)):
            offsets = set(map(tuple, search.offsets.tolist()))
            assert len(offsets) == len(search.offsets) > search.group_size
            assert not search.offsets[search.distance_bias.argmin()].any()
            area = sum(z == 0 for z, _, _ in offsets)
            radii = np.array([search.radius, min(search.dense_radius, search.radius)])
            assert area == pytest.approx(np.pi * np.mean(radii**2), rel=0.2)  # half of the rim
            assert {z for z, _, _ in offsets} == set(
                range(-search.page_radius, search.page_radius + 1)
            )
