"""The Fourier transform of small, tapered windows that overlap by half, and its inverse.

A real image's spectrum is symmetric, so only half of it is taken, with a margin on all sides for
filters. Windows this small are transformed faster by matrices than by NumPy's FFT.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats

SIDE = 64
HOP = SIDE // 2
MARGIN = 4
LEAST_RADIUS = 3
"""Of the rings that `ring_means` averages over. The largest is `HOP`."""

Spectra = NDArray[np.complex64]

# A spectrum's frequencies along each axis, in cycles per window.
_DOWN = np.arange(-MARGIN, HOP + MARGIN + 1)
_ACROSS = np.arange(-HOP - MARGIN, HOP + MARGIN)
RADII = np.hypot(_DOWN[:, None], _ACROSS)

_ARCH = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE)
TAPER = np.outer(_ARCH, _ARCH).astype(np.float32)
"""Both transforms apply it. Its squares, in windows that overlap by half, add up to 1."""

_NO_POWER = 1e-20


def _tapered_waves(frequencies: NDArray[np.intp]) -> Spectra:
    """(position, frequency): the DFT's matrix along one axis, times the taper."""
    phases = -2 * np.pi / SIDE * np.outer(np.arange(SIDE), frequencies)
    return np.asarray(_ARCH[:, None] * np.exp(1j * phases), np.complex64)


_WAVES_DOWN = _tapered_waves(_DOWN)
_WAVES_ACROSS = _tapered_waves(_ACROSS)
_RINGS = np.arange(LEAST_RADIUS, HOP + 1, dtype=np.float32)
_IS_IN_RING = np.abs(RADII.astype(np.float32).reshape(-1, 1) - _RINGS) < 1.5
_RING_WEIGHTS = _IS_IN_RING / _IS_IN_RING.sum(axis=0, dtype=np.float32)


def forward(windows: Floats) -> Spectra:
    """The spectra of (N, SIDE, SIDE) windows, each with the shape of `RADII`."""
    # Real columns times a complex matrix are one real product, with the two parts interleaved.
    columns = windows.astype(np.float32, copy=False).swapaxes(1, 2)
    by_column = (columns @ _WAVES_DOWN.view(np.float32)).view(np.complex64)
    return np.asarray(by_column.swapaxes(1, 2) @ _WAVES_ACROSS)


def inverse(spectra: Spectra) -> Floats:
    """The windows that have these spectra, tapered once more."""
    inner = np.s_[MARGIN:-MARGIN]
    rows = spectra[:, inner, inner] @ _WAVES_ACROSS[:, inner].conj().T
    rows[:, 1:-1] *= 2  # these also stand for their mirror images, in the missing half
    down = _WAVES_DOWN[:, inner].conj() / SIDE**2
    return np.asarray((down @ rows).real)


def power(spectra: Spectra) -> Floats:
    """The squared magnitudes, which are never quite zero."""
    return np.asarray(np.square(spectra.real) + np.square(spectra.imag) + _NO_POWER)


def ring_means(values: Floats) -> Floats:
    """(N, radius): the means of values on spectra, over rings that are three bins wide."""
    return np.asarray(values.reshape(len(values), RADII.size) @ _RING_WEIGHTS)
