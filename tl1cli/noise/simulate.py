"""Adds simulated noise to an image, for `tl1 add-noise` and for trials against a clean reference.

The kinds are applied in this order, each only if it is asked for. With x on the [0, 1] scale, and
n1 and n2 independent standard normal numbers for each sample (one channel of one pixel):

    photons    x <- Poisson(photons * x) / photons
    Gaussian   x <- x + sigma * n1
    Rician     x <- sqrt(x^2 + (sigma * n2)^2)
    stripes    x <- x + the offset of its column
    impulses   x <- 0 or 1, for a random share of the samples

For signed integers, photons and Rician magnitudes count from the stored 0, not from the scale's.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.errors import ImageError, UsageError
from tl1cli.noise.stripe_simulation import simulate_stripes
from tl1cli.pixels.scale import Scale, check_sigma

_SAMPLES_PER_CHUNK = 1 << 20  # drawn at a time, to bound memory
_MAX_PHOTONS = 1e15  # in one sample; safely below 9e18, where NumPy's Poisson sampler stops


def add_noise(
    image: ArrayLike,
    sigma: float = 0.0,
    *,
    photons: float | None = None,
    rician: bool = False,
    impulses: float = 0.0,
    stripes: float = 0.0,
    seed: int | Sequence[int] | np.random.Generator | None = None,
    data_range: float | None = None,
) -> NDArray[Any]:
    """A copy of the image with Gaussian noise, and with any of the other kinds that are asked for.

    The Gaussian noise is `sigma * numpy.random.default_rng(seed).standard_normal(shape)`, on the
    [0, 1] scale. The result has the input's type: integers are rounded and clipped, floats are not.

    Args:
        photons: First draw Poisson counts, with this mean at full scale.
        rician: Add the Gaussian noise to a complex signal and take its magnitude, as MRI does.
        stripes: Shift each column (the second axis) by Gaussian noise of this deviation.
        impulses: Last, turn this share of the samples black or white.
    """
    pixels = np.asarray(image)
    check_noise(sigma, photons=photons, rician=rician, impulses=impulses, stripes=stripes)
    check_sigma(sigma, pixels, data_range)
    scale = Scale.of(pixels, data_range)
    generator = np.random.default_rng(seed)
    # The noise is added in the stored units, in which [0, 1] runs from `black` over `span`.
    stored_sigma = sigma * scale.span
    if stripes:
        row_offsets = scale.span * _stripes_along_row(pixels.shape, stripes, generator)

    clean = pixels.reshape(-1)
    noisy = np.empty_like(clean)
    for start in range(0, clean.size, _SAMPLES_PER_CHUNK):
        chunk = slice(start, start + _SAMPLES_PER_CHUNK)
        values = clean[chunk].astype(np.result_type(clean, np.float64))
        count = values.size
        is_known = np.isfinite(values)
        if photons:
            values[is_known] = _with_shot_noise(values[is_known], scale.span / photons, generator)
        values += stored_sigma * generator.standard_normal(count)
        if rician:
            imaginary_part = stored_sigma * generator.standard_normal(count)
            values = np.hypot(values, imaginary_part)
        if stripes:
            places_in_row = np.arange(start, start + count) % len(row_offsets)
            values += row_offsets[places_in_row]
        if impulses:
            struck = np.flatnonzero((generator.random(count) < impulses) & is_known)
            black_or_white = generator.integers(0, 2, struck.size)
            values[struck] = scale.black + scale.span * black_or_white
        noisy[chunk] = scale.quantise(values)
    return noisy.reshape(pixels.shape)


def check_noise(
    sigma: float, *, photons: float | None, rician: bool, impulses: float, stripes: float
) -> None:
    """Raises a UsageError if any of these arguments of `add_noise` is impossible."""
    if not 0 <= sigma < math.inf:
        raise UsageError(f"--sigma must be a number, 0 or more, not {sigma!r}; try --sigma 0.1")
    if photons is not None and not 0 < photons < math.inf:
        raise UsageError(f"--photons must be a number above 0, not {photons!r}; try --photons 30")
    if not 0 <= impulses <= 1:
        raise UsageError(f"--impulses must be from 0 to 1, not {impulses!r}; try --impulses 0.05")
    if not 0 <= stripes < math.inf:
        raise UsageError(f"--stripes must be 0 or more, not {stripes!r}; try --stripes 0.05")
    if rician and not sigma:
        raise UsageError("--rician needs a noise level; try --sigma 0.05")


def _stripes_along_row(
    shape: tuple[int, ...], level: float, generator: np.random.Generator
) -> NDArray[Any]:
    """The offset of each sample in one flattened row of a (rows, columns, ...) image.

    Each column has one Gaussian offset of standard deviation `level`, which its channels share.
    """
    if len(shape) < 2:
        raise ImageError("stripes need an image with rows and columns")
    by_column = simulate_stripes((1, shape[1]), level, seed=generator)[0]  # (columns,)
    samples_per_pixel = math.prod(shape[2:])
    return np.asarray(by_column.repeat(samples_per_pixel))


def _with_shot_noise(
    values: NDArray[Any], gain: float, generator: np.random.Generator
) -> NDArray[Any]:
    """gain * Poisson(values / gain), where `gain` is one photon in the units of the values.

    Values below zero get no photons.
    """
    mean_counts = np.maximum(values, 0) / gain
    if mean_counts.max(initial=0) > _MAX_PHOTONS:
        raise ImageError("that is too many photons; lower --photons, or give --data-range")
    return np.asarray(gain * generator.poisson(mean_counts.astype(np.float64)))
