"""The command collects garbage seldom, so pixels must not wait for that."""

import gc
import tracemalloc

import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import photo


@pytest.mark.parametrize("method", ["tl1", "auto"])
@pytest.mark.parametrize("volume", [False, True])
def test_no_pixels_are_left_in_reference_cycles(method, volume):
    stack = np.random.default_rng(0).poisson(30 * photo(128), (5, 128, 128)).astype(np.float32)
    tl1cli.denoise(stack, method=method, volume=volume)  # fills the caches
    gc.disable()
    tracemalloc.start()
    try:
        tl1cli.denoise(stack, method=method, volume=volume)
        left, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < stack.nbytes / 3
