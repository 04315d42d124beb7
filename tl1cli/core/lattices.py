"""Finds periodic structure, such as an atomic lattice or a weave, by its peaks in local spectra.

Within one pixel such a pattern can be as faint and as restless as noise. But noise spreads its
power smoothly over the frequencies, and a lattice puts all of its own into a few.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.blur import box_sums, gaussian
from tl1cli.core.penalties import Floats

SIDE = 64
"""Of the windows whose spectra are taken."""
HOP = SIDE // 2

_LEAST_HEIGHT = 20  # of a window's peak over its ring, for that window to be searched
_PEAK = 16  # a frequency's power over the mean around it; noise has that once in ten million
_ROUNDS = 2  # the second finds the weaker peaks, and mends the borders
_SHADING_BLUR = 8  # pixels
_FLOOR_BLUR = 5  # in frequency bins; far wider than a peak
_MEAN_OVER_GEOMETRIC = 1.781  # for the power of Gaussian noise: e to Euler's constant
_RING = ((0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3))  # in bins
_RING_REACH = 4
_LOWEST_BIN = 5  # periods over 13 pixels are shading, which every method keeps
_NO_POWER = 1e-20

Spectra = NDArray[np.complex64]


def peak_heights(windows: Floats) -> Floats:
    """For each (SIDE, SIDE) window, the largest ratio of a frequency's power to its ring's.

    A ring counts by its strongest point, which tells a lattice's peak from the ridge of a straight
    edge. Noise reaches about 10.
    """
    # A real image's spectrum is symmetric, so half of it will do, with a margin for the ring.
    reach = _RING_REACH
    down = np.arange(-reach, HOP + reach + 1)
    across = np.arange(-HOP - reach, HOP + reach)
    taper = _taper()
    detail = windows - windows.mean(axis=(1, 2), keepdims=True)
    tapered = detail / _largest(detail) * np.outer(taper, taper)
    power = _power(_spectra(tapered, down, across))  # tapered twice, for the least leakage

    def moved(y: int, x: int) -> Floats:
        return power[:, reach + y : len(down) - reach + y, reach + x : len(across) - reach + x]

    ring = np.full_like(moved(0, 0), _NO_POWER)
    for step in _RING:
        np.maximum(ring, moved(*step), out=ring)
    is_fine = np.hypot(down[reach:-reach, None], across[reach:-reach]) >= _LOWEST_BIN
    return np.asarray((moved(0, 0) * is_fine / ring).max(axis=(1, 2)))


def periodic_part(pages: Floats) -> Floats:
    """What lies in the spectral peaks of (..., Y, X) pages, in windows that overlap by half."""
    each = pages.reshape(-1, *pages.shape[-2:])
    return np.reshape([_periodic_part(page) for page in each], pages.shape)


def _periodic_part(page: Floats) -> Floats:
    detail = np.nan_to_num(page - _shading(page))
    height, width = page.shape
    margins = [(HOP, HOP + -length % HOP) for length in page.shape]
    padded = np.pad(detail, margins)
    found = np.zeros_like(padded)
    inside = np.s_[HOP : HOP + height, HOP : HOP + width]
    rows = sliding_window_view(padded, (SIDE, SIDE))[::HOP, ::HOP]
    has_peak = np.array([peak_heights(windows) > _LEAST_HEIGHT for windows in rows])
    # A window that reaches past a border or a crystal's rim has blunt peaks, but needs them found.
    is_searched = box_sums(has_peak.astype(np.float32), 1) > 0
    for _ in range(_ROUNDS):
        for row, windows in enumerate(rows):  # a row at a time, which bounds the memory
            columns = np.flatnonzero(is_searched[row])
            if not len(columns):
                continue
            for column, pattern in zip(columns, _patterns(windows[columns]), strict=True):
                found[row * HOP :, column * HOP :][:SIDE, :SIDE] += pattern
        padded[inside] = detail - found[inside]  # `rows` is a view of this
    return found[inside]


def _shading(page: Floats) -> Floats:
    """The local mean of the pixels that are not hidden."""
    is_known = ~np.isnan(page)
    if is_known.all():
        return gaussian(page, _SHADING_BLUR)
    share_known = gaussian(is_known.astype(page.dtype), _SHADING_BLUR)
    return gaussian(np.nan_to_num(page), _SHADING_BLUR) / np.where(is_known, share_known, 1)


def _patterns(windows: Floats) -> Floats:
    """Each window, tapered, with only the frequencies that stand far above those around."""
    bins = np.arange(-HOP, HOP)
    scale = _largest(windows)
    spectra = _spectra(windows / scale, bins, bins)
    power = _power(spectra) + _NO_POWER
    # From a geometric mean, which the peak itself hardly lifts.
    floor = _MEAN_OVER_GEOMETRIC * np.exp(gaussian(np.log(power), _FLOOR_BLUR))
    share = np.clip(2 * power / (_PEAK * floor) - 1, 0, 1)  # it starts at half of a peak
    share *= np.hypot(bins[:, None], bins) >= _LOWEST_BIN
    synthesis = _analysis()[bins].conj().T / SIDE
    return np.asarray(scale * (synthesis @ (share * spectra) @ synthesis.T).real)


def _largest(windows: Floats) -> Floats:
    """Each window's largest magnitude, or 1 if it is blank. In that unit, powers fit a float32."""
    largest = np.abs(windows).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)


def _spectra(windows: Floats, down: NDArray[np.intp], across: NDArray[np.intp]) -> Spectra:
    """The tapered DFT of (N, SIDE, SIDE) windows, at these frequencies in cycles per window."""
    # Each real column times a complex matrix is one real product, with the two parts interleaved.
    by_column = np.ascontiguousarray(_analysis()[down].T).view(np.float32)
    columns = (windows.swapaxes(1, 2).astype(np.float32) @ by_column).view(np.complex64)
    return np.asarray(columns.swapaxes(1, 2) @ _analysis()[across].T)


def _power(spectra: Spectra) -> Floats:
    return np.asarray(np.square(spectra.real) + np.square(spectra.imag))


@cache
def _taper() -> Floats:
    """A sine's arch. Applied before and after, windows that overlap by half add up to 1."""
    return np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE).astype(np.float32)


@cache
def _analysis() -> Spectra:
    """The taper and then the DFT, as a matrix. For windows this small that beats NumPy's FFT."""
    frequency, position = np.indices((SIDE, SIDE))
    return np.asarray(np.exp(-2j * np.pi * frequency * position / SIDE) * _taper(), np.complex64)
