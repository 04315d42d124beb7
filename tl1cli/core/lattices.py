"""Finds periodic structure, such as an atomic lattice or a weave, by its peaks in local spectra.

Within one pixel such a pattern can be as faint and as restless as noise. But noise spreads its
power smoothly over the frequencies, and a lattice puts all of its own into a few.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.blur import box_sums, gaussian
from tl1cli.core.penalties import Floats

SIDE = 64
"""Of the windows whose spectra are taken."""
HOP = SIDE // 2

# What `peak_heights` must exceed. Noise reaches about 10.
_TO_BE_SEARCHED = 20  # in a window
TO_FILL_THE_IMAGE = 22  # in most windows; the median window of a photograph stays below 15
TO_BE_SOUGHT = 45  # in any window of a sample; one photograph in 25 has that

_PEAK = 16  # a frequency's power over the mean around it; noise has that once in ten million
_ROUNDS = 2  # the second finds the weaker peaks, and mends the borders
_SHADING_BLUR = 8  # pixels
_MEAN_OVER_GEOMETRIC = 1.781  # for the power of Gaussian noise: e to Euler's constant
_NO_POWER = 1e-20
_RING_WEIGHT = 7  # a ring's mean is so steady that noise reaches only 1.4 times its neighbours
# In frequency bins:
_LOWEST_BIN = 5  # periods over 13 pixels are shading, which every method keeps
_FLOOR_BLUR = 5  # far wider than a peak
_AROUND = ((0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3))
_REACH = 4
_RING_WIDTH = 6
_LEAST_RADIUS = 3  # of a ring

Spectra = NDArray[np.complex64]
Floor = Callable[[Floats], Floats]
"""From the logarithm of the power in windows, to that of the power beneath its peaks."""


def _ring_means(radii: Floats) -> Floats:
    """The matrix that averages a flattened spectrum over rings three bins wide."""
    is_inside = np.abs(radii.reshape(-1, 1) - np.arange(_LEAST_RADIUS, HOP + 1)) < 1.5
    return np.asarray(is_inside / is_inside.sum(axis=0), np.float32)


_BINS = np.arange(-HOP, HOP)
_BIN_RADII = np.hypot(_BINS[:, None], _BINS)
# A real image's spectrum is symmetric, so half of it shows its peaks, with a margin around.
_DOWN = np.arange(-_REACH, HOP + _REACH + 1)
_ACROSS = np.arange(-HOP - _REACH, HOP + _REACH)
_RADII = np.hypot(_DOWN[:, None], _ACROSS)
_WHOLE_RINGS = _ring_means(_BIN_RADII)
_HALF_RINGS = _ring_means(_RADII)


def peak_heights(windows: Floats) -> Floats:
    """For each (SIDE, SIDE) window, how far the sharpest peak of its power stands out.

    One crystal makes points in the spectrum, and many small ones make a ring.
    """
    taper = _taper()
    detail = windows - windows.mean(axis=(1, 2), keepdims=True)
    tapered = detail / _largest(detail) * np.outer(taper, taper)
    power = _power(_spectra(tapered, _DOWN, _ACROSS))  # tapered twice, for the least leakage
    return np.maximum(_point_heights(power), _RING_WEIGHT * _ring_heights(power))


def _point_heights(power: Floats) -> Floats:
    """The largest ratio of a frequency's power to the strongest of eight around it.

    By the strongest, so that the ridge which a straight edge makes is no peak.
    """

    def moved(values: Floats, y: int = 0, x: int = 0) -> Floats:
        rows = slice(_REACH + y, len(_DOWN) - _REACH + y)
        columns = slice(_REACH + x, len(_ACROSS) - _REACH + x)
        return values[..., rows, columns]

    around = np.full_like(moved(power), _NO_POWER)
    for step in _AROUND:
        np.maximum(around, moved(power, *step), out=around)
    is_fine = moved(_RADII) >= _LOWEST_BIN
    return np.asarray((moved(power) * is_fine / around).max(axis=(1, 2)))


def _ring_heights(power: Floats) -> Floats:
    """The largest ratio of the mean power at a radius to that both further in and further out."""
    by_radius = power.reshape(len(power), _RADII.size) @ _HALF_RINGS
    inner = by_radius[:, : -2 * _RING_WIDTH]
    outer = by_radius[:, 2 * _RING_WIDTH :]
    beside = np.maximum(inner, outer) + _NO_POWER
    return np.asarray((by_radius[:, _RING_WIDTH:-_RING_WIDTH] / beside).max(axis=1))


def periodic_part(pages: Floats, *, of_residual: bool = False) -> Floats:
    """What lies in the spectral peaks of (..., Y, X) pages, in windows that overlap by half."""
    floor = _local_floor if of_residual else _falling_floor
    each = pages.reshape(-1, *pages.shape[-2:])
    return np.reshape([_periodic_part(page, floor) for page in each], pages.shape)


def _local_floor(log_power: Floats) -> Floats:
    """The mean of the logarithms around each frequency, which a peak itself hardly lifts."""
    return gaussian(log_power, _FLOOR_BLUR)


def _falling_floor(log_power: Floats) -> Floats:
    """The same, but never above that of a ring further in, and so also beneath a broad ring.

    Noise and pictures weaken towards high frequencies. A residual does not.
    """
    by_radius = log_power.reshape(len(log_power), -1) @ _WHOLE_RINGS
    falling = np.minimum.accumulate(by_radius, axis=1)
    ring = np.rint(_BIN_RADII).astype(int).clip(_LEAST_RADIUS, HOP) - _LEAST_RADIUS
    return np.minimum(_local_floor(log_power), falling[:, ring])


def _periodic_part(page: Floats, floor: Floor) -> Floats:
    detail = np.nan_to_num(page - _shading(page))
    has_peak = np.array([peak_heights(row) > _TO_BE_SEARCHED for row in _windows(detail)])
    # A window that reaches past a border or a crystal's rim has blunt peaks, but needs them found.
    is_searched = box_sums(has_peak.astype(np.float32), 1) > 0
    found = np.zeros_like(detail)
    for _ in range(_ROUNDS):
        found += _in_peaks(detail - found, is_searched, floor)
    return found


def _windows(page: Floats) -> Floats:
    """(rows, columns, SIDE, SIDE): windows that cover each pixel four times, with zeros beyond."""
    padded = np.pad(page, [(HOP, HOP + -length % HOP) for length in page.shape])
    return sliding_window_view(padded, (SIDE, SIDE))[::HOP, ::HOP]


def _in_peaks(page: Floats, is_searched: NDArray[np.bool_], floor: Floor) -> Floats:
    """The sum of the patterns in those of its `_windows` that are searched."""
    windows = _windows(page)
    padded = np.zeros(HOP * (np.array(is_searched.shape) + 1), page.dtype)
    for row in np.flatnonzero(is_searched.any(axis=1)):  # a row at a time, which bounds the memory
        columns = np.flatnonzero(is_searched[row])
        top = HOP * row
        patterns = _patterns(windows[row, columns], floor)
        for left, pattern in zip(HOP * columns, patterns, strict=True):
            padded[top : top + SIDE, left : left + SIDE] += pattern
    height, width = page.shape
    return padded[HOP : HOP + height, HOP : HOP + width]


def _shading(page: Floats) -> Floats:
    """The local mean of the pixels that are not hidden."""
    is_known = ~np.isnan(page)
    if is_known.all():
        return gaussian(page, _SHADING_BLUR)
    share_known = gaussian(is_known.astype(page.dtype), _SHADING_BLUR)
    return gaussian(np.nan_to_num(page), _SHADING_BLUR) / np.where(is_known, share_known, 1)


def _patterns(windows: Floats, floor: Floor) -> Floats:
    """Each window, tapered, with only the frequencies that stand far above the floor."""
    scale = _largest(windows)
    spectra = _spectra(windows / scale, _BINS, _BINS)
    power = _power(spectra) + _NO_POWER
    mean_power = _MEAN_OVER_GEOMETRIC * np.exp(floor(np.log(power)))
    share = np.clip(2 * power / (_PEAK * mean_power) - 1, 0, 1)  # it starts at half of a peak
    share *= _BIN_RADII >= _LOWEST_BIN
    synthesis = _analysis()[_BINS].conj().T / SIDE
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
