import numpy as np
import pytest
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter

from tl1cli.core.patch.transforms import block_noise


@pytest.mark.parametrize("side", [4, 5, 6, 8])
def test_noise_levels_of_other_blocks_match_measured_ones(side):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(480, 480)), (0.4, 0.7))

    def measured(side):
        blocks = noise.reshape(-1, side, 480 // side, side)
        return dctn(blocks, axes=(1, 3), norm="ortho").std(axis=(0, 2))

    levels = block_noise(measured(8)[None].astype(np.float32), (2, side, side))
    np.testing.assert_allclose(levels[0], [measured(side)] * 2, rtol=0.2)
