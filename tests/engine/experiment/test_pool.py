import tracemalloc

import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import noisy, photo

CLEAN = photo(96)
ALIKE = [noisy(CLEAN, 0.05, seed) for seed in range(4)]


def test_images_of_any_size_and_blank_ones_can_be_pooled():
    images = [np.zeros((96, 96)), noisy(photo(200), 0.05), ALIKE[0][:, :70], ALIKE[1][:5, :5]]
    found = tl1cli.solve(ALIKE[2], params=tl1cli.fit(images))
    assert found.sigma == pytest.approx(0.05, rel=0.1)


def test_memory_does_not_grow_with_the_number_of_images():
    def peak(count):
        tracemalloc.start()
        tl1cli.fit(noisy(CLEAN[:48, :48], 0.05, seed) for seed in range(count))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    few = peak(100)
    assert peak(3000) < 1.05 * few
