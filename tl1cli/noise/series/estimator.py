"""Estimates the noise of a series (many pages of one scene), from a sample of a few boxes of it.

Within a small window the signal is of low rank, so the noise is what a low-rank fit leaves:

1. Windows are picked from each box, and cut into short runs of pages.
2. The fits of a few runs show whether the noise is that of photons or of MRI magnitudes. Photon
   noise is then stabilised by the Anscombe transform.
3. The fits of all runs give the noise level, each page's factor on it, and its correlation.

The level at each place is measured later, in each tile, by the model's `RandomMatrixMap`.

A *page* is one image of the series, 2-D or 3-D, and a *box* is a part of the series. A *window* is
a few hundred neighbouring voxels, and a *run* holds the windows of a box over a few dozen
consecutive pages. A *level* is a standard deviation of the noise. A value plus `offset` is its
distance from `zero`, the value that stands for no signal.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.lowrank.correlation import Correlation
from tl1cli.core.sampling import smallest_stride
from tl1cli.noise.cell_grid import CELL
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.noise.model import NO_NOISE, NoiseModel, is_coarse_spectrum
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform
from tl1cli.noise.series import brightness
from tl1cli.noise.series.autocorrelation import residual_correlation
from tl1cli.noise.series.brightness import FittedWindows
from tl1cli.noise.series.page_levels import page_levels
from tl1cli.noise.series.random_matrix import RandomMatrixMap
from tl1cli.noise.series.window_fit import (
    WindowFit,
    WindowRun,
    fit_low_rank,
    pick_windows,
    regression_variances,
)
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

# Both bound the time taken, and are set by judgement.
_MAX_BRIGHTNESS_RUNS = 3  # enough to show how the noise depends on brightness
_MAX_FIT_ROUNDS = 3

# As a share of the values' range. Derived: single precision has about seven digits, so fainter
# noise cannot be told from its rounding.
_MIN_RELATIVE_SIGMA = 1e-6


class _JointFit(NamedTuple):
    """The low-rank fits of some runs, and what their residuals show of the noise."""

    fits: list[WindowFit]
    """One for each run."""
    page_levels: Floats
    """The noise level of each page of the series, over that of the median page."""
    correlation: Correlation


class _BrightnessDependence(NamedTuple):
    """How the noise depends on brightness. The default says that it does not."""

    photon_law: NoiseLevelFunction | None = None
    rician_windows: list[FittedWindows] | None = None
    """If the noise is Rician, the windows on which that was tested."""
    has_coil_floor: bool = False
    """Whether the background is as bright as in a sum of squares over several MRI coils."""


def estimate(sample: Sample, kind: NoiseKind, *, may_vary: bool, needs_level: bool) -> NoiseModel:
    """The model of the noise in a sample of a series, with a sigma of 0 if it has none.

    `kind` is what --noise says. Under "auto", the noise is tested for a dependence on brightness,
    unless `may_vary` is False or the data are complex (two channels), whose noise has no such
    dependence. `needs_level` is False if the caller will set sigma itself, so that the sigma of
    Rician noise need not be fitted.
    """
    noiseless = replace(NoiseModel.white(0.0), why_none=NO_NOISE)
    runs = pick_windows(sample)
    if not runs:
        return noiseless
    zero = -sample.offset  # the value that stands for no signal
    # Statistics are taken from the windows, since the sample itself may hold gross outliers.
    # They make one flat channel, of shape (1, values).
    in_windows = Sample(np.concatenate([run.valid_values for run in runs])[None], sample.offset)

    is_real = len(sample.channels) == 1
    must_test_kind = kind == "auto" and may_vary and is_real
    dependence = _BrightnessDependence()
    if must_test_kind or kind in ("poisson", "rician"):
        dependence = _brightness_dependence(runs, kind, zero)

    if dependence.photon_law:
        vst = AnscombeTransform.of([dependence.photon_law], in_windows)
        model = _photon_model(runs, vst, sample.offset)
    else:
        model = _additive_model(runs, _fit_jointly(runs))
    if model.sigma <= _MIN_RELATIVE_SIGMA * in_windows.spread:
        return noiseless

    if dependence.rician_windows:
        model = replace(model, kind="rician", vst=RicianTransform())
        if needs_level:
            variance = brightness.rician_variance(dependence.rician_windows, zero)
            model = model.scaled_to(math.sqrt(variance))

    # The number of voxels of correlated noise that count as one independent voxel.
    area = model.correlation.area if model.correlation else 1
    # `levels[0]` is the overall level of the noise, after any transform.
    level_map = RandomMatrixMap(unit=model.levels[0], area=area, vst=model.vst)
    return replace(model, level_map=level_map, keeps_floor=dependence.has_coil_floor)


def _brightness_dependence(
    runs: list[WindowRun], kind: NoiseKind, zero: float
) -> _BrightnessDependence:
    """Finds from a few runs whether the noise is Rician, or else that of photons, or neither.

    A `kind` of "rician" or "poisson" is taken as known, and "auto" is decided by tests. `zero` is
    the value that stands for no signal.
    """
    few_runs = runs[:: smallest_stride(len(runs), _MAX_BRIGHTNESS_RUNS)]
    windows = [
        FittedWindows(run.matrices, fit.signal, fit.sample_variances(), run.valid)
        for run, fit in zip(few_runs, _fit_jointly(few_runs).fits, strict=True)
    ]

    # A camera's offset can look like the noise floor of several MRI coils. But cameras seldom give
    # 3-D pages, so only those are tested, unless the data are known to be MRI.
    has_3d_pages = runs[0].sides[0] > 1  # a window's extent along Z
    has_coil_floor = False
    if kind == "rician" or has_3d_pages:
        has_coil_floor = brightness.has_coil_floor(windows, zero, is_known=kind == "rician")

    if kind == "rician" or (kind == "auto" and brightness.is_rician(windows, zero)):
        return _BrightnessDependence(rician_windows=windows, has_coil_floor=has_coil_floor)
    law = brightness.photon_law(windows, zero, is_known=kind == "poisson")
    return _BrightnessDependence(photon_law=law, has_coil_floor=has_coil_floor)


def _fit_jointly(runs: list[WindowRun]) -> _JointFit:
    """Fits a low rank to every window, together with the pages' levels and the correlation.

    A window's rank depends on those two, and they are measured in the residual that this rank
    leaves. So the two steps alternate, as in factor analysis, until the correlation stays the same.
    They start from white noise, at the levels that a regression of each page on the others gives.
    """
    correlation = Correlation()
    levels = page_levels(runs, [regression_variances(run) for run in runs])
    for _ in range(_MAX_FIT_ROUNDS):
        fits = [fit_low_rank(run, levels[run.page_indices], correlation.area) for run in runs]
        levels = page_levels(runs, [fit.page_variances() for fit in fits])
        previous_correlation = correlation
        correlation = residual_correlation(runs, fits)
        if correlation == previous_correlation:
            break
    return _JointFit(fits, levels, correlation)


def _additive_model(runs: list[WindowRun], joint: _JointFit) -> NoiseModel:
    """The model of noise that does not depend on brightness, from the fits of these runs.

    Its sigma is the root of the mean variance over all windows and pages. The pages' levels and the
    correlation are added only where they were found.
    """
    mean_variance = np.mean([fit.page_variances().mean() for fit in joint.fits])
    model = NoiseModel.white(math.sqrt(mean_variance))

    pages_differ = np.ptp(joint.page_levels) > 0
    if pages_differ:
        # Sigma is already the RMS over the runs' pages, so the factors of those get an RMS of 1.
        measured_levels = np.concatenate([joint.page_levels[run.page_indices] for run in runs])
        factors = joint.page_levels / np.sqrt(np.square(measured_levels).mean())
        model = replace(model, page_levels=tuple(factors.tolist()))

    is_correlated = any(joint.correlation.lags)
    if is_correlated:
        # The noise's level at each DCT frequency of a (Z, Y, X) = (1, CELL, CELL) square.
        # `correlation.levels` gives it for noise of unit variance.
        spectrum = np.float32(model.sigma) * joint.correlation.levels([1, CELL, CELL])
        model = replace(model, spectrum=spectrum, correlation=joint.correlation)
        if is_coarse_spectrum(spectrum):
            model = replace(model, kind="camera")
    return model


def _photon_model(runs: list[WindowRun], vst: AnscombeTransform, offset: float) -> NoiseModel:
    """The model of photon noise, whose variance the transform `vst` makes even.

    The pages' levels and the correlation are measured on the stabilised windows. The model's sigma
    is the root mean square of the noise before the transform, in the units of the series.
    """
    # The transform takes and gives a leading axis of channels.
    stable_runs = [
        replace(run, matrices=vst.forward(run.matrices[None], offset)[0]) for run in runs
    ]
    joint = _fit_jointly(stable_runs)
    stable_model = _additive_model(stable_runs, joint)
    if stable_model.sigma == 0:
        return stable_model
    sigma = _sigma_before_transform(runs, joint.fits, vst, offset)

    # The stabilised noise has a measured level, `stable_model.sigma`, and a level that the photon
    # law predicts, `vst.level`. The scale of the transform is free, and proportional to the latter.
    # It is chosen so that the larger of the two equals sigma. The model's noise is then the law's
    # times max(measured / predicted, 1), and so never less than the law's.
    factor = sigma / max(stable_model.sigma, vst.level)
    rescaled_vst = replace(vst, level=factor * vst.level)
    rescaled_model = stable_model.scaled_to(factor * stable_model.sigma)
    return replace(rescaled_model, kind="poisson", vst=rescaled_vst, sigma=sigma)


def _sigma_before_transform(
    runs: list[WindowRun], stable_fits: list[WindowFit], vst: AnscombeTransform, offset: float
) -> float:
    """The root mean square of the noise in the runs, from fits of their stabilised values.

    It is sqrt(sum((noisy - inverse(fitted signal))^2) / degrees of freedom), over the valid voxels.
    """
    sum_of_squares = 0.0
    for run, fit in zip(runs, stable_fits, strict=True):
        # The algebraic inverse of the transform. Its second result is a slope.
        signal, _ = vst.plain_inverse(fit.signal, offset)
        sum_of_squares += np.square((run.matrices - signal) * run.valid).sum()
    # A value's `freedom` is the share of its noise variance that the fit leaves in the residual.
    degrees_of_freedom = sum(fit.freedom.sum() for fit in stable_fits)
    return math.sqrt(sum_of_squares / degrees_of_freedom)
