"""Overlapping windows of a series, and the correlation of the noise within them.

A series is (N, Z, Y, X). A window is a matrix, with a row for each voxel and a column for each
page (the Casorati matrix).
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen

Mask = NDArray[np.bool_]
Place = tuple[slice, ...]

_BATCH = 2**19  # samples at a time
_LINE = 16  # samples
_LEAST_POWER = 0.05  # of an axis's mean. Zero-filled frequencies have none, and must not blow up.


class Windows:
    """Windows of about `voxels` voxels, as near to cubes as a (Z, Y, X) shape allows."""

    def __init__(self, shape: tuple[int, ...], voxels: int, *, overlap: bool) -> None:
        self.sides = list(shape)
        left = float(voxels)
        for done, axis in enumerate(np.argsort(shape, kind="stable")):
            self.sides[axis] = max(min(shape[axis], round(left ** (1 / (len(shape) - done)))), 1)
            left /= self.sides[axis]
        self.size = math.prod(self.sides)
        self.starts = [
            [*range(0, length - side, math.ceil(side / 2) if overlap else side), length - side]
            for length, side in zip(shape, self.sides, strict=True)
        ]
        self.places: list[Place] = [
            tuple(
                slice(start, start + side) for start, side in zip(corner, self.sides, strict=True)
            )
            for corner in product(*self.starts)
        ]

    @classmethod
    def wide(cls, shape: tuple[int, ...], *, overlap: bool) -> "Windows":
        """12 x 12 pixels, or 6 x 6 x 6 voxels."""
        return cls(shape, 12**2 if shape[0] == 1 else 6**3, overlap=overlap)

    def cut(self, voxels: NDArray[Any], places: list[Place]) -> NDArray[Any]:
        """(windows, voxels, N), from (Z, Y, X, N)."""
        return np.stack([voxels[place] for place in places]).reshape(len(places), self.size, -1)

    def batches(self, pages: int) -> Iterator[list[Place]]:
        count = max(_BATCH // (self.size * pages), 1)
        return (self.places[start : start + count] for start in range(0, len(self.places), count))


def some_samples(pages: int, live: Mask, count: int) -> NDArray[np.intp]:
    """Flat indices of live samples, drawn from a fixed seed."""
    rng = np.random.default_rng(0)
    voxels = rng.choice(np.flatnonzero(live), count)
    return np.sort(voxels + live.size * rng.integers(pages, size=count))


def pages_last(series: Floats) -> Floats:
    """A cache line's worth of pages at a time is three times as quick as all at once."""
    voxels = np.empty((*series.shape[1:], len(series)), series.dtype)
    for start in range(0, len(series), _LINE):
        voxels[..., start : start + _LINE] = np.moveaxis(series[start : start + _LINE], 0, -1)
    return voxels


def dct_matrix(side: int) -> Floats:
    from scipy.fft import dct

    return np.asarray(dct(np.eye(side), axis=0, norm="ortho"))


@frozen
class Correlation:
    """The noise's autocorrelation along Z, Y and X, from lag 1 on. Pages are independent."""

    lags: tuple[tuple[float, ...], ...] = ((), (), ())

    @property
    def area(self) -> float:
        """How many voxels are worth one independent voxel, in an estimate of a variance."""
        return math.prod(1 + 2 * sum(value * value for value in lags) for lags in self.lags)

    def matrix(self, axis: int, side: int) -> Floats:
        """Between `side` voxels in a row."""
        by_lag = np.r_[1, self.lags[axis], np.zeros(side)]
        return np.asarray(by_lag[abs(np.subtract.outer(range(side), range(side)))])

    def power(self, axis: int, side: int) -> Floats:
        """At each frequency of a DCT of this length."""
        basis = dct_matrix(side)
        return np.maximum(np.diag(basis @ self.matrix(axis, side) @ basis.T), _LEAST_POWER)

    def levels(self, sides: list[int]) -> Floats:
        """The noise's deviation at each frequency of a window's DCT."""
        powers = [self.power(axis, side) for axis, side in enumerate(sides)]
        return np.asarray(np.sqrt(reduce(np.multiply.outer, powers)), np.float32)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """(N, Z, Y, X) noise of about unit variance, with this correlation."""
        from scipy.fft import dctn, idctn

        spectra = dctn(rng.standard_normal(shape, np.float32), axes=(1, 2, 3), norm="ortho")
        spectra *= self.levels(list(shape[1:]))
        return np.asarray(idctn(spectra, axes=(1, 2, 3), norm="ortho"))
