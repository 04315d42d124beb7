import math
import pickle

import numpy as np
import pytest

from tl1cli.formats import Series, VoxelSize
from tl1cli.formats.common.series import even_step


def series_of(axes, shape):
    pages = np.random.default_rng(0).permutation(math.prod(shape))
    return Series(pages.tolist(), axes, shape), pages.reshape(shape)


@pytest.mark.parametrize(
    ("axes", "shape", "along"),
    [("TZC", (2, 4, 3), 1), ("TZC", (5, 1, 3), 0), ("ZCT", (4, 2, 3), 0), ("QQQ", (2, 3, 1), 1)],
)
def test_stacks_run_along_z_or_else_time_or_else_the_last_unknown_axis(axes, shape, along):
    series, pages = series_of(axes, shape)
    assert series.stacks() == np.moveaxis(pages, along, -1).reshape(-1, shape[along]).tolist()


def test_channels_never_form_a_stack():
    assert Series(range(3), "C", (3,)).stacks() == [[0], [1], [2]]
    assert Series([4], "", ()).stacks() == [[4]]


def test_pages_are_grouped_by_channel():
    series, pages = series_of("TCZ", (2, 3, 4))
    assert series.channels() == np.moveaxis(pages, 1, 0).reshape(3, -1).tolist()
    assert pickle.loads(pickle.dumps(Series.plain(3))).channels() == [[0, 1, 2]]


def test_voxel_sizes():
    assert VoxelSize.checked(0, 2, 3, "mm").in_unit("um")[:3] == pytest.approx((None, 2000, 3000))
    assert VoxelSize.checked(1, math.nan, 1) is None


@pytest.mark.parametrize(
    ("stamps", "step"),
    [
        ({0: 5, 1: 7.1, 2: 8.9, 3: 11}, 2),
        ({2: 1, 4: 2, 10: 5}, 0.5),
        ({0: 0, 1: 1, 2: 3}, None),  # a frame was dropped
        ({0: 3, 1: 3}, None),
        ({0: 3}, None),
    ],
)
def test_an_even_step(stamps, step):
    assert even_step(stamps) == step
