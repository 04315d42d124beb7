"""The local form of tl1-lowrank: the TL1 prox on the singular values of each window of a series.

A series is N pages, each an image or volume of the same scene. A window is a small region of the
scene, as a matrix M with a row for each of its voxels and a column for each page, as in Veraart et
al. (2016), "Denoising of diffusion MRI using random matrix theory". With the singular value
decomposition M = sum_k s_k u_k v_k^T, its signal is estimated as

    sum_k  gain_k u_k (s_k v_k)^T,    gain_k = prox(s_k / e) / (s_k / e),

where e is the largest singular value that noise would have. The prox is the proximal map of the
Transformed-l1 (TL1) penalty: it is 0 up to 1, and barely shrinks large values. Here u_k is called
a spatial vector, and s_k v_k a trace: the component's course along the series.

Both are also denoised themselves, as in Yang, Ma and Buja (2014), "A sparse singular value
decomposition method for high-dimensional data": a spatial vector is sparse in the DCT, and a trace
is often sparse along the series. Series are (N, Z, Y, X), and their noise has unit variance.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.correlation import Correlation, dct_matrix
from tl1cli.core.lowrank.windows import Windows, pages_last
from tl1cli.core.patch.filtering import Prox
from tl1cli.core.penalties import TL1
from tl1cli.core.sampling import random_picks

# A small a brings the prox near to a hard threshold, which spares strong components. Set by
# judgement.
_PENALTY = TL1(a=0.3)
_PROX = Prox(_PENALTY, tau=_PENALTY.tau_for(threshold=1))

# How far e lies beyond the Marchenko-Pastur edge, in the units of the Tracy-Widom law. Derived:
# noise passes it in about one window of 300.
_TRACY_WIDOM_MARGIN = 2.5
# Derived: on that law, e is near median + 3 steps, where a step is 84th percentile - median.
_STEP_QUANTILES = (0.5, 0.84)
_STEPS_TO_MARGIN = 3
_MAX_SCRAMBLED_WINDOWS = 128  # from which those two quantiles are taken

_SQUARINGS = 5  # of a Gram matrix, in the quick test for signal. It changes only the time taken.

# The Wiener filter of a singular vector. All are set by judgement.
_OWN_POWER_SHARE = 0.2  # the weight of an entry's own square, in the estimate of its power
_TRACE_NEIGHBOURHOOD = 9  # pages, whose mean square makes up the rest
_SPATIAL_NEIGHBOURHOOD = 15  # DCT coefficients of similar frequency, for the same purpose
_NOISE_POWER = 1.3  # above the true 1, since the vectors were fitted to this very noise


def shrink_windows(
    series: Floats,
    windows: Windows,
    frequency_count: int,
    correlation: Correlation,
    noise_sigma: float = 1,
) -> Floats:
    """The signal that is of low rank within each window, in the shape of the series.

    Where windows overlap, their estimates are averaged with Hann weights. A window in which nothing
    stands above the noise counts as an estimate of 0. The noise is taken to have a standard
    deviation of `noise_sigma`.

    Components are sought in the lowest `frequency_count` coefficients of a window's spatial DCT.
    That is quicker than in all, and finds fainter ones, since it leaves out most of the noise and
    little of the signal.
    """
    by_voxel = pages_last(series)  # (Z, Y, X, N)
    taper = _hann_taper(windows.sides)[..., None]
    # The analysis is (frequencies, voxels), and the synthesis (voxels, frequencies).
    analysis, synthesis = _whitening_transforms(windows.sides, correlation)
    analysis /= noise_sigma
    synthesis *= noise_sigma * taper.reshape(-1, 1)  # so that the estimates come out weighted

    weighted_sums = np.zeros_like(by_voxel)
    total_weights = np.zeros_like(by_voxel[..., :1])
    for places in windows.batches(len(series)):
        for place in places:
            total_weights[place] += taper
        matrices = windows.cut(by_voxel, places)  # (windows, voxels, N)
        gains, noisy_traces = _detect_components(analysis[:frequency_count] @ matrices)
        with_signal = np.flatnonzero(gains.any(axis=1))
        if not len(with_signal):
            continue
        spatial, traces = _denoise_vectors(
            matrices[with_signal], analysis, noisy_traces[with_signal]
        )
        # sum_k gain_k u_k (s_k v_k)^T, taken from DCT coefficients back to (windows, voxels, N)
        estimates = synthesis @ (spatial * gains[with_signal, None]) @ traces.mT
        for index, estimate in zip(with_signal, estimates, strict=True):
            weighted_sums[places[index]] += estimate.reshape(*windows.sides, -1)

    weighted_sums /= total_weights
    return np.ascontiguousarray(np.moveaxis(weighted_sums, -1, 0))


def heavy_tail_factor(residual: Floats, windows: Windows) -> float:
    """The factor, at least 1, by which e must rise because the noise has heavier tails than normal.

    Single photons give noise a heavy tail, which raises the singular values of small windows. It is
    measured as in parallel analysis: random signs on the samples of some windows of the `residual`
    series destroy any signal of low rank, and keep the tail. Only one such window in 300 should
    pass e. There are too few for that quantile of their largest singular values, so it is
    extrapolated from two lower ones, and then divided by the e of unit Gaussian noise.
    """
    rng = np.random.default_rng(0)
    picks = random_picks(len(windows.places), _MAX_SCRAMBLED_WINDOWS, rng)
    places = [windows.places[index] for index in picks]
    matrices = windows.cut(np.moveaxis(residual, 0, -1), places)  # (windows, voxels, N)
    random_signs = 2 * rng.integers(2, size=matrices.shape, dtype=np.int8) - 1
    matrices *= random_signs

    largest_eigenvalues = np.linalg.eigvalsh(matrices @ matrices.mT)[:, -1]
    largest_values = np.sqrt(abs(largest_eigenvalues))  # each window's largest singular value
    largest_values = largest_values[largest_values > 0]  # masked windows hold only zeros
    if not len(largest_values):
        return 1
    median, one_step_up = np.quantile(largest_values, _STEP_QUANTILES).tolist()
    needed_threshold = float(median + _STEPS_TO_MARGIN * (one_step_up - median))

    _, voxel_count, page_count = matrices.shape
    return max(needed_threshold / _largest_of_noise(voxel_count, page_count), 1)


def _whitening_transforms(sides: list[int], correlation: Correlation) -> tuple[Floats, Floats]:
    """A window's whitening DCT (the analysis) and its inverse (the synthesis), as square matrices.

    The analysis takes a flattened window to its DCT coefficients, in rising order of frequency.
    The DCT is orthonormal. Each coefficient is then divided by the standard deviation of its noise,
    so that all have noise of unit variance.
    """
    squares_by_axis = [np.square(np.arange(side) / side) for side in sides]
    squared_frequency = reduce(np.add.outer, squares_by_axis)
    order = np.argsort(squared_frequency, axis=None, kind="stable")

    separable_dct = reduce(np.kron, [dct_matrix(side) for side in sides])
    basis = separable_dct[order].astype(np.float32)
    coefficient_sigmas = correlation.levels(sides).reshape(-1, 1)[order]  # (frequencies, 1)
    analysis = basis / coefficient_sigmas
    synthesis = (basis * coefficient_sigmas).T.copy()
    return analysis, synthesis


def _hann_taper(sides: list[int]) -> Floats:
    """Weights in a window's shape, which fall towards its rim as a Hann window but stay above 0."""
    without_zero_ends = [np.hanning(side + 2)[1:-1].astype(np.float32) for side in sides]
    return np.asarray(reduce(np.multiply.outer, without_zero_ends))


def _largest_of_noise(rows: int, columns: int) -> float:
    """e: a bound that the singular values of a matrix of unit Gaussian noise seldom pass.

    The largest one lies near the Marchenko-Pastur edge, sqrt(rows) + sqrt(columns), and scatters
    around that by the Tracy-Widom law (Johnstone 2001). The bound is the edge plus a margin.
    """
    # Taking a half off each size makes the law fit small matrices better.
    root_rows = math.sqrt(rows - 1 / 2)
    root_columns = math.sqrt(columns - 1 / 2)
    edge = root_rows + root_columns
    # The eigenvalue s^2 scatters in units of edge * cbrt(...). For s, divide that by 2 * edge.
    tracy_widom_unit = math.cbrt(1 / root_rows + 1 / root_columns) / 2
    return edge + _TRACY_WIDOM_MARGIN * tracy_widom_unit


class _Detected(NamedTuple):
    """The K strongest components of each window. Both arrays are 0 for a component below e."""

    gains: Floats
    """(windows, K), from 0 to 1."""
    traces: Floats
    """(windows, N, K): s_k v_k, with its noise."""


def _detect_components(coefficients: Floats) -> _Detected:
    """The components above the noise, in whitened windows of shape (windows, frequencies, N).

    K is the largest number of such components in any one window, and may be 0.
    """
    _, frequency_count, page_count = coefficients.shape
    threshold = _largest_of_noise(frequency_count, page_count)

    # With M a window's coefficients, M M^T has the eigenvalues s_k^2 and the eigenvectors u_k.
    grams = coefficients @ coefficients.mT
    eigenvalues = np.zeros(grams.shape[:2], np.float32)
    eigenvectors = np.zeros_like(grams)
    may_have_signal = _may_have_eigenvalue_above_one(grams / threshold**2)
    eigenvalues[may_have_signal], eigenvectors[may_have_signal] = np.linalg.eigh(
        grams[may_have_signal]
    )
    singular_values = np.sqrt(eigenvalues[:, ::-1].clip(0))  # the largest first
    spatial = eigenvectors[..., ::-1]  # (windows, frequencies, components)

    gains = _PROX.gain(singular_values / np.float32(threshold))
    highest_rank = min(np.count_nonzero(gains.any(axis=0)), page_count)
    gains = gains[:, :highest_rank]
    is_signal = gains > 0
    # s_k v_k = M^T u_k
    traces = coefficients.mT @ (spatial[..., :highest_rank] * is_signal[:, None])
    return _Detected(gains, traces)


def _may_have_eigenvalue_above_one(grams: Floats) -> Mask:
    """For each of these Gram matrices G, False if all of its eigenvalues are surely below 1.

    Five squarings give G^32, whose diagonal adds up to the sum of the eigenvalues' 32nd powers. If
    that sum is below 1, so is every eigenvalue. Most windows hold only noise, and this rules them
    out at far less cost than `eigh`.
    """
    power_of_gram = grams
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SQUARINGS):
            power_of_gram = power_of_gram @ power_of_gram
        all_below_one = power_of_gram.trace(axis1=1, axis2=2) < 1  # False after an overflow
    return np.asarray(~all_below_one)


def _denoise_vectors(
    matrices: Floats, analysis: Floats, noisy_traces: Floats
) -> tuple[Floats, Floats]:
    """The denoised spatial vectors and traces of windows M, given as (windows, voxels, N).

    This is one round of the power method on the whitened windows A M, where A is `analysis`, with a
    Wiener filter after each product. A product with orthonormal vectors has unit noise, as that
    filter needs. The spatial vectors U are orthonormal, and are given as DCT coefficients at all
    frequencies: (windows, frequencies, K). The traces are (windows, N, K), like the noisy ones.
    """
    # V = orthonormalise(filter(noisy traces))
    unit_traces = np.linalg.qr(_wiener_filter(noisy_traces, _TRACE_NEIGHBOURHOOD)).Q
    # U = orthonormalise(filter(A M V))
    noisy_spatial = analysis @ (matrices @ unit_traces)
    spatial = np.linalg.qr(_wiener_filter(noisy_spatial, _SPATIAL_NEIGHBOURHOOD)).Q
    # traces = filter((A M)^T U)
    traces = _wiener_filter(matrices.mT @ (analysis.T @ spatial), _TRACE_NEIGHBOURHOOD)
    return spatial, traces


def _wiener_filter(vectors: Floats, neighbourhood: int) -> Floats:
    """Shrinks (windows, entries, K) vectors with unit noise, by max(1 - noise power / power, 0).

    An entry's power is a blend of its own square, and the mean square of the `neighbourhood`
    entries around it in its vector. So stretches that hold only noise become 0.
    """
    from scipy.ndimage import uniform_filter1d

    own_power = np.square(vectors)
    nearby_power = uniform_filter1d(own_power, neighbourhood, axis=1)
    power = _OWN_POWER_SHARE * own_power + (1 - _OWN_POWER_SHARE) * nearby_power
    gain = 1 - _NOISE_POWER / np.maximum(power, _NOISE_POWER)
    return np.asarray(vectors * gain)
