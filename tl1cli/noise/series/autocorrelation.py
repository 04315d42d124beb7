"""The correlation of a series' noise between neighbouring voxels, along Z, Y and X.

Interpolation and zero-filling cause such correlation, as in most MRI. It is measured in the
residuals that a low-rank fit leaves of small *windows*, each of which is a few hundred voxels. A
*series* is many images (*pages*) of one scene, and a *run* holds some windows over a few dozen
consecutive pages.
"""

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.lowrank.correlation import Correlation
from tl1cli.core.sampling import smallest_stride
from tl1cli.noise.series.window_fit import WindowFit, WindowRun

# All of these are set by judgement.
_MAX_RUNS = 3  # that are measured. The correlation is taken to be the same on all pages.
_MAX_LAG = 5  # voxels
_MIN_CORRELATION = 0.06  # at lag 1. Faint signal that the fit has left can give as much.
_DECIMALS = 2  # of a correlation. The caller refits until the rounded values stay the same.

_SPATIAL_AXES = (1, 2, 3)  # Z, Y and X, in an array of shape (windows, Z, Y, X, pages)


def residual_correlation(runs: list[WindowRun], fits: list[WindowFit]) -> Correlation:
    """The autocorrelation of the fits' residuals along each axis, from a few of the runs."""
    stride = smallest_stride(len(runs), _MAX_RUNS)
    residuals = []
    for run, fit in zip(runs[::stride], fits[::stride], strict=True):
        window_count, _, page_count = fit.residual.shape
        # The voxels are unflattened, to (windows, Z, Y, X, pages).
        residuals.append(fit.residual.reshape(window_count, *run.sides, page_count))
    return Correlation(tuple(_along_axis(residuals, axis) for axis in _SPATIAL_AXES))


def _along_axis(residuals: list[Floats], axis: int) -> tuple[float, ...]:
    """The correlations at lags 1 to 5 along an axis, or () if that at lag 1 is negligible."""
    at_first_lag = _median_correlation(residuals, axis, lag=1)
    if abs(at_first_lag) < _MIN_CORRELATION:
        return ()
    at_further_lags = [_median_correlation(residuals, axis, lag) for lag in range(2, _MAX_LAG + 1)]
    return (at_first_lag, *at_further_lags)


def _median_correlation(residuals: list[Floats], axis: int, lag: int) -> float:
    """The median over all windows of the correlation at one lag, or 0 if they are too short for it.

    `residuals` has a (windows, Z, Y, X, pages) array for each run. The median passes over the few
    windows in which signal was left.
    """
    by_run = [
        _window_correlations(residual, axis, lag)
        for residual in residuals
        if residual.shape[axis] > lag
    ]
    if not by_run:
        return 0
    return round(float(np.median(np.concatenate(by_run))), _DECIMALS)


def _window_correlations(residual: Floats, axis: int, lag: int) -> Floats:
    """For each window, the correlation of its residual with itself, shifted by `lag` along an axis.

    `residual` is (windows, Z, Y, X, pages), and has zero mean. With a and b the two overlapping
    parts, the correlation is sum(a b) / sqrt(sum(a^2) sum(b^2)), or 0 if either is all zeros.
    """
    window_count = len(residual)
    shift_axis_second = residual.swapaxes(1, axis)
    # a and b are (windows, all samples of the overlap).
    a = shift_axis_second[:, lag:].reshape(window_count, -1)
    b = shift_axis_second[:, :-lag].reshape(window_count, -1)
    norms = np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
    return np.asarray(np.vecdot(a, b) / np.where(norms > 0, norms, 1))
