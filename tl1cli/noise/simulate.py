"""Synthetic Gaussian noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.errors import UsageError
from tl1cli.pixels.scale import Scale, check_sigma

_CHUNK = 1 << 20  # samples drawn at a time, to bound memory


def add_noise(
    image: ArrayLike,
    sigma: float,
    *,
    seed: int | Sequence[int] | np.random.Generator | None = None,
    data_range: float | None = None,
) -> NDArray[Any]:
    """Adds `sigma * numpy.random.default_rng(seed).standard_normal(shape)` on the [0, 1] scale.

    The result has the input's type: integers are rounded and clipped, floats are not.
    """
    pixels = np.asarray(image)
    if not 0 <= sigma < math.inf:
        raise UsageError(f"--sigma must be a number, 0 or more, not {sigma!r}; try --sigma 0.1")
    check_sigma(sigma, pixels, data_range)
    scale = Scale.of(pixels, data_range)
    generator = np.random.default_rng(seed)
    clean = pixels.reshape(-1)
    noisy = np.empty_like(clean)
    for start in range(0, clean.size, _CHUNK):
        part = clean[start : start + _CHUNK]
        noise = sigma * scale.span * generator.standard_normal(part.size)
        noisy[start : start + _CHUNK] = scale.quantise(part + noise)
    return noisy.reshape(pixels.shape)
