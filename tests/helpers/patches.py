"""tl1-patch on plain arrays, in either backend."""

import numpy as np

from tests.helpers.pictures import noisy
from tl1cli.core import kernels
from tl1cli.core.patch import denoise_planes
from tl1cli.methods.patch import DEFAULT_A, DEFAULT_MU

LEVEL = 1 / 255


def denoise(
    planes, sigma, native=None, a=DEFAULT_A, mu=DEFAULT_MU, *, effort="normal", form=denoise_planes
):
    noise = np.full((len(planes), 8, 8), sigma, np.float32)
    native = kernels.available() if native is None else native
    single = planes.astype(np.float32, copy=False)
    return form(single, noise, a=a, mu=mu, native=native, effort=effort)


def noisy32(clean, sigma=0.1):
    return np.float32(noisy(clean, sigma))


def assert_alike(first, second):
    """Rounding can swap two equally near blocks, which moves a few pixels a little."""
    assert np.abs(first - second).mean() < 0.05 * LEVEL
    assert np.abs(first - second).max() < 2 * LEVEL


def twin(native, function):
    if not native:
        return function
    from tl1cli.core.patch import native as twins

    return getattr(twins, function.__name__)


def block(stack, corner, shape):
    return stack[tuple(map(slice, corner, np.add(corner, shape)))]
