"""The operator A = S K in the data term mu/2 |A u - data|^2: a blur K, and then a sampling S.

    task          K          S
    deblurring    `Blur`     `Selection`, which drops a margin and weighs pixels by their noise
    inpainting    none       `Selection`, which drops the holes
    enlarging     none       `Reduction`

The two are kept apart because each is easy to invert by itself: K is diagonal after an FFT, and S
has the closed form of `Sampling.pull`.

A *plane* is one channel of an image: a 2-D *page*, or a volume. u is the plane that is sought, and
f is a plane of the same shape for which S f gives the data. PSF stands for point spread function.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy  # its parts load when first used, which takes long
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.cubic import cubic_kernel
from tl1cli.frozen import frozen

Spectrum = NDArray[np.complexfloating[Any, Any]]


class Blur:
    """K: periodic convolution of arrays of one shape. The PSF's origin is at index size // 2."""

    def __init__(self, psf: Floats, shape: tuple[int, ...]) -> None:
        # The FFT wants the origin at index 0, and the light before it wrapped around to the end.
        wrapped_indices = [
            (np.arange(psf_size) - psf_size // 2) % length
            for psf_size, length in zip(psf.shape, shape, strict=True)
        ]
        kernel = np.zeros(shape, psf.dtype)
        # Added, since a PSF that is longer than the grid overlaps itself.
        np.add.at(kernel, np.ix_(*wrapped_indices), psf)
        self.shape = shape
        self.transfer: Spectrum = scipy.fft.rfftn(kernel)
        """The transfer function H, so that K u = irfftn(H rfftn(u))."""

    def apply(self, u: Floats) -> Floats:
        """K u, the convolution with the PSF."""
        return self.inverse_fft(scipy.fft.rfftn(u) * self.transfer)

    def adjoint(self, v: Floats) -> Floats:
        """K^T v, the correlation with the PSF."""
        return self.inverse_fft(scipy.fft.rfftn(v) * self.transfer.conj())

    @cached_property
    def power(self) -> Floats:
        """|H|^2: the eigenvalues of K^T K, laid out as by `rfftn`."""
        power: Floats = np.abs(self.transfer) ** 2
        return power

    def inverse_fft(self, spectrum: Spectrum) -> Floats:
        """The array whose `rfftn` is this spectrum. The spectrum may be overwritten."""
        image: Floats = scipy.fft.irfftn(spectrum, self.shape, overwrite_x=True)
        return image


class Sampling(Protocol):
    """S: a linear map from a plane to the samples that were recorded of it."""

    def apply(self, v: Floats) -> Floats:
        """S v."""

    def adjoint(self, samples: Floats) -> Floats:
        """S^T samples, which is a plane."""

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The map from a residual r to  argmin over x of  trust |S (x - r)|^2 + |x|^2.

        r and x are planes. With r = f - v, this x is how far the data move a guess v: the data
        term's proximal map at v is v + x. `trust` > 0 is the data's weight against the guess, and
        the larger it is, the nearer S x comes to S r.
        """


@frozen(eq=False)
class Selection:
    """S = diag(weights). A weight is 0 at an unknown pixel, and lower at a noisier one."""

    weights: Floats

    def apply(self, v: Floats) -> Floats:
        return self.weights * v

    adjoint = apply

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The `Sampling.pull` for weights w: x = r w^2 / (w^2 + 1 / trust), pixel by pixel."""
        squares = self.weights * self.weights
        share = squares / (squares + 1 / trust)
        return lambda r: share * r


@frozen
class Reduction:
    """S shrinks a page by a whole factor, as antialiased bicubic resizing does (Keys, a = -1/2).

    It is separable: one sparse matrix acts along each axis. The page is mirrored at its borders,
    which makes S S^T diagonal after a DCT.
    """

    scale: int

    def apply(self, v: Floats) -> Floats:
        """S v: an (H, W) page, shrunk to (H / scale, W / scale). `scale` must divide H and W."""
        height, width = v.shape
        down = _axis_reduction(height // self.scale, self.scale).matrix
        across = _axis_reduction(width // self.scale, self.scale).matrix
        # This is down @ v @ across^T, with each sparse matrix on the left of its product.
        return np.ascontiguousarray((across @ (down @ v).T).T)

    def adjoint(self, samples: Floats) -> Floats:
        """S^T samples, which is their bicubic enlargement divided by scale^2."""
        height, width = samples.shape
        down = _axis_reduction(height, self.scale).matrix
        across = _axis_reduction(width, self.scale).matrix
        return np.asarray(down.T @ (across.T @ samples.T).T)  # down^T @ samples @ across

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The `Sampling.pull` for shrinking: x = S^T (S S^T + 1 / trust)^-1 S r."""
        return lambda r: self.least_norm(self.apply(r), 1 / trust)

    def least_norm(self, samples: Floats, damping: float = 0) -> Floats:
        """S^T (S S^T + damping)^-1 samples.

        Without damping, that is the page of least norm which shrinks to the samples. Enlarging
        takes it as f, and as its first guess at u.
        """
        height, width = samples.shape
        down = _axis_reduction(height, self.scale).eigenvalues
        across = _axis_reduction(width, self.scale).eigenvalues
        # S is separable, so the eigenvalues of S S^T are the products of those of its two axes.
        spectrum = scipy.fft.dctn(samples)
        spectrum /= np.outer(down, across) + damping
        return self.adjoint(scipy.fft.idctn(spectrum))


class _AxisReduction(NamedTuple):
    """The shrinking along one axis."""

    matrix: Any
    """M: sparse, with a row for each sample and a column for each pixel."""
    eigenvalues: Floats
    """Those of M M^T, for each frequency of the DCT-II."""


@lru_cache(maxsize=16)
def _axis_reduction(sample_count: int, scale: int) -> _AxisReduction:
    """The shrinking of `sample_count * scale` pixels to `sample_count` samples.

    Sample i lies at the centre of the `scale` pixels that start at i * scale. It weighs the pixels
    around it by the cubic kernel, stretched by `scale`, which reaches 2 samples to either side.
    """
    pixel_count = sample_count * scale
    offsets = np.arange(-2 * scale, 3 * scale)  # of those pixels, from pixel i * scale
    distances = (offsets + 0.5) / scale - 0.5  # from the sample, in units of samples
    taps = (cubic_kernel(distances) / scale).astype(np.float32)

    # One entry for each tap of each sample. Entries that are mirrored onto one pixel add up.
    entries = np.tile(taps, sample_count)
    rows = np.arange(sample_count).repeat(len(taps))
    period = 2 * pixel_count  # of the axis followed by its mirror image
    in_period = (scale * rows + np.tile(offsets, sample_count)) % period
    columns = np.minimum(in_period, period - 1 - in_period)
    matrix = scipy.sparse.csr_array((entries, (rows, columns)), (sample_count, pixel_count))
    matrix.eliminate_zeros()

    # M M^T multiplies each DCT coefficient by its eigenvalue. So apply it to a signal whose
    # coefficients are all 1, and the result's coefficients are the eigenvalues.
    every_frequency = scipy.fft.idct(np.ones(sample_count))
    eigenvalues = scipy.fft.dct(matrix @ (matrix.T @ every_frequency))
    return _AxisReduction(matrix, eigenvalues)


@frozen
class Operator:
    """A = S K. Without a blur, K is the identity."""

    sampling: Sampling
    blur: Blur | None = None

    def blurred(self, u: Floats) -> Floats:
        """K u."""
        return self.blur.apply(u) if self.blur else u

    def apply(self, u: Floats) -> Floats:
        """A u = S K u."""
        return self.sampling.apply(self.blurred(u))

    def adjoint(self, samples: Floats) -> Floats:
        """A^T samples = K^T S^T samples."""
        v = self.sampling.adjoint(samples)
        return self.blur.adjoint(v) if self.blur else v

    def misfit(self, u: Floats, f: Floats) -> Floats:
        """A u - data, which is S (K u - f)."""
        return self.sampling.apply(self.blurred(u) - f)
