"""Stabilises noise that grows with brightness, by the integral of 1 / sigma.

For photon noise that is the generalised Anscombe transform (Murtagh et al. 1995). Its plain inverse
would darken dim regions, and a denoiser lowers peaks, so `inverse` gives both losses back. It
measures them on the image, and so keeps intensities even where the law is only roughly right.
"""

import math
from collections.abc import Sequence

import numpy as np

from tl1cli.core.blur import darkest_nearby, gaussian, local_mean
from tl1cli.core.penalties import Floats
from tl1cli.core.slabs import slabs
from tl1cli.frozen import frozen
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.pixels.sample import Sample

ANSCOMBE_SHIFT = 3 / 8  # photons
# In pixels, of the local means that measure the losses.
_REACH = 5
_CONTRAST_REACH = 10
_WIDE_REACH = 13
_LEAST_LIGHT = 0.02  # photons, so that even black takes a share of a loss
_RELIEF_BLUR = 1.2  # keeps leftover noise out of the relief
_FAINT_RELIEF = 0.2  # a mean square, in noise levels: weaker relief gets less than half back


@frozen
class Curve:
    """One channel's noise, as a function of x = (brightness - origin) / toe.

    Its deviation is `least` up to x = 1, and `least` x**exponent beyond. Below that toe the law is
    unmeasured, or would stretch single photons too far.
    """

    origin: float
    toe: float
    exponent: float
    least: float
    black: float
    """The x at which there is no light."""
    photon: float
    """The step in x that one photon makes."""

    @classmethod
    def of(cls, law: NoiseLevelFunction, offset: float) -> "Curve":
        signal = law.darkest - law.black
        variance = law.factor * signal**law.power
        photon = variance / signal
        toe = signal + ANSCOMBE_SHIFT * photon
        least = math.sqrt(variance * (toe / signal) ** law.power)
        origin = law.darkest + offset - toe
        return cls(origin, toe, law.power / 2, least, 1 - signal / toe, photon / toe)

    def x_of(self, channel: Floats, offset: float) -> Floats:
        return (channel + (offset - self.origin)) / self.toe

    def variance(self, x: Floats) -> Floats:
        """The noise's variance, in units of `least` squared."""
        return np.asarray(_at_least(x - self.black, 0) ** (2 * self.exponent))

    def stabilise(self, x: Floats) -> Floats:
        """The integral of 1 / x**p, which is (x**(1 - p) - p) / (1 - p); below 1, x as it is."""
        power = 1 - self.exponent
        above = _at_least(x, 1)
        return (above**power + (power - 1)) / power + (x - above)

    def plain_inverse(self, stable: Floats) -> tuple[Floats, Floats]:
        """The x that `stabilise` maps to these values, and its slope with respect to them."""
        power = 1 - self.exponent
        above = _at_least(stable, 1)
        root = (above - 1) * power + 1
        x = root ** (1 / power)
        return stable - above + x, x / root

    def change(self, denoised: Floats, noisy: Floats, level: float) -> Floats:
        """What to add to the `noisy` x, from its stabilised, denoised form and that one's noise."""
        plain, slope = self.plain_inverse(denoised)
        # What was lost is noise and contrast, which the denoiser removed, and what the bend took.
        lost = noisy - plain
        removed = (self.stabilise(noisy) - denoised) * slope
        light = np.clip((plain - self.black) / self.photon, _LEAST_LIGHT, 1)
        lost -= _shared_out(lost - removed, light, _REACH)

        # Lost contrast is a weighted regression of what was removed on the result's own relief.
        relief = gaussian(plain, _RELIEF_BLUR) - local_mean(plain, _REACH)
        weighted = relief / np.square(slope * level)
        covariance = local_mean(weighted * removed, _CONTRAST_REACH)
        energy = local_mean(weighted * relief, _CONTRAST_REACH)
        lost -= relief * (covariance / (energy + _FAINT_RELIEF))

        # The rest goes back over an area so wide that its noise averages out.
        shares = self.variance(plain) + _LEAST_LIGHT * self.photon
        return _shared_out(lost, shares, _WIDE_REACH) - lost


def _at_least(values: Floats, least: float) -> Floats:
    return values.clip(least, math.inf)  # much faster than `np.maximum` with a scalar


def _shared_out(amounts: Floats, weights: Floats, reach: int) -> Floats:
    """Each pixel's amount, spread over its neighbours by their weights. The total is kept."""
    return weights * local_mean(amounts / local_mean(weights, reach), reach)


@frozen
class AnscombeTransform:
    curves: dict[int, Curve]
    """By channel. One without noise, such as the blank blue of a merge, is passed through."""
    count: int
    level: float
    """The root mean square of the curves over the sample."""

    @classmethod
    def of(cls, laws: Sequence[NoiseLevelFunction | None], sample: Sample) -> "AnscombeTransform":
        curves = {index: Curve.of(law, sample.offset) for index, law in enumerate(laws) if law}
        unit = max(curve.least for curve in curves.values())  # keeps squares within float32
        variances = cls(curves, len(laws), unit).variance(sample.channels, sample.offset, unit)
        return cls(curves, len(laws), unit * math.sqrt(np.nanmean(variances, dtype=np.float64)))

    def forward(self, channels: Floats, offset: float) -> Floats:
        stable = channels * 0
        for index, curve in self.curves.items():
            for part in slabs(channels[index]):
                x = curve.x_of(channels[index, part], offset)
                stable[index, part] = curve.stabilise(x) * self._unit(curve)
        return stable

    def inverse(self, denoised: Floats, channels: Floats, offset: float, sigma: float) -> Floats:
        """From a denoised `forward(channels)` back to intensities, without bias."""
        restored = channels.copy()
        for index, curve in self.curves.items():
            noisy = curve.x_of(channels[index], offset)
            stable = denoised[index] / self._unit(curve)
            level = curve.least / curve.toe * sigma / self.level
            restored[index] += curve.toe * curve.change(stable, noisy, level)
        return np.maximum(restored, darkest_nearby(channels))  # no count may fall below 0

    def plain_inverse(self, stable: Floats, offset: float) -> tuple[Floats, Floats]:
        """For the first channel: the values that `forward` maps to these, and their slope."""
        curve = self.curves[0]
        x, slope = curve.plain_inverse(stable / self._unit(curve))
        return x * curve.toe + (curve.origin - offset), slope * (curve.toe / self._unit(curve))

    def variance(self, channels: Floats, offset: float, sigma: float) -> Floats:
        """The noise's variance at these brightnesses, as a multiple of sigma^2."""
        variances = channels * 0
        for index, curve in self.curves.items():
            x = curve.x_of(channels[index], offset)
            variances[index] = curve.variance(x) * (curve.least / self.level) ** 2
        return variances

    def _unit(self, curve: Curve) -> float:
        """The factor that brings a stabilised channel's noise to the common level."""
        return self.level * math.sqrt(self.count / len(self.curves)) * curve.toe / curve.least
