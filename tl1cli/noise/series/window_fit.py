"""Picks small windows of a series, and splits each into signal of low rank and a residual.

A *series* is many images (*pages*) of one scene, and its noise is measured on a few *boxes* cut
from it. A *window* is a matrix M with a row for each of some neighbouring voxels, and a column for
each page of a *run*, which is a few dozen consecutive pages. Arrays of windows are (windows,
voxels, pages). A voxel is *valid* if it has noise, as masked and saturated ones do not. A *level*
is a standard deviation of the noise.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.pages import NoisyPages, as_box
from tl1cli.core.lowrank.windows import Windows
from tl1cli.core.sampling import random_picks
from tl1cli.frozen import frozen
from tl1cli.noise.series.random_matrix import centred, is_well_filled, page_runs, split_spectrum
from tl1cli.pixels.sample import Sample

# All of these are set by judgement.
_WINDOW_VOXELS = 256  # several times the pages of a run, and few enough to have one noise level
_TOTAL_SAMPLES = 500_000  # in the windows of all boxes together. It bounds the time taken.
_MIN_WINDOWS_PER_BOX = 8  # however long the series, since medians are taken over windows

_RIDGE = 1e-12  # relative to a Gram matrix's trace. It keeps that of noiseless pages invertible.
# Floors on `WindowFit.freedom`, since residuals are divided by it. Below the first, the fit follows
# a value so closely that its residual says nothing about the noise.
_MIN_FREEDOM = 0.05
_MIN_PAGE_FREEDOM = 1e-12


@frozen
class WindowRun:
    """Some windows of one box of a series, over one run of its pages."""

    matrices: Floats
    """(windows, voxels, pages), in double precision."""
    valid: Mask
    """(windows, voxels, 1)"""
    sides: list[int]
    """A window's extent along Z, Y and X."""
    page_indices: NDArray[np.intp]
    """The index of each page in the whole series. The parts of a complex page share one."""
    box_index: int
    """Runs with the same index have the same windows."""

    @property
    def valid_values(self) -> Floats:
        """All samples of the valid voxels, as a flat array."""
        return np.asarray(self.matrices[self.valid[..., 0]].ravel())


@frozen
class WindowFit:
    """The windows of a run as signal plus residual. Each array is (windows, voxels, pages)."""

    signal: Floats
    residual: Floats
    """0 at the voxels that are not valid."""
    freedom: Floats
    """Each sample's degrees of freedom: the share of its noise variance that is in the residual.
    The fit has taken up the rest. It is 0 at the voxels that are not valid."""

    def page_variances(self) -> Floats:
        """The noise variance on each page of each window: sum(residual^2) / sum(freedom).

        The sums are over the window's voxels, so the result is (windows, pages).
        """
        return np.asarray(np.square(self.residual).sum(axis=1) / self.freedom.sum(axis=1))

    def sample_variances(self) -> Floats:
        """A rough estimate of the noise variance from each sample alone: residual^2 / freedom."""
        return np.square(self.residual) / np.maximum(self.freedom, _MIN_FREEDOM)


def pick_windows(sample: Sample) -> list[WindowRun]:
    """Small windows at random places of each box of the sample, cut into runs of pages.

    A box that shows no noise gives none, so the list may be empty.
    """
    runs = []
    for box_index, channels in enumerate(sample.boxes):
        # The pages that have noise of their own, as real (pages, Z, Y, X) `values`.
        pages = NoisyPages(as_box(channels, sample.offset))
        if pages.may_show_noise:
            _, first_page, *_ = sample.origins[box_index]  # the box's first (t, z, y, x)
            runs += _runs_of_box(pages, first_page, box_index, box_count=len(sample.origins))
    return runs


def _runs_of_box(
    pages: NoisyPages, first_page: int, box_index: int, box_count: int
) -> list[WindowRun]:
    """The runs of one box, which starts at `first_page` of the series.

    Its windows are drawn from those with over half as many valid voxels as the fullest. The
    `box_count` boxes get equal shares of `_TOTAL_SAMPLES`.
    """
    grid = Windows(pages.valid.shape, _WINDOW_VOXELS, overlap=False)
    valid = grid.cut(pages.valid[..., None], grid.places)  # (windows, voxels, 1)
    valid_counts = valid.sum(axis=(1, 2))
    candidates = np.flatnonzero(is_well_filled(valid_counts))

    samples_per_window = grid.voxel_count * len(pages.values)
    window_count = max(_TOTAL_SAMPLES // (box_count * samples_per_window), _MIN_WINDOWS_PER_BOX)
    chosen = candidates[random_picks(len(candidates), window_count)]
    places = [grid.places[index] for index in chosen]
    # From (Z, Y, X, pages) to (windows, voxels, pages).
    matrices = grid.cut(np.moveaxis(pages.values, 0, -1), places).astype(np.float64)

    page_indices = first_page + pages.page_indices
    return [
        WindowRun(matrices[..., span], valid[chosen], grid.sides, page_indices[span], box_index)
        for span in page_runs(len(page_indices), valid_counts.max())
    ]


def regression_variances(run: WindowRun) -> Floats:
    """A first estimate of the (windows, pages) noise variances, which needs no rank or levels.

    Each page is regressed on the other pages, and what they cannot explain counts as its noise
    (Bioucas-Dias and Nascimento 2008). With P the inverse of a window's Gram matrix M^T M, the
    residual sum of squares of page j is 1 / P_jj, with (valid voxels - pages) degrees of freedom.
    """
    matrices = centred(run.matrices, run.valid)
    page_count = matrices.shape[2]
    grams = matrices.mT @ matrices  # (windows, pages, pages)
    ridge = _RIDGE * grams.trace(axis1=1, axis2=2).mean()
    if ridge == 0:  # every window is flat
        ridge = 1
    precisions = np.linalg.inv(grams + ridge * np.eye(page_count))
    residual_sums = 1 / precisions.diagonal(axis1=1, axis2=2)
    degrees_of_freedom = np.maximum(run.valid.sum(axis=1) - page_count, 1)
    return np.asarray(residual_sums / degrees_of_freedom)


def fit_low_rank(run: WindowRun, page_levels: Floats, area: float) -> WindowFit:
    """Fits each window with its page means, and the principal components above its noise.

    `page_levels` are the relative noise levels of the run's pages. The pages are divided by them
    during the fit, since the Marchenko-Pastur law, which sets each window's rank, assumes one
    level. `area` is the number of voxels of correlated noise that count as one independent voxel.
    """
    matrices = centred(run.matrices, run.valid) / page_levels
    eigenvalues, eigenvectors = np.linalg.eigh(matrices.mT @ matrices)  # in rising order
    valid_counts = run.valid.sum(axis=(1, 2))
    # For each window, how many of the smallest eigenvalues are noise.
    noise_counts = split_spectrum(eigenvalues, valid_counts, area).noise_counts

    # Keep the K components that are signal in any window, and zero those that are not in this one.
    first_kept = noise_counts.min()
    kept = np.arange(first_kept, len(page_levels))
    is_signal = (kept >= noise_counts[:, None])[:, None, :]  # (windows, 1, K)
    loadings = eigenvectors[..., first_kept:] * is_signal  # V: (windows, pages, K)
    scores = matrices @ loadings  # M V: (windows, voxels, K)

    # residual = M - M V V^T, back in the units of the series
    residual = (matrices - scores @ loadings.mT) * page_levels
    # A zeroed component has scores of 0, so any divisor will do for it.
    signal_eigenvalues = np.where(is_signal, eigenvalues[:, None, first_kept:], 1)
    freedom = _degrees_of_freedom(run.valid, scores, loadings, signal_eigenvalues)
    return WindowFit(run.matrices - residual, residual, freedom)


def _degrees_of_freedom(
    valid: Mask, scores: Floats, loadings: Floats, eigenvalues: Floats
) -> Floats:
    """The share of each sample's noise variance that a fit by principal components leaves.

    For voxel i of n valid ones and page j, with u_k and v_k the fit's unit singular vectors, it is

        (1 - 1 / n - sum_k u_ik^2) (1 - sum_k v_jk^2).

    The sums are the leverages of the voxel and of the page, and 1 / n is that of the page's mean.
    `loadings` holds v_jk, and u_ik^2 is score_ik^2 / eigenvalue_k. All three arrays have k on their
    last axis. The result is (windows, voxels, pages), and 0 at the voxels that are not valid.
    """
    valid_counts = valid.sum(axis=1)  # (windows, 1)
    divisors = eigenvalues.clip(np.finfo(float).tiny)
    voxel_leverage = (np.square(scores) / divisors).sum(axis=2)
    page_leverage = np.square(loadings).sum(axis=2)
    voxel_freedom = np.maximum(1 - 1 / valid_counts - voxel_leverage, _MIN_FREEDOM)
    page_freedom = np.maximum(1 - page_leverage, _MIN_PAGE_FREEDOM)
    return np.asarray(voxel_freedom[:, :, None] * valid * page_freedom[:, None, :])
