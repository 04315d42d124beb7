"""The operator A = S K of the data term: a blur K, and then a sampling S of what it gives.

Each half is easy to invert by itself: K is diagonal after an FFT, and S has a closed-form `pull`.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np
import scipy  # its parts load when first used, which takes long
from numpy.typing import NDArray

from tl1cli.core.cubic import cubic_kernel
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen

Spectrum = NDArray[np.complexfloating[Any, Any]]


class Blur:
    """Periodic convolution of arrays of one shape. The PSF's origin is at index size // 2."""

    def __init__(self, psf: Floats, shape: tuple[int, ...]) -> None:
        spread = np.zeros(shape, psf.dtype)
        places = [
            (np.arange(size) - size // 2) % n for size, n in zip(psf.shape, shape, strict=True)
        ]
        np.add.at(spread, np.ix_(*places), psf)
        self.shape = shape
        self.transfer: Spectrum = scipy.fft.rfftn(spread)

    def apply(self, u: Floats) -> Floats:
        return self.image_of(scipy.fft.rfftn(u) * self.transfer)

    def adjoint(self, v: Floats) -> Floats:
        return self.image_of(scipy.fft.rfftn(v) * self.transfer.conj())

    @cached_property
    def power(self) -> Floats:
        """The eigenvalues of K^T K."""
        power: Floats = np.abs(self.transfer) ** 2
        return power

    def image_of(self, spectrum: Spectrum) -> Floats:
        """The inverse of `rfftn`. Overwrites its argument."""
        image: Floats = scipy.fft.irfftn(spectrum, self.shape, overwrite_x=True)
        return image


class Sampling(Protocol):
    def apply(self, v: Floats) -> Floats: ...

    def adjoint(self, samples: Floats) -> Floats: ...

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The map from r to argmin over x of  trust |S (x - r)|^2 + |x|^2.

        With r = f - v, that is how far the data f move a guess v.
        """


@frozen(eq=False)
class Selection:
    """Keeps each pixel with its own weight: 0 where it is unknown, less where it is noisier."""

    weights: Floats

    def apply(self, v: Floats) -> Floats:
        return self.weights * v

    adjoint = apply

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        squares = self.weights * self.weights
        share = squares / (squares + 1 / trust)
        return lambda r: share * r


@frozen
class Reduction:
    """Shrinks a plane by a whole factor, as antialiased bicubic resizing does (Keys, a = -1/2).

    The plane is mirrored at its edges, which makes S S^T diagonal after a DCT.
    """

    scale: int

    def apply(self, v: Floats) -> Floats:
        rows, columns = (_shrinker(length // self.scale, self.scale)[0] for length in v.shape)
        return np.ascontiguousarray((columns @ (rows @ v).T).T)

    def adjoint(self, samples: Floats) -> Floats:
        """Bicubic enlargement, over scale^2."""
        rows, columns = (_shrinker(count, self.scale)[0] for count in samples.shape)
        return np.asarray(rows.T @ (columns.T @ samples.T).T)

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        return lambda r: self.least_norm(self.apply(r), 1 / trust)

    def least_norm(self, samples: Floats, damping: float = 0) -> Floats:
        """S^T (S S^T + damping)^-1: undamped, the smallest plane that shrinks to the samples."""
        spectrum = scipy.fft.dctn(samples)
        spectrum /= np.outer(*(_shrinker(n, self.scale)[1] for n in samples.shape)) + damping
        return self.adjoint(scipy.fft.idctn(spectrum))


@lru_cache(maxsize=16)
def _shrinker(count: int, scale: int) -> tuple[Any, Floats]:
    """Along one axis: S as a sparse matrix with `count` rows, and the eigenvalues of S S^T."""
    length, offsets = count * scale, np.arange(-2 * scale, 3 * scale)
    taps = (cubic_kernel((offsets + 0.5) / scale - 0.5) / scale).astype(np.float32)
    rows = np.arange(count).repeat(len(taps))
    places = (scale * rows + np.tile(offsets, count)) % (2 * length)
    mirrored = np.minimum(places, 2 * length - 1 - places)
    matrix = scipy.sparse.csr_array((np.tile(taps, count), (rows, mirrored)), (count, length))
    matrix.eliminate_zeros()
    every_frequency = scipy.fft.idct(np.ones(count))
    return matrix, scipy.fft.dct(matrix @ (matrix.T @ every_frequency))


@frozen
class Operator:
    sampling: Sampling
    blur: Blur | None = None

    def blurred(self, u: Floats) -> Floats:
        return self.blur.apply(u) if self.blur else u

    def apply(self, u: Floats) -> Floats:
        return self.sampling.apply(self.blurred(u))

    def adjoint(self, samples: Floats) -> Floats:
        v = self.sampling.adjoint(samples)
        return self.blur.adjoint(v) if self.blur else v

    def misfit(self, u: Floats, f: Floats) -> Floats:
        """A u less the data. Those are held as S f, for an f of u's shape."""
        return self.sampling.apply(self.blurred(u) - f)
