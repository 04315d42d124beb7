"""Simulates stripes, for `add-noise --stripes`, the tests and the benchmarks."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import UsageError


def simulate_stripes(
    shape: tuple[int, int],
    level: float,
    *,
    direction: Literal["vertical", "horizontal"] = "vertical",
    length: float = math.inf,
    seed: int | Sequence[int] | np.random.Generator | None = None,
) -> NDArray[np.floating[Any]]:
    """A read-only plane of Gaussian stripes, one pixel wide, with the standard deviation `level`.

    Each column (or row) has one value. Given a finite `length`, the value drifts along the
    stripe, and its autocorrelation has that full width at half maximum, in pixels. Such stripes are
    called curtains.
    """
    if not 0 <= level < math.inf:
        raise UsageError(
            f"--stripes must be a number, 0 or more, not {level!r}; try --stripes 0.05"
        )
    if not length >= 1:
        raise UsageError(f"stripes must be at least one pixel long, not {length!r}")
    generator = np.random.default_rng(seed)
    along, across = shape if direction == "vertical" else shape[::-1]
    values: NDArray[np.floating[Any]]
    if math.isinf(length):
        values = generator.standard_normal(across)
    else:
        values = _curtains(generator, along, across, length)
    plane = np.broadcast_to(level * values, (along, across))
    return plane if direction == "vertical" else plane.T


def _curtains(
    generator: np.random.Generator, rows: int, columns: int, length: float
) -> NDArray[np.floating[Any]]:
    """(rows, columns): white noise that is blurred down each column, with a variance of 1.

    The Gaussian kernel 2^(-8 (y / length)^2) gives the autocorrelation 2^(-4 (y / length)^2),
    which is 1/2 at y = length / 2.
    """
    from scipy import signal

    reach = math.ceil(length)
    y = np.arange(-reach, reach + 1)[:, None]
    kernel = np.exp2(-8 * (y / length) ** 2)
    kernel /= np.linalg.norm(kernel)  # keeps the variance
    white = generator.standard_normal((rows + 2 * reach, columns))
    return np.asarray(signal.fftconvolve(white, kernel, "valid", axes=0))
