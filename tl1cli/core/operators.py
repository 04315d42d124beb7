"""The operator A = S K of the data term: a blur K, and then a sampling S of what it gives.

Each half is easy to invert by itself: K is diagonal after an FFT, and S has a closed-form `pull`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from tl1cli.core.penalties import Floats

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
        self.transfer: Spectrum = fft.rfftn(spread)

    def apply(self, u: Floats) -> Floats:
        return self.image_of(fft.rfftn(u) * self.transfer)

    def adjoint(self, v: Floats) -> Floats:
        return self.image_of(fft.rfftn(v) * self.transfer.conj())

    @cached_property
    def power(self) -> Floats:
        """The eigenvalues of K^T K."""
        power: Floats = np.abs(self.transfer) ** 2
        return power

    def image_of(self, spectrum: Spectrum) -> Floats:
        """The inverse of `rfftn`. Overwrites its argument."""
        image: Floats = fft.irfftn(spectrum, self.shape, overwrite_x=True)
        return image


class Sampling(Protocol):
    def apply(self, v: Floats) -> Floats: ...

    def adjoint(self, samples: Floats) -> Floats: ...

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The map from r to argmin over x of  trust |S (x - r)|^2 + |x|^2.

        With r = f - v, that is how far the data f move a guess v.
        """


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True)
class Reduction:
    """Shrinks a plane by a whole factor, as antialiased bicubic resizing does (Keys, a = -1/2).

    The plane is mirrored at its edges, which makes S S^T diagonal after a DCT.
    """

    scale: int

    def apply(self, v: Floats) -> Floats:
        for _ in range(2):
            count, margin = len(v) // self.scale, (len(self._taps) - self.scale) // 2
            padded = np.pad(v, [(margin, margin), (0, 0)], "symmetric")
            rows = (tap * padded[i :: self.scale][:count] for i, tap in enumerate(self._taps))
            v = np.ascontiguousarray(sum(rows, np.zeros((), v.dtype)).T)
        return v

    def adjoint(self, samples: Floats) -> Floats:
        """Bicubic enlargement, over scale^2."""
        for _ in range(2):
            lines = np.empty((len(samples) * self.scale, samples.shape[1]), samples.dtype)
            for phase in range(self.scale):
                taps = _cubic(np.arange(-2, 3) - (phase + 0.5) / self.scale + 0.5) / self.scale
                ndimage.correlate1d(samples, taps, 0, lines[phase :: self.scale], "reflect")
            samples = np.ascontiguousarray(lines.T)
        return samples

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        return lambda r: self.least_norm(self.apply(r), 1 / trust)

    def least_norm(self, samples: Floats, damping: float = 0) -> Floats:
        """S^T (S S^T + damping)^-1: undamped, the smallest plane that shrinks to the samples."""
        spectrum = fft.dctn(samples)
        spectrum /= np.outer(*map(self._gram_spectrum, spectrum.shape)) + damping
        return self.adjoint(fft.idctn(spectrum))

    @cached_property
    def _taps(self) -> list[float]:
        count = 4 * self.scale + self.scale % 2
        taps: list[float] = (
            _cubic((np.arange(count) - (count - 1) / 2) / self.scale) / self.scale
        ).tolist()
        return taps

    def _gram_spectrum(self, count: int) -> Floats:
        """The eigenvalues of S S^T along an axis with this many samples."""
        taps = np.array(self._taps)
        lags = np.arange(1 - len(taps), len(taps))
        overlaps = np.correlate(taps, taps, "full") * (lags % self.scale == 0)
        eigenvalues: Floats = (
            np.cos(np.outer(np.arange(count), lags / self.scale * np.pi / count)) @ overlaps
        )
        return eigenvalues


@dataclass(frozen=True)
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


def _cubic(distance: Floats) -> Floats:
    x = np.abs(distance)
    return np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, np.minimum(x - 2, 0) ** 2 * (1 - x) / 2)
