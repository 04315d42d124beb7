import numpy as np
import pytest

from benchmarks import graphics
from fitting.pictures import dithering

pytestmark = pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")


def test_the_simulator_diffuses_errors_as_the_textbook_loop_does(rng):
    grey = rng.uniform(60, 195, (20, 30))
    shares = np.zeros(12)
    shares[[0, 3, 4]] = 1 / 2, 1 / 4, 1 / 4  # right, below left, below
    levels = dithering.error_diffused(grey[None] / 51, shares)[0]
    expected = graphics.error_diffused(grey, 6, graphics.SIERRA_LITE)
    np.testing.assert_array_equal(51 * levels, expected)
