"""Constant fill stays as it is, though a dead column of the same value is filled."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import noisy
from tests.helpers.stripes import scene
from tl1cli.noise.stripes import simulate_stripes

ROWS, COLUMNS = np.indices((256, 256))
BRIGHT_STRIPED = noisy(0.5 + scene(), 0.01) + simulate_stripes((256, 256), 0.03, seed=1)
FILLS = {
    "shear": (COLUMNS <= 0.3 * ROWS) | (COLUMNS >= 0.3 * ROWS + 170),
    "slight turn": (COLUMNS < 0.03 * ROWS) | (ROWS < 0.03 * (255 - COLUMNS)),
    "gap between tiles": np.abs(COLUMNS - 128) < 0.2 * (ROWS - 100),
}


@pytest.mark.parametrize("name", FILLS)
def test_the_thin_tips_of_fill_stay(name):
    found = tl1cli.solve(np.where(FILLS[name], 0, BRIGHT_STRIPED), destripe="auto", strength=0)
    assert found.stripes.startswith("vertical")
    assert not found.image[FILLS[name]].any()
    assert not found.warnings


def test_a_dead_column_that_runs_into_fill_is_filled_up_to_it():
    image = np.where(ROWS < 30, 0, BRIGHT_STRIPED)
    image[:, 64] = 0
    with pytest.warns(tl1cli.ConvergenceWarning, match="x = 64,"):
        result = tl1cli.denoise(image, destripe="auto", strength=0)
    assert not result[:30].any()
    assert np.abs(result - 0.5 - scene())[30:, 64].mean() < 0.05
