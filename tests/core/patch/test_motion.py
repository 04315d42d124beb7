import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tl1cli.core.patch import motion

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("move", [(0, 0), (3, -1), (-12, 12)])
def test_motion_is_found_and_undone_in_changing_light(move):
    scene = 40 * gaussian_filter(np.random.default_rng(0).normal(size=(100, 90)), 1.5)
    page, following = np.float32([scene, np.roll(scene, move, (0, 1)) + 5])
    restored = motion.move_back(following[None], motion.find_motion(page, following))[0]
    np.testing.assert_allclose(restored[16:80, 16:64], page[16:80, 16:64] + 5, atol=1e-4)
