"""Tests whether two exposures show the same scene in the same place.

If they do not, their difference holds some of the picture, and is no measure of the noise
(difference.py). Three signs of that are sought: a shift that aligns the two better, edges in the
difference, and exposures that have nothing in common.

*Cells* are squares of 8x8 pixels, each flattened to 64 values. LOW and HIGH mark the coarser and
the finer of a cell's DCT frequencies, about half each, without its mean. The DCT is orthonormal, so
white noise has the same mean power in both. *Windows* are boxes sampled from the image.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise import cell_grid
from tl1cli.noise.cell_grid import HIGH, LOW, band_means, power_spectra
from tl1cli.noise.estimator import is_measurable

MIN_CORRELATION = 0.5
"""Of the two exposures' cell means. With less, they show no common picture. Set by judgement."""

# These limits were put between what pairs of a still scene reach, and what moved ones do.
_MAX_SHIFT_SHARE = 0.1  # the share of the difference's energy that a shift removes
_MAX_EDGE_RATIO = 1.8  # the difference's LOW / HIGH power in busy cells, over that in flat ones
_MAX_LOW_TO_HIGH = 4  # the difference's LOW / HIGH power; white noise has 1

_MIN_CELLS = 32  # with fewer, the scenes are not compared
_SHIFTS = np.arange(-64, 65) / 4  # those tried along each axis: up to 16 pixels, in quarters


def shows_scene(first: Floats, difference: Floats) -> bool:
    """Whether the difference of two exposures holds some of the scene, and not only noise.

    Both arguments are (N, h, w) windows, with NaN where hidden. `difference` is the first exposure
    less the second, after their brightnesses were matched. Too little data gives False.
    """
    largest = np.fmax.reduce(np.abs(difference), axis=None)
    # Windows are measurable if they can hold one cell.
    if not (is_measurable(first.shape) and largest > 0):
        return False
    # In units of the largest difference, squares stay within the range of float32.
    first = first / largest
    second = first - difference / largest
    first_cells, second_cells = whole_cells(first, second)
    if len(first_cells) < _MIN_CELLS:
        return False
    if _share_removed_by_shift(first, second) > _MAX_SHIFT_SHARE:
        return True

    # Each cell's mean power per frequency: in the difference, and in the sum, which is the scene.
    coarse, fine = band_means(power_spectra(first_cells - second_cells), LOW, HIGH)
    [scene_detail] = band_means(power_spectra(first_cells + second_cells), LOW)
    if _is_coarser_in_busy_cells(coarse, fine, scene_detail):
        return True

    # Two unrelated textures have no flat cells to compare with, but nothing in common either.
    correlation_of_means = correlation(first_cells.mean(axis=1), second_cells.mean(axis=1))
    is_unrelated = correlation_of_means < MIN_CORRELATION
    is_like_a_picture = coarse.sum() > _MAX_LOW_TO_HIGH * fine.sum()
    return bool(is_unrelated and is_like_a_picture)


def whole_cells(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The (count, 64) float64 cells of two images, at the places where neither has a NaN."""
    first_cells = cell_grid.cut(first).reshape(-1, cell_grid.AREA)
    second_cells = cell_grid.cut(second).reshape(-1, cell_grid.AREA)
    is_whole = ~np.isnan(first_cells + second_cells).any(axis=1)
    return first_cells[is_whole].astype(np.float64), second_cells[is_whole].astype(np.float64)


def correlation(x: Floats, y: Floats) -> float:
    """Pearson's correlation coefficient, or 0 if either argument is constant."""
    product_of_deviations = x.std() * y.std()
    if not product_of_deviations:
        return 0.0
    covariance = np.mean((x - x.mean()) * (y - y.mean()))
    return float(covariance / product_of_deviations)


def _is_coarser_in_busy_cells(coarse: Floats, fine: Floats, scene_detail: Floats) -> bool:
    """Whether the difference has more of its power at low frequencies where the scene has detail.

    Each argument has one power for each cell. Noise may be stronger at an edge, but keeps its ratio
    of `coarse` to `fine` power there, whereas an edge that has moved raises that ratio. The quarter
    of the cells with the most detail is compared with the quarter that has the least.
    """
    flat, _, _, busy = np.array_split(np.argsort(scene_detail), 4)
    # Both ratios coarse / fine are multiplied by the two denominators, since either may be 0.
    scaled_ratio_in_busy = coarse[busy].sum() * fine[flat].sum()
    scaled_ratio_in_flat = coarse[flat].sum() * fine[busy].sum()
    return bool(scaled_ratio_in_busy > _MAX_EDGE_RATIO * scaled_ratio_in_flat)


def _share_removed_by_shift(first: Floats, second: Floats) -> float:
    """The share of the squared difference of (N, h, w) windows that the best common shift removes.

    With the second shifted by d, the squared difference is E(d) = |first|^2 + |second|^2 - 2 c(d),
    where c is their circular cross-correlation. So the share is 2 (max c - c(0)) / E(0). The
    inverse DFT of the cross-power spectrum gives c at any fraction of a pixel. Each window's mean
    is taken off first, and the two exposures must still differ after that.
    """
    is_known = ~np.isnan(first + second)
    first_spectra = _centred_spectra(first, is_known)
    second_spectra = _centred_spectra(second, is_known)
    cross_power = (first_spectra * second_spectra.conj()).sum(axis=0)  # over the windows, to (h, w)

    # max c, c(0) and E(0) all carry the same factor h w from the transform, which cancels.
    height, width = cross_power.shape
    # c as (shift along Y, shift along X).
    correlation_by_shift = (_inverse_dft(height) @ cross_power @ _inverse_dft(width).T).real
    best_correlation = correlation_by_shift.max()
    unshifted_correlation = cross_power.real.sum()
    unshifted_energy = np.sum(np.abs(first_spectra - second_spectra) ** 2)
    return float(2 * (best_correlation - unshifted_correlation) / unshifted_energy)


def _centred_spectra(windows: Floats, is_known: NDArray[np.bool_]) -> NDArray[np.complexfloating]:
    """The 2-D FFT of each of (N, h, w) windows less its mean, with 0 for the unknown pixels."""
    counts = np.maximum(is_known.sum(axis=(1, 2), keepdims=True), 1)
    means = windows.sum(axis=(1, 2), keepdims=True, where=is_known) / counts
    return np.fft.fft2(np.where(is_known, windows - means, 0))


def _inverse_dft(length: int) -> NDArray[np.complexfloating]:
    """The (shifts, length) matrix that evaluates an inverse DFT, unnormalised, at the _SHIFTS."""
    return np.asarray(np.exp(2j * np.pi * np.outer(_SHIFTS, np.fft.fftfreq(length))))
