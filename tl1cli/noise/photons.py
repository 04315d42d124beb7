"""A variance-stabilising transform for noise that grows with brightness, and its unbiased inverse.

The transform is the integral of 1 / sigma(brightness), after which the noise has one level
everywhere. For photon noise that is the generalised Anscombe transform (Murtagh et al. 1995).

Its plain algebraic inverse would darken dim regions, since the transform is concave, and a denoiser
also lowers peaks. So `AnscombeTransform.inverse` gives both losses back. It measures them on the
image itself, and so keeps intensities even where the law of the noise is only roughly right.

That law is variance = factor * (brightness - black)^power (level_function.py), and a noise level is
a standard deviation. Local means and blurs are within each page, over the last two axes.
"""

import math
from collections.abc import Sequence

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import darkest_nearby, gaussian, local_mean
from tl1cli.core.slabs import slabs
from tl1cli.frozen import frozen
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.pixels.sample import Sample

ANSCOMBE_SHIFT = 3 / 8  # photons, as in Anscombe's 2 sqrt(count + 3/8)

# The rest are set by judgement: an area must keep its mean and a star its flux, with little of
# their noise coming back. The radii are in pixels, of the local means that measure each loss.
_BIAS_RADIUS = 5
_DETAIL_RADIUS = 5
_CONTRAST_RADIUS = 10
_REMAINDER_RADIUS = 13
_MIN_PHOTONS = 0.02  # in a weight, so that even black takes a share of a loss
_DETAIL_BLUR = 1.2  # pixels: the standard deviation of a blur that keeps noise out of the detail
_DETAIL_RIDGE = 0.2  # noise variances: detail of this mean square gets half of its loss back


@frozen
class Curve:
    """One channel's noise law and its transform, in terms of x = (brightness - origin) / toe.

    The transform takes the noise's standard deviation to be `least` x^exponent for x above 1, and
    `least` below. Down there the law is unmeasured, or would stretch single photons too far.

    Here a brightness is measured from the true zero: it is a channel's value plus its offset. The
    names of the fields are keys of a parameter file.
    """

    origin: float
    """The brightness at x = 0, which is 3/8 of a photon below black."""
    toe: float
    """How far above `origin` the power law starts. It is the unit of x."""
    exponent: float
    """p, the power by which the standard deviation grows: 1/2 for photon noise, and below 1."""
    least: float
    """The standard deviation where the power law starts, in units of brightness."""
    black: float
    """The x at which there is no light."""
    photon: float
    """The step in x that one photon makes."""

    @classmethod
    def of(cls, law: NoiseLevelFunction, offset: float) -> "Curve":
        """The curve of a law, with x = 1 at the darkest brightness at which that law is known.

        The law was fitted to channel values, to which `offset` must be added. As in Anscombe's
        transform, 3/8 of a photon is added to the signal, which is the brightness above black. So
        `toe` is the darkest signal plus that shift, and `least`^2 is the law's variance at `toe`.
        """
        darkest_signal = law.darkest - law.black
        darkest_variance = law.factor * darkest_signal**law.power
        gain = darkest_variance / darkest_signal  # one photon: variance = gain * signal
        toe = darkest_signal + ANSCOMBE_SHIFT * gain
        variance_at_toe = darkest_variance * (toe / darkest_signal) ** law.power
        return cls(
            origin=law.darkest + offset - toe,
            toe=toe,
            exponent=law.power / 2,
            least=math.sqrt(variance_at_toe),
            black=1 - darkest_signal / toe,
            photon=gain / toe,
        )

    def x_of(self, channel: Floats, offset: float) -> Floats:
        """A channel's values as x = (value + offset - origin) / toe."""
        return (channel + (offset - self.origin)) / self.toe

    def variance(self, x: Floats) -> Floats:
        """The noise's variance over `least`^2, which is (x - black)^(2 exponent); 0 below black.

        This is the law itself, without the shift and the floor that the transform adds to it.
        """
        return np.asarray(_at_least(x - self.black, 0) ** (2 * self.exponent))

    def stabilise(self, x: Floats) -> Floats:
        """The integral of 1 / x^p, with p the exponent, which is (x^(1 - p) - p) / (1 - p).

        Below 1, x is returned as it is, and the two pieces meet with the same slope. The noise of
        the result has the standard deviation `least` / `toe` at any brightness.
        """
        one_minus_p = 1 - self.exponent
        above = _at_least(x, 1)
        # The first term is 1 where x is below 1, and the second is 0 where it is above.
        return (above**one_minus_p + (one_minus_p - 1)) / one_minus_p + (x - above)

    def plain_inverse(self, stable: Floats) -> tuple[Floats, Floats]:
        """The x that `stabilise` maps to these values s, and the slope dx / ds there.

        Above 1, x = (1 + (1 - p)(s - 1))^(1 / (1 - p)), and its slope is x^p. Below 1, x = s.
        """
        one_minus_p = 1 - self.exponent
        above = _at_least(stable, 1)
        base = (above - 1) * one_minus_p + 1
        x_above = base ** (1 / one_minus_p)
        x = stable - above + x_above
        return x, x_above / base  # x^p = x / x^(1 - p), and base is x^(1 - p)

    def denoising_change(self, denoised: Floats, noisy: Floats, level: float) -> Floats:
        """What to add to the `noisy` x to denoise it, without changing its local mean.

        `denoised` is a denoiser's result for stabilise(noisy), whose noise level was `level`. The
        arrays are (..., h, w). The residual, noisy - plain_inverse(denoised), should be noise
        alone. Three parts of it are not, and are given back:

            noisy + change = plain inverse + transform's bias + lost contrast + smooth remainder
        """
        plain, slope = self.plain_inverse(denoised)
        residual = noisy - plain
        # What the denoiser removed, carried back to x along the transform's tangent. The rest of
        # the residual, residual - removed, is the bias due to the transform's curvature.
        removed = (self.stabilise(noisy) - denoised) * slope

        # That bias goes to the nearby pixels that hold light, and hardly any to black ones.
        photons_up_to_one = np.clip((plain - self.black) / self.photon, _MIN_PHOTONS, 1)
        residual -= _spread_by_weight(residual - removed, photons_up_to_one, _BIAS_RADIUS)

        residual -= _lost_contrast(plain, removed, noise_variance=np.square(slope * level))

        # The remainder goes back over an area so wide that its noise averages out. The noisiest
        # pixels have lost the most, and so get the most. The rest of the residual is the noise.
        weights = self.variance(plain) + _MIN_PHOTONS * self.photon
        return _spread_by_weight(residual, weights, _REMAINDER_RADIUS) - residual


def _lost_contrast(result: Floats, removed: Floats, noise_variance: Floats) -> Floats:
    """The part of what a denoiser `removed` that is a copy of the detail in its own `result`.

    A denoiser lowers a peak in proportion to its height, so the loss is c * detail, where the
    detail is the result after a band-pass filter. Around each pixel, c is found by ridge regression
    on local means. Each neighbour is weighted by 1 / v, where v is its `noise_variance`:

        c = mean(detail * removed / v) / (mean(detail^2 / v) + ridge)
    """
    detail = gaussian(result, _DETAIL_BLUR) - local_mean(result, _DETAIL_RADIUS)
    weighted_detail = detail / noise_variance
    covariance = local_mean(weighted_detail * removed, _CONTRAST_RADIUS)
    detail_power = local_mean(weighted_detail * detail, _CONTRAST_RADIUS)
    return detail * (covariance / (detail_power + _DETAIL_RIDGE))


def _spread_by_weight(amounts: Floats, weights: Floats, radius: int) -> Floats:
    """Shares each pixel's amount among its neighbours, in proportion to their positive weights.

    With the local mean M, that is weights * M(amounts / M(weights)). M is symmetric, so the total
    of the amounts is kept.
    """
    return weights * local_mean(amounts / local_mean(weights, radius), radius)


def _at_least(values: Floats, least: float) -> Floats:
    """max(values, least), by a way that is much faster than `np.maximum` with a scalar."""
    return values.clip(least, math.inf)


@frozen
class AnscombeTransform:
    """Stabilises all channels of an image, each by its own curve, to one common noise level.

    `channels` are (C, ..., h, w), and channels + `offset` are measured from the true zero. A
    channel without a curve has no noise, like the blank blue of a red and green overlay. It is 0
    while stabilised, and comes back unchanged.
    """

    curves: dict[int, Curve]
    """The curve of each channel that has noise, by the channel's index."""
    count: int
    """The number of channels, C."""
    level: float
    """The noise's root mean square over all channels of the sample. The transform is scaled so
    that this is the same before and after it."""

    @classmethod
    def of(cls, laws: Sequence[NoiseLevelFunction | None], sample: Sample) -> "AnscombeTransform":
        """The transform for the channels of a sample of the image, from the law of each.

        A blank channel has None for its law. At least one channel must have a law.
        """
        curves = {
            index: Curve.of(law, sample.offset) for index, law in enumerate(laws) if law is not None
        }
        # Variances are first taken relative to a rough level, which keeps them within float32.
        rough_level = max(curve.least for curve in curves.values())
        rough = cls(curves, len(laws), rough_level)
        relative_variances = rough.variance(sample.channels, sample.offset, rough_level)
        level = rough_level * math.sqrt(np.nanmean(relative_variances, dtype=np.float64))
        return cls(curves, len(laws), level)

    def forward(self, channels: Floats, offset: float) -> Floats:
        """The stabilised channels, whose noise has the same level at every brightness."""
        stable = channels * 0  # zeros, but NaN where a pixel is hidden
        for index, curve in self.curves.items():
            for slab in slabs(channels[index]):  # so that the temporaries stay in the cache
                x = curve.x_of(channels[index, slab], offset)
                stable[index, slab] = curve.stabilise(x) * self._output_scale(curve)
        return stable

    def inverse(self, denoised: Floats, channels: Floats, offset: float, sigma: float) -> Floats:
        """The denoised intensities, from a denoiser's result for `forward(channels, offset)`.

        `sigma` is the noise level that the denoiser was given. The result keeps the local means
        of `channels`, as `Curve.denoising_change` explains.
        """
        restored = channels.copy()
        for index, curve in self.curves.items():
            noisy = curve.x_of(channels[index], offset)
            stable = denoised[index] / self._output_scale(curve)
            # The level that the denoiser assumed, in the units of `curve.stabilise`.
            stable_level = curve.least / curve.toe * sigma / self.level
            restored[index] += curve.toe * curve.denoising_change(stable, noisy, stable_level)
        # No pixel may fall below the input's minimum nearby (15x15), so no count becomes negative.
        return np.maximum(restored, darkest_nearby(channels))

    def plain_inverse(self, stable: Floats, offset: float) -> tuple[Floats, Floats]:
        """The values of the first channel that `forward` maps to `stable`, and d value / d stable.

        This is the algebraic inverse, with no correction for bias. It serves the code for series,
        which measures the noise and the bias by its own means. Both results have `stable`'s shape.
        """
        curve = self.curves[0]
        scale = self._output_scale(curve)
        x, slope = curve.plain_inverse(stable / scale)
        values = x * curve.toe + (curve.origin - offset)
        return values, slope * (curve.toe / scale)

    def variance(self, channels: Floats, offset: float, sigma: float) -> Floats:
        """The noise's variance at each of these brightnesses, over `level`^2.

        A model with the overall level `sigma` multiplies this by sigma^2, to get each pixel's noise
        before the transform. The ratio does not depend on sigma, which is taken only because the
        Rician transform needs it.
        """
        variances = channels * 0  # zeros, but NaN where a pixel is hidden
        for index, curve in self.curves.items():
            x = curve.x_of(channels[index], offset)
            variances[index] = curve.variance(x) * (curve.least / self.level) ** 2
        return variances

    def _output_scale(self, curve: Curve) -> float:
        """The factor that takes the noise of `curve.stabilise`, least / toe, to the common level.

        That level is `level` sqrt(all channels / noisy channels), so that the root mean square
        over all channels, with the blank ones, is `level`.
        """
        common_level = self.level * math.sqrt(self.count / len(self.curves))
        return common_level * curve.toe / curve.least
