"""The short-time Fourier transform of an image, on 64x64 windows that overlap by half.

With the sine taper T, a window x has the spectrum

    X[k, l] = sum over (m, n) of  T[m, n] x[m, n] exp(-2 pi i (k m + l n) / 64),

where k and l are the vertical and the horizontal frequency, in cycles per window, or *bins*. The
inverse applies T again, so that overlapping windows add up to the image.

A real window's spectrum is symmetric, so only the half with k >= 0 is needed. It is computed with
`MARGIN` more bins on every side, which lets a filter read each bin's neighbours. A spectrum is
thus (41, 72), for k from -4 to 36 and l from -36 to 35.

Windows this small are transformed faster by matrix products than by NumPy's FFT.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats

SIDE = 64
"""The side of a window, in pixels."""
HOP = SIDE // 2
"""The distance between neighbouring windows, in pixels."""
NYQUIST = SIDE // 2
"""The highest frequency along an axis, in bins."""
MARGIN = 4
"""The redundant bins on each side of a spectrum: as far as core/lattices.py looks around a bin."""
MIN_RING_RADIUS = 3
"""The radius of the innermost ring of `ring_means`, in bins. The outermost is at `NYQUIST`."""

_RING_HALF_WIDTH = 1.5  # bins; set by judgement, so that even a small ring averages many bins
_MIN_POWER = 1e-20  # keeps logarithms and ratios finite, in windows whose values are at most 1

Spectra = NDArray[np.complex64]

_VERTICAL_FREQUENCIES = np.arange(-MARGIN, NYQUIST + MARGIN + 1)
_HORIZONTAL_FREQUENCIES = np.arange(-NYQUIST - MARGIN, NYQUIST + MARGIN)
RADII = np.hypot(_VERTICAL_FREQUENCIES[:, None], _HORIZONTAL_FREQUENCIES)
"""In the shape of a spectrum: each bin's distance from frequency 0, in bins."""

_TAPER_1D = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE)
TAPER = np.outer(_TAPER_1D, _TAPER_1D).astype(np.float32)
"""The (SIDE, SIDE) taper T. Its squares, in the four windows that cover a pixel, add up to 1."""


def _tapered_dft(frequencies: NDArray[np.intp]) -> Spectra:
    """The (position, frequency) matrix of the 1-D Fourier transform, with the taper built in."""
    phases = -2 * np.pi / SIDE * np.outer(np.arange(SIDE), frequencies)
    return np.asarray(_TAPER_1D[:, None] * np.exp(1j * phases), np.complex64)


def _ring_averaging_matrix() -> Floats:
    """The (bin, ring) matrix that takes a flattened spectrum to its mean over each ring.

    A ring is the bins whose distance from frequency 0 is within `_RING_HALF_WIDTH` of its radius.
    """
    ring_radii = np.arange(MIN_RING_RADIUS, NYQUIST + 1, dtype=np.float32)
    bin_radii = RADII.astype(np.float32).reshape(-1, 1)  # (bin, 1)
    is_in_ring = np.abs(bin_radii - ring_radii) < _RING_HALF_WIDTH
    return np.asarray(is_in_ring / is_in_ring.sum(axis=0, dtype=np.float32))


_VERTICAL_DFT = _tapered_dft(_VERTICAL_FREQUENCIES)
_HORIZONTAL_DFT = _tapered_dft(_HORIZONTAL_FREQUENCIES)
_RING_AVERAGING = _ring_averaging_matrix()


def forward(windows: Floats) -> Spectra:
    """The (N, 41, 72) spectra of (N, SIDE, SIDE) windows, which are tapered on the way."""
    # Viewed as floats, a complex matrix has real and imaginary parts in alternate columns. So the
    # transform of the real pixels along y is a single real product, viewed as complex again.
    columns = windows.astype(np.float32, copy=False).swapaxes(1, 2)  # (N, x, y)
    along_y = (columns @ _VERTICAL_DFT.view(np.float32)).view(np.complex64)  # (N, x, k)
    return np.asarray(along_y.swapaxes(1, 2) @ _HORIZONTAL_DFT)  # (N, k, l)


def inverse(spectra: Spectra) -> Floats:
    """The (N, SIDE, SIDE) windows that have these spectra, tapered a second time.

    So `inverse(forward(x))` is TAPER^2 x. The spectra's margins are not read.
    """
    inner = np.s_[MARGIN:-MARGIN]  # k from 0 to 32, and l from -32 to 31
    along_x = spectra[:, inner, inner] @ _HORIZONTAL_DFT[:, inner].conj().T  # (N, k, x)
    # Each k between 0 and NYQUIST also stands for -k, which adds the same real part.
    along_x[:, 1:-1] *= 2
    # The inverse DFT's factor of 1 / SIDE, for both axes at once.
    vertical_inverse = _VERTICAL_DFT[:, inner].conj() / SIDE**2  # (y, k)
    return np.asarray((vertical_inverse @ along_x).real)  # (N, y, x)


def power(spectra: Spectra) -> Floats:
    """The squared magnitude of each bin, plus a tiny constant so that none is 0."""
    return np.asarray(np.square(spectra.real) + np.square(spectra.imag) + _MIN_POWER)


def ring_means(values: Floats) -> Floats:
    """The (N, ring) radial profiles of (N, 41, 72) values, such as powers, on the spectra's bins.

    Ring i is centred on frequency 0, has a radius of MIN_RING_RADIUS + i and is three bins wide.
    """
    flattened = values.reshape(len(values), RADII.size)
    return np.asarray(flattened @ _RING_AVERAGING)
