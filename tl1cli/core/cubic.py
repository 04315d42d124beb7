"""The kernel of cubic convolution (Keys 1981, with a = -1/2), as bicubic resizing uses it."""

import numpy as np

from tl1cli.core.arrays import Floats


def cubic_kernel(distance: Floats) -> Floats:
    """The interpolation weight of a sample at each distance, which is in units of their spacing.

    With x = |distance| it is

        1.5 x^3 - 2.5 x^2 + 1     below 1,
        (x - 2)^2 (1 - x) / 2     from 1 to 2,
        0                         beyond.
    """
    x = np.abs(distance)
    near = (1.5 * x - 2.5) * x * x + 1
    far = np.minimum(x - 2, 0) ** 2 * (1 - x) / 2
    return np.where(x < 1, near, far)
