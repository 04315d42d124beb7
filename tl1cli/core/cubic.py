"""The kernel of cubic convolution (Keys 1981, with a = -1/2), as bicubic resizing uses it."""

import numpy as np

from tl1cli.core.penalties import Floats


def cubic_kernel(distance: Floats) -> Floats:
    """The weight of a sample that lies so many samples away. From 2 on it is 0."""
    x = np.abs(distance)
    near = (1.5 * x - 2.5) * x * x + 1
    far = np.minimum(x - 2, 0) ** 2 * (1 - x) / 2
    return np.where(x < 1, near, far)
