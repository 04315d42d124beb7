"""What every source of noise takes and returns. A noise level is a standard deviation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.draws import Array, Rng

# The number of noisy copies, set by judgement. A cell of 8x8 pixels then has 64 * 3 degrees of
# freedom, which fix the level of white Gaussian noise to about 5%.
REPEATS = 4


class Exposure(NamedTuple):
    """Several noisy copies of one picture, with what their source knows about their noise."""

    repeats: Array
    """(REPEATS, C, h, w) values, with white near 1, before they are stored in a file."""
    is_even: bool = False
    """Whether the level is known to be the same everywhere. If not, targets.py measures that."""
    is_signal_dependent: bool = False
    """Whether the level is known to grow with the brightness."""
    is_rician: bool = False
    """Whether these are magnitudes with enough dark pixels to show a Rician floor."""
    count_step: float = 0.0
    """The value of one count, if the values are whole counts, and otherwise 0."""


# The arguments are a generator, a clean (C, h, w) picture from about 0 to 1, with C of 1 or 3, and
# a noise level: a standard deviation in the picture's units. Many sources draw their own instead.
NoiseSource = Callable[[Rng, Array, float], Exposure]


def normal_repeats(rng: Rng, picture: Array) -> Array:
    """Independent standard normal float32 values, of shape (REPEATS, *picture.shape)."""
    return rng.standard_normal((REPEATS, *picture.shape), np.float32)


def gamma_repeats(rng: Rng, order: float, shape: tuple[int, ...]) -> Array:
    """Independent gamma values of mean 1 and variance 1 / order, of shape (REPEATS, *shape).

    Each is like the mean of `order` exponential values, such as the looks of a radar image.
    """
    return rng.standard_gamma(order, (REPEATS, *shape), np.float32) / order
