"""How a series' noise depends on brightness: as photons do, as magnitudes do, or not at all.

Samples are only compared within one page of one window. So noise that varies with place, as in
parallel MRI, or from band to band, is not taken for noise that grows with brightness.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tl1cli.core.lowrank.windows import Mask
from tl1cli.core.penalties import Floats
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.noise.photons import ANSCOMBE_SHIFT
from tl1cli.noise.rician import is_coil_floor, variance_share

_RANGE = (0.01, 0.999)  # the quantiles of brightness that count as darkest and brightest
_LEAST_LIGHT = 1e-3  # photons
_DEPTHS = np.geomspace(0.002, 2, 16)  # of black below the darkest, as shares of the range
_MOST_ROWS = 800  # pages of windows that a law is fitted to
# Gains in twice the log-likelihood. The second is for each sample, and so says what matters.
_SIGNIFICANT = 30
_MATERIAL = 0.002

_AIR_RATIO = 1.91  # the Rayleigh law's mean over its deviation
_AIR_SKEW = 0.63
_AIR_TOLERANCE = 0.15  # on either
_DARK = 2.3  # deviations
_LEAST_SAMPLES = 100  # of air in a window
_LEAST_AIR = 0.03  # a share of the windows
_LEAST_VALUES = 20  # in air. A few photons have nearly the same moments, but fewer values.
_RICIAN_ROUNDS = 3
_ABOVE_FLOOR = 4  # deviations: a brighter magnitude's noise no longer grows


class Evidence(NamedTuple):
    """A low-rank fit of some windows, as (windows, voxels, pages). `live` has one page."""

    noisy: Floats
    signal: Floats
    variance: Floats
    """Of the noise, from each sample alone."""
    live: Mask


class _Rows(NamedTuple):
    """A row for each page of each window."""

    signal: Floats
    variance: Floats
    counted: Mask

    @classmethod
    def of(cls, sample: list[Evidence]) -> "_Rows":
        size = sample[0].live.shape[1]
        alike = [part for part in sample if part.live.shape[1] == size]
        total = sum(part.signal.size for part in alike) // size
        chosen = np.random.default_rng(0).permutation(total)[:_MOST_ROWS]
        columns = ((p.signal, p.variance, np.broadcast_to(p.live, p.signal.shape)) for p in alike)
        signal, variance, live = (
            np.concatenate([each.mT.reshape(-1, size) for each in column])[chosen]
            for column in zip(*columns, strict=True)
        )
        return cls(signal, variance, live & (variance.sum(axis=1, keepdims=True) > 0))

    def scales(self, law: Floats) -> Floats:
        """The factor by which each row's variance exceeds the law."""
        counts = np.maximum(self.counted.sum(axis=1), 1)
        return np.asarray((self.variance / law * self.counted).sum(axis=1) / counts)

    def rician_law(self, zero: float) -> Floats:
        """A magnitude's variance as a share of sigma^2, with each row's own sigma."""
        law = np.ones_like(self.signal)
        for _ in range(_RICIAN_ROUNDS):
            sigmas = np.sqrt(self.scales(law))[:, None]
            law = variance_share((self.signal - zero) / np.where(sigmas > 0, sigmas, 1))
        return law

    def cost(self, law: Floats) -> float:
        """Twice the negative log-likelihood, when each row has its own factor."""
        scales = self.scales(law)
        logs = np.log(law * np.where(scales > 0, scales, 1)[:, None])
        return float(np.vdot(logs, self.counted))


def photon_law(sample: list[Evidence], zero: float, *, is_known: bool) -> NoiseLevelFunction | None:
    """A variance that is linear in brightness, if it `is_known` or fits better than the others."""
    rows = _Rows.of(sample)
    rivals = [np.ones_like(rows.signal)]
    if all(part.noisy.min() >= zero for part in sample):
        rivals.append(rows.rician_law(zero))
    return _photon_law(rows, zero, [] if is_known else rivals)


def _photon_law(rows: _Rows, zero: float, rivals: list[Floats]) -> NoiseLevelFunction | None:
    if not rows.counted.any():
        return None
    darkest, brightest = np.quantile(rows.signal[rows.counted], _RANGE).tolist()
    if brightest <= darkest:
        return None
    signal = np.maximum(rows.signal, darkest)
    blacks = (darkest - (brightest - darkest) * _DEPTHS).tolist()
    costs = {black: rows.cost(signal - black) for black in blacks}
    if zero < darkest:  # no offset and no read noise: preferred unless the data speak against it
        costs[zero] = rows.cost(signal - zero) - _SIGNIFICANT
    black = min(costs, key=costs.__getitem__)
    margin = max(_SIGNIFICANT, _MATERIAL * rows.counted.sum())
    if any(rows.cost(law) < rows.cost(signal - black) + margin for law in rivals):
        return None
    gain = float(np.median(rows.scales(signal - black)[rows.counted.any(axis=1)]))
    # The law holds for half the way from the darkest signal down to the transform's origin.
    reach = max((darkest - black - ANSCOMBE_SHIFT * gain) / 2, _LEAST_LIGHT * gain)
    return NoiseLevelFunction(gain, black, power=1, darkest=black + reach)


def is_rician(sample: list[Evidence], zero: float) -> bool:
    """Whether some windows show air with Rayleigh's law, and bright ones show even noise."""
    if any(part.noisy[part.live[..., 0]].min() < zero for part in sample):
        return False
    air = [values for part in sample for values in _air(part, zero)]
    if len(air) <= _LEAST_AIR * sum(len(part.noisy) for part in sample):
        return False
    skew = np.median([np.mean((values - values.mean()) ** 3) / values.std() ** 3 for values in air])
    rows = _Rows.of(sample)
    deviations = np.sqrt(rows.scales(np.ones_like(rows.signal)))[:, None]
    bright = rows._replace(counted=rows.counted & (rows.signal - zero > _ABOVE_FLOOR * deviations))
    is_even = _photon_law(bright, zero, [np.ones_like(rows.signal)]) is None
    return bool(abs(skew - _AIR_SKEW) < _AIR_TOLERANCE and is_even)


def _air(part: Evidence, zero: float) -> Iterator[Floats]:
    """The dark samples of each window in which they have the spread of Rayleigh's law."""
    windows = zip(part.noisy - zero, part.variance, part.live[..., 0], strict=True)
    for noisy, variance, live in windows:
        # Dark voxels are chosen on some pages and judged on the others, to be fair.
        is_dark = noisy[:, ::2].mean(axis=1) < _DARK * np.sqrt(variance[live].mean())
        air = noisy[is_dark & live, 1::2].ravel()
        is_ample = len(air) >= _LEAST_SAMPLES and len(np.unique(air)) >= _LEAST_VALUES
        if is_ample and abs(air.mean() / air.std() - _AIR_RATIO) < _AIR_TOLERANCE:
            yield air


def has_coil_floor(sample: list[Evidence], zero: float, *, is_known: bool) -> bool:
    """`is_coil_floor`, by the mean brightness and variance of each page of each window."""
    rows = _Rows.of(sample)
    counts = np.maximum(rows.counted.sum(axis=1), 1)
    means = (rows.signal * rows.counted).sum(axis=1) / counts
    return is_coil_floor(means - zero, rows.scales(np.ones_like(rows.signal)), is_known=is_known)


def rician_variance(sample: list[Evidence], zero: float) -> float:
    """The mean of sigma^2, which dark magnitudes show only in part (Koay and Basser 2006)."""
    rows = _Rows.of(sample)
    return float(rows.scales(rows.rician_law(zero)).mean())
