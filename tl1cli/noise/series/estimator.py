"""Estimates a series' noise, from what a low rank leaves of small windows."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.lowrank.pages import Pages, as_box
from tl1cli.core.lowrank.windows import Correlation, Mask, Windows
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.features import CELL
from tl1cli.noise.model import NO_NOISE, NoiseModel, is_blotchy
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform
from tl1cli.noise.series import brightness
from tl1cli.noise.series.random_matrix import RandomMatrixMap, centred, runs, split_spectrum
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

_WINDOW = 256  # voxels
_SAMPLES = 500_000  # in all boxes together
_LEAST_WINDOWS = 8  # in each box
_FEW_RUNS = 3  # enough to show how the noise depends on brightness
_ROUNDS = 3  # the levels and the correlation each depend on the rank that they lead to
_RIDGE = 1e-12  # keeps a matrix of noiseless pages invertible
_PRECISION = 1e-6  # of the range: fainter noise is the rounding of single precision
_LEAST_FREEDOM = 0.05  # a sample that the fit follows more closely says nothing about noise

_LAGS = 5
_LEAST_CORRELATION = 0.06  # at lag 1; faint signal that is left over can give as much

_QUIET = 0.3  # the quantile of windows in which a page's level is read: elsewhere it may be signal
_PATCHY = 1.6  # times the usual scatter between windows: the page has signal of its own
_SAME_LEVEL = 0.08  # a log ratio of variances
_EXCEPTION = 4  # times that


@frozen
class _Run:
    """The windows of one box, over a short run of its pages."""

    matrices: Floats
    """(windows, voxels, pages)"""
    live: Mask
    """(windows, voxels, 1)"""
    sides: list[int]
    numbers: NDArray[np.intp]
    """The pages' places in the whole series."""
    box: int

    @property
    def live_values(self) -> Floats:
        return np.asarray(self.matrices[self.live[..., 0]].ravel())


@frozen
class _Fit:
    signal: Floats
    residual: Floats
    """0 where a voxel is not live."""
    freedom: Floats
    """The share of each sample's noise variance that is in the residual: 1 less its leverage."""

    def variances(self) -> Floats:
        """(windows, pages)"""
        return np.asarray(np.square(self.residual).sum(axis=1) / self.freedom.sum(axis=1))

    def evidence(self, run: _Run) -> brightness.Evidence:
        variance = np.square(self.residual) / np.maximum(self.freedom, _LEAST_FREEDOM)
        return brightness.Evidence(run.matrices, self.signal, variance, run.live)


def estimate(sample: Sample, kind: NoiseKind, *, may_vary: bool, needs_level: bool) -> NoiseModel:
    """The noise of a few boxes. Two channels are a real and an imaginary part, with even noise."""
    noiseless = replace(NoiseModel.flat(0.0), why_none=NO_NOISE)
    if not (windows := _windows(sample)):
        return noiseless
    zero = -sample.offset
    # The windows' live voxels, since the sample itself may hold strays.
    seen = Sample(np.concatenate([run.live_values for run in windows])[None], sample.offset)
    is_open = kind == "auto" and may_vary and len(sample.channels) == 1
    is_rician = keeps_floor = False
    law = None
    if is_open or kind in ("poisson", "rician"):
        few = windows[:: math.ceil(len(windows) / _FEW_RUNS)]
        evidence = [fit.evidence(run) for run, fit in zip(few, _fit_all(few)[0], strict=True)]
        is_rician = kind == "rician" or (is_open and brightness.is_rician(evidence, zero))
        # A camera's pedestal can look like a coil's floor, but it seldom comes in volumes.
        if kind == "rician" or windows[0].sides[0] > 1:
            keeps_floor = brightness.has_coil_floor(evidence, zero, is_known=kind == "rician")
        if not is_rician:
            law = brightness.photon_law(evidence, zero, is_known=kind == "poisson")

    if law:
        model = _signal_dependent(windows, AnscombeTransform.of([law], seen), sample.offset)
    else:
        model = _stationary(windows, *_fit_all(windows))
    if model.sigma <= _PRECISION * seen.spread:
        return noiseless
    if is_rician:
        model = replace(model, kind="rician", vst=RicianTransform())
    if is_rician and needs_level:
        model = model.scaled_to(math.sqrt(brightness.rician_variance(evidence, zero)))
    area = model.correlation.area if model.correlation else 1
    level_map = RandomMatrixMap(model.levels[0], area, model.vst)
    return replace(model, level_map=level_map, keeps_floor=keeps_floor)


def _signal_dependent(windows: list[_Run], vst: AnscombeTransform, offset: float) -> NoiseModel:
    """Noise that the transform makes even. Its sigma is what the fits leave, in stored units."""
    stable = [replace(run, matrices=vst.forward(run.matrices[None], offset)[0]) for run in windows]
    fits, page_levels, correlation = _fit_all(stable)
    even = _stationary(stable, fits, page_levels, correlation)
    if not even.sigma:
        return even
    squares = 0.0
    for run, fit in zip(windows, fits, strict=True):
        signal, _ = vst.plain_inverse(fit.signal, offset)
        squares += np.square((run.matrices - signal) * run.live).sum()
    sigma = math.sqrt(squares / sum(fit.freedom.sum() for fit in fits))
    # The transform's own scale is arbitrary. This one keeps the law as it was fitted.
    factor = sigma / max(even.sigma, vst.level)
    vst = replace(vst, level=factor * vst.level)
    return replace(even.scaled_to(factor * even.sigma), kind="poisson", vst=vst, sigma=sigma)


def _stationary(
    windows: list[_Run], fits: list[_Fit], page_levels: Floats, correlation: Correlation
) -> NoiseModel:
    """Noise that does not depend on brightness: its level on each page, and its correlation."""
    model = NoiseModel.flat(math.sqrt(np.mean([fit.variances().mean() for fit in fits])))
    if np.ptp(page_levels):
        seen = np.concatenate([page_levels[run.numbers] for run in windows])
        relative = page_levels / np.sqrt(np.square(seen).mean())
        model = replace(model, page_levels=tuple(relative.tolist()))
    if not any(correlation.lags):
        return model
    spectrum = np.float32(model.sigma) * correlation.levels([1, CELL, CELL])
    model = replace(model, spectrum=spectrum, correlation=correlation)
    return replace(model, kind="camera") if is_blotchy(spectrum) else model


def _windows(sample: Sample) -> list[_Run]:
    """Small windows at random places of each box, cut into runs of pages."""
    found = []
    for index, (origin, channels) in enumerate(zip(sample.origins, sample.boxes, strict=True)):
        pages = Pages(as_box(channels, sample.offset))
        if not pages.may_show_noise:
            continue
        windows = Windows(pages.live.shape, _WINDOW, overlap=False)
        live = windows.cut(pages.live[..., None], windows.places)
        voxels = live.sum(axis=(1, 2))
        full = np.flatnonzero(2 * voxels > voxels.max())
        count = _SAMPLES // (len(sample.origins) * windows.size * len(pages.values))
        chosen = np.random.default_rng(0).permutation(full)[: max(count, _LEAST_WINDOWS)]
        places = [windows.places[each] for each in chosen]
        matrices = windows.cut(np.moveaxis(pages.values, 0, -1), places).astype(np.float64)
        numbers = origin[1] + pages.numbers
        for run in runs(len(numbers), voxels.max()):
            found.append(_Run(matrices[..., run], live[chosen], windows.sides, numbers[run], index))
    return found


def _fit_all(sample: list[_Run]) -> tuple[list[_Fit], Floats, Correlation]:
    """Factor analysis by turns, starting from a regression of each page on the others."""
    correlation = Correlation()
    levels = _page_levels(sample, [_regression_variances(run) for run in sample])
    for _ in range(_ROUNDS):
        fits = [_fit(run, levels[run.numbers], correlation.area) for run in sample]
        levels = _page_levels(sample, [fit.variances() for fit in fits])
        before = correlation
        correlation = _correlation(sample, fits)
        if correlation == before:
            break
    return fits, levels, correlation


def _regression_variances(run: _Run) -> Floats:
    """(windows, pages): what the other pages do not explain (Bioucas-Dias and Nascimento 2008)."""
    matrices = centred(run.matrices, run.live)
    gram = matrices.mT @ matrices
    ridge = _RIDGE * gram.trace(axis1=1, axis2=2).mean() or 1
    precision = np.linalg.inv(gram + ridge * np.eye(gram.shape[1])).diagonal(axis1=1, axis2=2)
    return np.asarray(1 / precision / np.maximum(run.live.sum(axis=1) - gram.shape[1], 1))


def _fit(run: _Run, levels: Floats, area: float) -> _Fit:
    """Each window's projection on the principal components that stand above its noise."""
    matrices = centred(run.matrices, run.live) / levels
    powers, vectors = np.linalg.eigh(matrices.mT @ matrices)
    voxels = run.live.sum(axis=(1, 2))
    counts, _ = split_spectrum(powers, voxels, area)
    least = counts.min()
    is_signal = (np.arange(len(levels)) >= counts[:, None])[:, None, least:]
    traces = vectors[..., least:] * is_signal
    footprints = matrices @ traces
    residual = (matrices - footprints @ traces.mT) * levels
    signal_powers = np.where(is_signal, powers[:, None, least:], 1).clip(np.finfo(float).tiny)
    leverage = (np.square(footprints) / signal_powers).sum(axis=2)
    of_voxel = np.maximum(1 - 1 / voxels[:, None] - leverage, _LEAST_FREEDOM)
    of_page = np.maximum(1 - np.square(traces).sum(axis=2), _RIDGE)
    freedom = of_voxel[..., None] * run.live * of_page[:, None]
    return _Fit(run.matrices - residual, residual, freedom)


def _page_levels(sample: list[_Run], variances: list[Floats]) -> Floats:
    """Each page's level over the usual one in the same windows; 1 for a page that no box has.

    Signal that only one page has, like an unweighted volume among diffusion-weighted ones, also
    defies a low rank. But unlike noise it comes in patches, and such a page gets the usual level.
    """
    sums, counts = np.zeros((2, max(run.numbers[-1] for run in sample) + 1))
    for box in {run.box for run in sample}:
        own = [index for index, run in enumerate(sample) if run.box == box]
        numbers = np.concatenate([sample[index].numbers for index in own])
        found = np.concatenate([variances[index] for index in own], axis=1)
        logs = np.log(np.maximum(found, _RIDGE * found.mean() or 1))
        logs -= np.median(logs - np.median(logs, axis=0), axis=1, keepdims=True)
        low, high = np.quantile(logs, [_QUIET, 1 - _QUIET], axis=0)
        middle = logs.mean(axis=0)
        scatter = np.median(high - low)
        is_patchy = high - low > _PATCHY * scatter
        middle = np.where(is_patchy, np.minimum(middle, low + scatter / 2), middle)
        middle -= np.median(middle)
        doubt = max(_SAME_LEVEL, scatter / math.sqrt(len(logs)))
        if np.median(abs(middle)) < doubt:  # one level, but for a few clear exceptions
            middle[is_patchy | (abs(middle) < _EXCEPTION * doubt)] = 0
        np.add.at(sums, numbers, middle)
        np.add.at(counts, numbers, 1)
    return np.asarray(np.exp(sums / np.maximum(counts, 1) / 2))


def _correlation(sample: list[_Run], fits: list[_Fit]) -> Correlation:
    """The residual's correlation along each axis, as the median over windows."""
    few = list(zip(sample, fits, strict=True))[:: math.ceil(len(sample) / _FEW_RUNS)]
    residuals = [fit.residual.reshape(len(run.live), *run.sides, -1) for run, fit in few]

    def at(axis: int, lag: int) -> float:
        each = [_correlations(one, axis, lag) for one in residuals if one.shape[axis] > lag]
        return round(float(np.median(np.concatenate(each))), 2) if each else 0

    def along(axis: int) -> tuple[float, ...]:
        if abs(nearest := at(axis, 1)) < _LEAST_CORRELATION:
            return ()
        return nearest, *(at(axis, lag) for lag in range(2, _LAGS + 1))

    return Correlation((along(1), along(2), along(3)))


def _correlations(blocks: Floats, axis: int, lag: int) -> Floats:
    rows = blocks.swapaxes(1, axis)
    first, second = (part.reshape(len(rows), -1) for part in (rows[:, lag:], rows[:, :-lag]))
    scale = np.sqrt(np.vecdot(first, first) * np.vecdot(second, second))
    return np.asarray(np.vecdot(first, second) / np.where(scale > 0, scale, 1))
