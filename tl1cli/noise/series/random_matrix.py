"""Tells noise from signal in windows of a series by random matrix theory, and maps the noise level.

A *series* is many images (*pages*) of one scene, and a *level* is the noise's standard deviation. A
*window* is a matrix M with a row for each of some neighbouring voxels, and a column for each page
of a *run*, which is a few dozen consecutive pages. If M is n x p and holds only noise of variance
sigma^2, then the eigenvalues of M^T M follow the Marchenko-Pastur law: their mean is n sigma^2, and
the largest is about (1 + sqrt(p / n))^2 times that. Eigenvalues beyond this edge belong to signal.

This follows Veraart, Fieremans and Novikov (2016), "Diffusion MRI noise mapping using random matrix
theory". A voxel is valid if it has noise, as masked and saturated ones do not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.pages import NoisyPages, as_box, nearest_known
from tl1cli.core.lowrank.windows import Windows, pages_last
from tl1cli.core.sampling import thinned_to_at_least
from tl1cli.frozen import frozen
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform, relative_variance
from tl1cli.pixels.sample import BlockOrSample

# All of these are set by judgement.
_MAX_RUN_PAGES = 32  # several times the usual rank of a window's signal
_MIN_NOISE_SHARE = 0.25  # of a window's eigenvalues, so that its variance rests on several

_MAX_RUNS_PER_MAP = 2  # bounds the time taken. The map is the same for all pages.
_MAP_BLUR = 0.7  # a Gaussian's standard deviation, in steps between windows
_MIN_RELATIVE_LEVEL = 1e-12  # stands in for 0 where there is no noise, as callers divide by the map

_RICIAN_PAGES = 8  # at least this many evenly spaced pages give each place's brightness
_RICIAN_ROUNDS = 6  # of the fixed-point iteration for sigma
_BRIGHTNESS_BOX_SIDE = 3  # pixels, of a local mean that lowers the noise of a page
_CORRECTION_BOX_SIDE = 7  # voxels, of a local mean that makes the correction as smooth as the map
_MIN_VALID_SHARE = 1e-6  # of the voxels in that local mean; it prevents a division by 0


@frozen
class RandomMatrixMap:
    """Measures the noise level at each place of a series, in any tile or sample of it."""

    unit: float
    """The noise level that the map calls 1."""
    area: float
    """How many voxels of correlated noise count as one independent voxel."""
    vst: AnscombeTransform | RicianTransform | None
    """The transform that stabilises the noise, if that depends on brightness."""

    def __call__(self, seen: BlockOrSample, page_levels: Floats) -> Floats:
        """The noise level at each voxel over `unit`, in the shape of one page.

        `seen.channels` is (C, N, Y, X) or (C, N, Z, Y, X), for N pages. The map is that of the
        stabilised values, once each page is divided by its entry in `page_levels`. For Rician noise
        it is that of the complex signal's sigma. `page_levels` are (N,) factors without units,
        whose root mean square over the series is about 1.
        """
        # The Rician `forward` only copies, so its result still holds the magnitudes.
        stable = self.vst.forward(seen.channels, seen.offset) if self.vst else seen.channels
        # The pages that have noise of their own, as real (pages, Z, Y, X), and their valid voxels.
        pages = NoisyPages(as_box(stable, seen.offset))
        levels = np.zeros(pages.valid.shape, np.float32)
        if pages.may_show_noise:
            equalised = pages.values / page_levels[pages.page_indices, None, None, None]
            levels = _level_map(equalised, pages.valid, self.area)
        # The levels are all 0 if no noise was found, and otherwise all above 0.
        if isinstance(self.vst, RicianTransform) and levels.all():
            levels = _rician_sigma(levels, pages, seen.offset)

        relative_levels = np.maximum(levels / self.unit, _MIN_RELATIVE_LEVEL)
        page_shape = seen.channels.shape[2:]
        return np.asarray(relative_levels).reshape(page_shape)


def page_runs(page_count: int, voxel_count: int) -> list[slice]:
    """Runs of equal length that cover the pages, and overlap a little where they must.

    A run has at most 32 pages, and at most half as many as a window has voxels (but that limit is
    never below 2). This leaves degrees of freedom for the noise.
    """
    longest = max(min(_MAX_RUN_PAGES, voxel_count // 2), 2)
    run_count = math.ceil(page_count / longest)
    length = math.ceil(page_count / run_count)
    starts = np.linspace(0, page_count - length, run_count).round().astype(int)
    return [slice(start, start + length) for start in starts]


def is_well_filled(valid_counts: NDArray[np.intp]) -> Mask:
    """For each window, whether it has more than half as many valid voxels as the fullest one."""
    return np.asarray(2 * valid_counts > valid_counts.max())


def centred(matrices: Floats, valid: Mask) -> Floats:
    """(windows, voxels, pages) matrices less each page's mean over the window's valid voxels.

    `valid` is (windows, voxels, 1). The result is in double precision, and 0 at the other voxels.
    """
    weights = valid.astype(np.float64)
    valid_counts = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    page_means = weights.mT @ matrices / valid_counts  # (windows, 1, pages)
    differences = matrices - page_means
    if not valid.all():
        differences *= weights
    return np.asarray(differences)


class NoiseSpectrum(NamedTuple):
    """The part of each window's eigenvalues that is noise. Both arrays are (windows,)."""

    noise_counts: NDArray[np.intp]
    """How many of the smallest eigenvalues are noise. The rest give the signal's rank."""
    variances: Floats
    """The noise's variance."""


def split_spectrum(
    eigenvalues: Floats, valid_counts: NDArray[np.intp], area: float
) -> NoiseSpectrum:
    """Splits each window's eigenvalues into noise and signal, by the Marchenko-Pastur law.

    `eigenvalues` is (windows, pages), in rising order, of M^T M for centred windows M. If the p
    smallest are noise, the rank is pages - p, and n = valid voxels - 1 - rank degrees of freedom
    are left. The largest p is chosen for which the p-th eigenvalue lies within the law's edge,

        eigenvalue_p <= mean_p (1 + sqrt(p area / n))^2,

    where mean_p is the mean of those p. The noise's variance is then mean_p / n. `area` is the
    number of voxels of correlated noise that count as one. p is at least a quarter of the pages.
    """
    window_count, page_count = eigenvalues.shape
    # Every p is tried at once, along the second axis.
    p = np.arange(1, page_count + 1)
    ranks = page_count - p
    n = np.maximum(valid_counts[:, None] - 1 - ranks, 1)  # the centring took one
    means = np.maximum(eigenvalues, 0).cumsum(axis=1) / p
    edges = means * np.square(1 + np.sqrt(p * area / n))

    is_allowed = eigenvalues <= edges
    smallest_p = math.ceil(_MIN_NOISE_SHARE * page_count)
    is_allowed[:, smallest_p - 1] = True
    largest_p = page_count - is_allowed[:, ::-1].argmax(axis=1)  # the first True from the end

    variances = means / n
    return NoiseSpectrum(largest_p, variances[np.arange(window_count), largest_p - 1])


def _level_map(series: Floats, valid: Mask, area: float) -> Floats:
    """The noise's standard deviation at each (Z, Y, X) voxel of a (N, Z, Y, X) series.

    It is measured in overlapping windows, smoothed over their grid, and interpolated to the voxels.
    A window that has few valid voxels or no noise takes the level of the nearest good one. If there
    is no good one, the map is 0.
    """
    from scipy.ndimage import gaussian_filter

    windows = Windows.wide(valid.shape)
    valid_by_window = windows.cut(valid[..., None], windows.places)  # (windows, voxels, 1)
    valid_counts = valid_by_window.sum(axis=(1, 2))

    runs = _runs_for_map(page_runs(len(series), valid_counts.max()))
    variances = np.zeros(len(windows.places))
    for run in runs:
        variances += _window_variances(series[run], windows, valid_by_window, area) / len(runs)

    grid_shape = [len(starts) for starts in windows.starts]  # windows along Z, Y and X
    is_measured = (is_well_filled(valid_counts) & (variances > 0)).reshape(grid_shape)
    if not is_measured.any():
        return np.zeros(valid.shape, np.float32)
    grid = np.sqrt(variances).reshape(grid_shape)
    filled_grid = grid[nearest_known(is_measured)]
    smooth_grid = gaussian_filter(filled_grid, _MAP_BLUR, mode="nearest")
    return np.asarray(_interpolated(smooth_grid, windows, valid.shape), np.float32)


def _runs_for_map(runs: list[slice]) -> list[slice]:
    """The runs that a map is measured on: the middle one of each half of the list."""
    groups = np.array_split(np.arange(len(runs)), min(_MAX_RUNS_PER_MAP, len(runs)))
    return [runs[group[len(group) // 2]] for group in groups]


def _window_variances(run: Floats, windows: Windows, valid: Mask, area: float) -> Floats:
    """The noise's variance in each window of a (pages, Z, Y, X) run, by the Marchenko-Pastur law.

    `valid` is (windows, voxels, 1), and the result is (windows,).
    """
    by_voxel = pages_last(run)  # (Z, Y, X, pages)
    variances = np.empty(len(windows.places))
    first = 0
    for places in windows.batches(len(run)):
        batch = slice(first, first + len(places))
        # (windows, voxels, pages)
        matrices = centred(windows.cut(by_voxel, places), valid[batch])
        eigenvalues = np.linalg.eigvalsh(matrices.mT @ matrices)
        valid_counts = valid[batch].sum(axis=(1, 2))
        variances[batch] = split_spectrum(eigenvalues, valid_counts, area).variances
        first = batch.stop
    return variances


def _interpolated(grid: Floats, windows: Windows, shape: tuple[int, ...]) -> Floats:
    """A grid of one value for each window, interpolated linearly to all voxels of this shape.

    Each value belongs to the centre of its window. Beyond the outermost centres it stays constant.
    """
    values = grid
    for axis, (starts, side) in enumerate(zip(windows.starts, windows.sides, strict=True)):
        centres = np.add(starts, (side - 1) / 2)
        voxels = np.arange(shape[axis])
        # Interpolating a unit vector gives one window's weight at each voxel: (windows, voxels).
        weights = np.stack([np.interp(voxels, centres, row) for row in np.eye(len(centres))])
        new_axis_last = np.tensordot(values, weights, (axis, 0))
        values = np.moveaxis(new_axis_last, -1, axis)
    return values


def _rician_sigma(deviations: Floats, pages: NoisyPages, offset: float) -> Floats:
    """The (Z, Y, X) map of the complex noise's sigma, from that of the magnitudes' deviation.

    A magnitude of mean m has only the share xi(m / sigma) of the variance sigma^2: 0.43 in air,
    where there is no signal, and 1 in bright tissue. So sigma is found by Koay and Basser's (2006)
    fixed-point iteration,

        sigma  <-  deviation / sqrt(xi(m / sigma)),

    with xi averaged over a few pages and over the valid voxels nearby. `pages.values` plus `offset`
    are the (pages, Z, Y, X) magnitudes. `deviations` is in their units, for a page whose factor in
    `page_levels` is 1. All pages are taken to have that level here.
    """
    from scipy.ndimage import uniform_filter

    some_pages = thinned_to_at_least(pages.values, _RICIAN_PAGES)
    mean_magnitudes = uniform_filter(some_pages + offset, _BRIGHTNESS_BOX_SIDE, axes=(2, 3))
    valid_share = uniform_filter(pages.valid.astype(np.float32), _CORRECTION_BOX_SIDE)
    valid_share = np.maximum(valid_share, _MIN_VALID_SHARE)
    # `relative_variance` is xi. It takes m / sigma, and gives air's value for anything darker.
    xi_of_air = relative_variance(np.zeros(1))  # the least possible, for places with no valid voxel

    sigma = deviations
    for _ in range(_RICIAN_ROUNDS):
        xi = relative_variance(mean_magnitudes / sigma).mean(axis=0)
        local_xi = uniform_filter(xi * pages.valid, _CORRECTION_BOX_SIDE) / valid_share
        sigma = deviations / np.sqrt(np.maximum(local_xi, xi_of_air))
    return np.asarray(sigma, np.float32)
