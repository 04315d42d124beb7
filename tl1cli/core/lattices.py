"""Finds periodic structure, such as an atomic lattice or a weave, by its peaks in local spectra.

Pixel by pixel, a fine pattern can look just like noise. But noise spreads its power smoothly over
the frequencies, and a lattice puts all of its own into a few. So each page is cut into 64x64
windows that overlap by half (core/local_spectra.py), and their power spectra are put to two uses:

- `peak_heights` detects a lattice: it scores each window by its sharpest peak.
- `in_image` and `in_residual` extract one: they keep the frequencies whose power is far above the
  *floor*, which is the smooth spectrum beneath the peaks, and transform those back.

A *page* is a 2-D image, on the last two axes of an array, and its *shading* is its slow variation.
Frequencies are in *bins*, which are cycles per window. A window's spectrum is a (41, 72) array: a
half plane of frequencies, with MARGIN redundant bins on every side. RADII holds each bin's distance
from frequency 0, and a *ring* is the bins at about one such distance.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core import local_spectra
from tl1cli.core.arrays import Floats
from tl1cli.core.blur import box_sums, gaussian
from tl1cli.core.local_spectra import HOP, MARGIN, MIN_RING_RADIUS, NYQUIST, RADII, SIDE

# Thresholds on `peak_heights`, set by judgement between what noise reaches, which is about 10, and
# what lattices do.
_EXTRACTION_PEAK_HEIGHT = 20
"""`in_image` extracts a pattern from the windows above this, and from their neighbours."""
FULL_LATTICE_PEAK_HEIGHT = 22
"""A lattice fills an image if most windows are above this. A photograph's median is below 15."""
ANY_LATTICE_PEAK_HEIGHT = 30
"""An image may hold a lattice if any window is above this. Few photographs have such a window."""
DOUBTFUL_RESIDUAL_PEAK_HEIGHT = 45
"""A result is reported as doubtful if most windows of its residual are above this."""

# Derived from the power of Gaussian noise in a bin, which is exponentially distributed:
_PEAK_POWER_RATIO = 16  # a peak's power over the floor; noise exceeds it once in e^16, or 9 million
_MEAN_OVER_GEOMETRIC_MEAN = 1.781  # e to the power of Euler's constant
# Derived: the mean square of 64x64 values of unit noise is 1, plus two standard errors of 0.02.
_MIN_RESIDUAL_VARIANCE = 1.04

# The rest are set by judgement.
_EXTRACTION_ROUNDS = 2  # the second finds weaker peaks, as those of a crystal of many grains
_SHADING_BLUR_SIGMA = 8  # pixels; wide enough to leave out every period that is sought
_MIN_FREQUENCY = 5  # bins; periods over 13 pixels count as shading, which every denoiser keeps
_FLOOR_BLUR_SIGMA = 5  # bins; far wider than a peak
# Steps (vertical, horizontal) to eight bins around a bin, just beyond the flanks of a peak there.
_NEIGHBOUR_STEPS = ((0, 4), (3, 3), (4, 0), (3, -3), (0, -4), (-3, -3), (-4, 0), (-3, 3))
_RING_DISTANCE = 6  # bins, from a ring to the two that it is compared with
# A ring's mean power is so steady that noise reaches a ratio of only 1.4. This factor brings that
# to the 10 that noise reaches in single bins, so that one threshold serves both.
_RING_HEIGHT_SCALE = 7

LogFloor = Callable[[Floats], Floats]
"""From the logarithm of power spectra to the logarithm of their floors, in the same shape."""


def peak_heights(windows: Floats) -> Floats:
    """For each of (N, SIDE, SIDE) windows, how far the sharpest peak of its spectrum stands out.

    The height is a ratio of powers, so it does not depend on the pixels' scale. One crystal makes
    points in the spectrum, and many small ones make a ring. The higher of the two scores counts.
    """
    centred = windows - windows.mean(axis=(1, 2), keepdims=True)
    # The transform applies this sine taper once more. That makes a Hann window, which leaks less.
    centred *= local_spectra.TAPER / _largest_magnitudes(centred)
    power = local_spectra.power(local_spectra.forward(centred))  # (N, 41, 72)
    return np.maximum(_point_heights(power), _RING_HEIGHT_SCALE * _ring_heights(power))


def _point_heights(power: Floats) -> Floats:
    """For each power spectrum, the largest ratio of a bin to the strongest of eight around it.

    A straight edge makes a ridge in the spectrum. For a bin on the ridge, one of the eight lies on
    it too, so the ratio stays low. Bins below `_MIN_FREQUENCY` are left out.
    """
    rows, columns = RADII.shape

    def shifted(values: Floats, down: int = 0, across: int = 0) -> Floats:
        """For each bin inside the margin, the value that lies so many bins from it."""
        row_span = slice(MARGIN + down, rows - MARGIN + down)
        column_span = slice(MARGIN + across, columns - MARGIN + across)
        return values[..., row_span, column_span]

    own_power = shifted(power)
    strongest_neighbour = np.zeros_like(own_power)
    for down, across in _NEIGHBOUR_STEPS:
        np.maximum(strongest_neighbour, shifted(power, down, across), out=strongest_neighbour)
    is_above_shading = shifted(RADII) >= _MIN_FREQUENCY
    ratios = own_power * is_above_shading / strongest_neighbour
    return np.asarray(ratios.max(axis=(1, 2)))


def _ring_heights(power: Floats) -> Floats:
    """For each power spectrum, the largest ratio of a ring's mean power to that of rings beside it.

    A ring is compared with the stronger of two, `_RING_DISTANCE` further in and further out.
    """
    profile = local_spectra.ring_means(power)  # (N, rings), whose radii are one bin apart
    inner = profile[:, : -2 * _RING_DISTANCE]
    middle = profile[:, _RING_DISTANCE:-_RING_DISTANCE]
    outer = profile[:, 2 * _RING_DISTANCE :]
    ratios = middle / np.maximum(inner, outer)
    return np.asarray(ratios.max(axis=1))


def in_image(pages: Floats) -> Floats:
    """The periodic part of (..., Y, X) pages, in their shape and units. NaN pixels are allowed.

    It is 0 outside the windows that have a spectral peak and their neighbours. Each round adds the
    periodic part of what the earlier rounds have left. stages/lattice.py takes the result out
    before denoising and puts it back afterwards, so that it is not mistaken for noise.
    """
    lattice = np.zeros(pages.shape, pages.dtype)
    for page in np.ndindex(pages.shape[:-2]):
        unshaded = np.nan_to_num(pages[page] - _shading(pages[page]))
        is_selected = _has_peak_nearby(_windows(unshaded))
        for _ in range(_EXTRACTION_ROUNDS):
            lattice[page] += _periodic_part(unshaded - lattice[page], is_selected, _falling_floor)
    return lattice


def in_residual(pages: Floats, levels: Floats | float) -> Floats:
    """The periodic part of a (..., Y, X) residual, which is a noisy image less its denoised result.

    `levels` is the noise's standard deviation, for each pixel or for all. To save time, only those
    windows are transformed whose mean square is significantly above the noise's variance.
    stages/residual.py adds the answer to the result, to give back a pattern that denoising removed.
    """
    lattice = np.zeros(pages.shape, pages.dtype)
    excess_variance = np.square(pages / levels) - _MIN_RESIDUAL_VARIANCE
    for page in np.ndindex(pages.shape[:-2]):
        is_selected = _window_sums(excess_variance[page]) > 0
        lattice[page] = _periodic_part(pages[page], is_selected, _local_floor)
    return lattice


def _local_floor(log_power: Floats) -> Floats:
    """The log floor as a blur of each spectrum's log power, which a narrow peak hardly lifts."""
    return gaussian(log_power, _FLOOR_BLUR_SIGMA)


def _falling_floor(log_power: Floats) -> Floats:
    """`_local_floor`, capped by the lowest mean log power of any ring up to the bin's radius.

    Many small crystals make a ring so broad that the local floor rises with it. The cap stays
    beneath such a ring. It relies on the background's power not growing with frequency, which holds
    for pictures and noise. A residual lacks the low frequencies, so this floor is only for images.
    """
    profile = local_spectra.ring_means(log_power)  # (N, rings), from the radius MIN_RING_RADIUS on
    lowest_so_far = np.minimum.accumulate(profile, axis=1)
    nearest_radius = np.rint(RADII).astype(int).clip(MIN_RING_RADIUS, NYQUIST)
    ring_of_bin = nearest_radius - MIN_RING_RADIUS  # (41, 72) indices into the profile
    return np.minimum(_local_floor(log_power), lowest_so_far[:, ring_of_bin])


def _shading(page: Floats) -> Floats:
    """A wide Gaussian blur of a page, in which NaN pixels have no weight.

    The values that it returns at the NaN pixels themselves mean nothing.
    """
    is_known = ~np.isnan(page)
    if is_known.all():
        return gaussian(page, _SHADING_BLUR_SIGMA)
    known_share = gaussian(is_known.astype(page.dtype), _SHADING_BLUR_SIGMA)
    blurred_with_zeros = gaussian(np.nan_to_num(page), _SHADING_BLUR_SIGMA)
    return blurred_with_zeros / np.where(is_known, known_share, 1)


def _padded(page: Floats) -> Floats:
    """A page with HOP zeros on every side, and more at the far ends, up to a multiple of HOP."""
    to_multiples = [-length % HOP for length in page.shape]
    return np.pad(page, [(HOP, HOP + extra) for extra in to_multiples])


def _windows(page: Floats) -> Floats:
    """The (rows, columns, SIDE, SIDE) windows of the padded page. Four cover each pixel."""
    return sliding_window_view(_padded(page), (SIDE, SIDE))[::HOP, ::HOP]


def _window_sums(page: Floats) -> Floats:
    """The (rows, columns) sums over a page's `_windows`.

    A window is 2x2 squares of side HOP, which it shares with its neighbours. Summing those first
    reads each pixel once.
    """
    padded = _padded(page)
    square_rows = len(padded) // HOP
    strip_sums = padded.reshape(square_rows, HOP, -1).sum(axis=1)  # (square row, x)
    # (square row, square column)
    square_sums = strip_sums.reshape(square_rows, -1, HOP).sum(axis=2)
    return np.asarray(sliding_window_view(square_sums, (2, 2)).sum(axis=(2, 3)))


def _has_peak_nearby(windows: Floats) -> NDArray[np.bool_]:
    """A (rows, columns) mask of the windows that have a spectral peak, and their eight neighbours.

    The neighbours count because a window that holds only a crystal's rim has a blunt peak.
    """
    has_peak = np.array([peak_heights(row) > _EXTRACTION_PEAK_HEIGHT for row in windows])
    # The number of such windows in the 3x3 around each.
    return box_sums(has_peak.astype(np.float32), 1) > 0


def _periodic_part(page: Floats, is_selected: NDArray[np.bool_], log_floor: LogFloor) -> Floats:
    """The periodic part of a (Y, X) page: its selected windows, filtered and overlap-added.

    `is_selected` is a (rows, columns) mask of the page's `_windows`. Each window is tapered twice,
    and the squared tapers add up to 1 where they overlap, so the sum needs no normalising.
    """
    windows = _windows(page)
    rows, columns = is_selected.shape
    padded_sum = np.zeros(((rows + 1) * HOP, (columns + 1) * HOP), page.dtype)
    for row in np.flatnonzero(is_selected.any(axis=1)):  # a row at a time, which bounds the memory
        selected_columns = np.flatnonzero(is_selected[row])
        patterns = _filtered_to_peaks(windows[row, selected_columns], log_floor)
        top = HOP * row
        for left, pattern in zip(HOP * selected_columns, patterns, strict=True):
            padded_sum[top : top + SIDE, left : left + SIDE] += pattern
    page_height, page_width = page.shape
    return padded_sum[HOP : HOP + page_height, HOP : HOP + page_width]


def _filtered_to_peaks(windows: Floats, log_floor: LogFloor) -> Floats:
    """(N, SIDE, SIDE) windows with only their spectral peaks left, and tapered for overlap-add.

    A bin's gain rises linearly with its power over the floor: from 0 at half of
    `_PEAK_POWER_RATIO` to 1 at all of it. The gain of the lowest frequencies is 0.
    """
    scale = _largest_magnitudes(windows)
    # `forward` and `inverse` each apply the taper. No power is 0, so each has a logarithm.
    spectra = local_spectra.forward(windows / scale)
    power = local_spectra.power(spectra)
    # A mean of logarithms gives the geometric mean. The factor turns that into noise's mean power.
    floor = _MEAN_OVER_GEOMETRIC_MEAN * np.exp(log_floor(np.log(power)))
    gain = np.clip(2 * power / (_PEAK_POWER_RATIO * floor) - 1, 0, 1)
    gain *= RADII >= _MIN_FREQUENCY
    return scale * local_spectra.inverse(gain * spectra)


def _largest_magnitudes(windows: Floats) -> Floats:
    """Each window's largest absolute value, as (N, 1, 1), or 1 if all its values are 0.

    Dividing by it keeps the powers within the range of float32, whatever the pixels' scale.
    """
    largest = np.abs(windows).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)
