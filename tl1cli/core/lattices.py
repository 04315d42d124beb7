"""Finds periodic structure, such as an atomic lattice or a weave, by its peaks in local spectra.

Within one pixel such a pattern can be as faint and as restless as noise. But noise spreads its
power smoothly over the frequencies, and a lattice puts all of its own into a few.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core import local_spectra
from tl1cli.core.blur import box_sums, gaussian
from tl1cli.core.local_spectra import HOP, LEAST_RADIUS, MARGIN, RADII, SIDE
from tl1cli.core.penalties import Floats

# What `peak_heights` must exceed. Noise reaches about 10.
_TO_BE_SEARCHED = 20  # in a window
TO_FILL_THE_IMAGE = 22  # in most windows; the median window of a photograph stays below 15
TO_BE_SOUGHT = 30  # in any window of a sample; few photographs have that
TO_BE_DOUBTED = 45  # in most windows of a residual

_PEAK = 16  # a frequency's power over the mean around it; noise has that once in ten million
_ROUNDS = 2  # the second finds the weaker peaks, and mends the borders
_MORE_THAN_NOISE = 1.04  # in variance; over a window that is two standard errors
_SHADING_BLUR = 8  # pixels
_MEAN_OVER_GEOMETRIC = 1.781  # for the power of Gaussian noise: e to Euler's constant
_RING_WEIGHT = 7  # a ring's mean is so steady that noise reaches only 1.4 times its neighbours
# In frequency bins:
_LOWEST_BIN = 5  # periods over 13 pixels are shading, which every method keeps
_FLOOR_BLUR = 5  # far wider than a peak
_AROUND = ((0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3))
_RING_WIDTH = 6

Floor = Callable[[Floats], Floats]
"""From the logarithm of the power in windows, to that of the power beneath its peaks."""


def peak_heights(windows: Floats) -> Floats:
    """For each (SIDE, SIDE) window, how far the sharpest peak of its power stands out.

    One crystal makes points in the spectrum, and many small ones make a ring.
    """
    detail = windows - windows.mean(axis=(1, 2), keepdims=True)
    detail *= local_spectra.TAPER / _largest(detail)  # a second taper, for the least leakage
    power = local_spectra.power(local_spectra.forward(detail))
    return np.maximum(_point_heights(power), _RING_WEIGHT * _ring_heights(power))


def _point_heights(power: Floats) -> Floats:
    """The largest ratio of a frequency's power to the strongest of eight around it.

    By the strongest, so that the ridge which a straight edge makes is no peak.
    """
    height, width = RADII.shape

    def moved(values: Floats, y: int = 0, x: int = 0) -> Floats:
        return values[..., MARGIN + y : height - MARGIN + y, MARGIN + x : width - MARGIN + x]

    around = np.zeros_like(moved(power))
    for step in _AROUND:
        np.maximum(around, moved(power, *step), out=around)
    is_fine = moved(RADII) >= _LOWEST_BIN
    return np.asarray((moved(power) * is_fine / around).max(axis=(1, 2)))


def _ring_heights(power: Floats) -> Floats:
    """The largest ratio of the mean power at a radius to that both further in and further out."""
    by_radius = local_spectra.ring_means(power)
    inner = by_radius[:, : -2 * _RING_WIDTH]
    outer = by_radius[:, 2 * _RING_WIDTH :]
    ratios = by_radius[:, _RING_WIDTH:-_RING_WIDTH] / np.maximum(inner, outer)
    return np.asarray(ratios.max(axis=1))


def in_image(pages: Floats) -> Floats:
    """The periodic part of (..., Y, X) pages."""
    found = np.zeros(pages.shape, pages.dtype)
    for page in np.ndindex(pages.shape[:-2]):
        detail = np.nan_to_num(pages[page] - _shading(pages[page]))
        is_searched = _near_peaks(_windows(detail))
        for _ in range(_ROUNDS):
            found[page] += _in_peaks(detail - found[page], is_searched, _falling_floor)
    return found


def in_residual(pages: Floats, levels: Floats | float) -> Floats:
    """The periodic part of what was removed from (..., Y, X) pages with noise of these levels.

    It is sought only in windows from which more was removed than the noise.
    """
    found = np.zeros(pages.shape, pages.dtype)
    excess = np.square(pages / levels) - _MORE_THAN_NOISE
    for page in np.ndindex(pages.shape[:-2]):
        is_searched = _window_sums(excess[page]) > 0
        found[page] = _in_peaks(pages[page], is_searched, _local_floor)
    return found


def _local_floor(log_power: Floats) -> Floats:
    """The mean of the logarithms around each frequency, which a peak itself hardly lifts."""
    return gaussian(log_power, _FLOOR_BLUR)


def _falling_floor(log_power: Floats) -> Floats:
    """The local floor, but never above that of a ring further in, so also beneath a broad ring.

    Noise and pictures weaken towards high frequencies. A residual does not.
    """
    falling = np.minimum.accumulate(local_spectra.ring_means(log_power), axis=1)
    ring = np.rint(RADII).astype(int).clip(LEAST_RADIUS, HOP) - LEAST_RADIUS
    return np.minimum(_local_floor(log_power), falling[:, ring])


def _shading(page: Floats) -> Floats:
    """The local mean of the pixels that are not hidden."""
    is_known = ~np.isnan(page)
    if is_known.all():
        return gaussian(page, _SHADING_BLUR)
    share_known = gaussian(is_known.astype(page.dtype), _SHADING_BLUR)
    return gaussian(np.nan_to_num(page), _SHADING_BLUR) / np.where(is_known, share_known, 1)


def _padded(page: Floats) -> Floats:
    return np.pad(page, [(HOP, HOP + -length % HOP) for length in page.shape])


def _windows(page: Floats) -> Floats:
    """(rows, columns, SIDE, SIDE): windows that cover each pixel four times, with zeros beyond."""
    return sliding_window_view(_padded(page), (SIDE, SIDE))[::HOP, ::HOP]


def _window_sums(page: Floats) -> Floats:
    """The sum over each of its `_windows`, from the sums over their quarters."""
    padded = _padded(page)
    quarters = padded.reshape(len(padded) // HOP, HOP, -1).sum(axis=1)
    quarters = quarters.reshape(len(quarters), -1, HOP).sum(axis=2)
    return np.asarray(sliding_window_view(quarters, (2, 2)).sum(axis=(2, 3)))


def _near_peaks(windows: Floats) -> NDArray[np.bool_]:
    """Which windows have a peak, or lie beside one: at a border or a crystal's rim it is blunt."""
    has_peak = np.array([peak_heights(row) > _TO_BE_SEARCHED for row in windows])
    return box_sums(has_peak.astype(np.float32), 1) > 0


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


def _patterns(windows: Floats, floor: Floor) -> Floats:
    """Each window, tapered, with only the frequencies that stand far above the floor."""
    scale = _largest(windows)
    spectra = local_spectra.forward(windows / scale)
    power = local_spectra.power(spectra)
    mean_power = _MEAN_OVER_GEOMETRIC * np.exp(floor(np.log(power)))
    share = np.clip(2 * power / (_PEAK * mean_power) - 1, 0, 1)  # it starts at half of a peak
    share *= RADII >= _LOWEST_BIN
    return scale * local_spectra.inverse(share * spectra)


def _largest(windows: Floats) -> Floats:
    """Each window's largest magnitude, or 1 if it is blank. In that unit, powers fit a float32."""
    largest = np.abs(windows).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)
