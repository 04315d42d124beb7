import numpy as np

from tests.helpers.pictures import gaussian
from tl1cli.core.lowrank.local import _largest_of_noise


def test_noise_rarely_passes_the_threshold():
    largest = np.linalg.svd(gaussian((2000, 16, 24)), compute_uv=False)[:, 0]
    assert 0 < np.mean(largest > _largest_of_noise(16, 24)) < 0.01
