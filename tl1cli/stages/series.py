"""The stages around the denoiser of a series, which is many pages of one scene.

A stage's `forward` prepares a block for the denoiser, and its `inverse` takes the result back. The
stages for a single page must read a halo of pixels around a tile, to take local means. A series has
many samples of each place, so these need none.

A block is a tile of the series. Its channels are (C, N, Y, X) or (C, N, Z, Y, X), for N pages, and
C is 1, or 2 for complex data. A *voxel* is one place (Z, Y, X), and a *sample* is its value on one
page; a hidden sample is NaN. A value plus the block's `offset` is its distance from true zero.
`block.pages()` indexes one 2-D slice at a time.

*Stabilised* values have been through a transform, `vst`, after which the noise has one standard
deviation at every brightness. For photon noise that is Anscombe's. For the Rician noise of MRI it
changes nothing, but its inverse removes the *floor*: the bias by which noise raises a magnitude.
"""

from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.sampling import spread_out
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.stages import Stage
from tl1cli.stages.whitening import Stabilise, WeighByPlace

# The measurement of the Anscombe inverse's bias. All of these are set by judgement.
_MAX_BIAS_SAMPLES = 50_000
_BIAS_BINS = 16  # of brightness, each with an equal share of those samples
_BIAS_TABLE_SIZE = 1024  # entries, so many that a look-up need not interpolate


class WeighSeries(WeighByPlace):
    """Weights each sample by the typical noise sigma, divided by that of its page and voxel."""

    footprint = Footprint()


class ZeroWhereConstant(Stage):
    """Sets a noise map to 0 on constant pages and at constant voxels, which have no noise."""

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result`, a map of the noise's sigma, with 0 wherever the block has no noise."""
        # Imported here, since most images are no series and start sooner without it.
        from tl1cli.core.lowrank.pages import NoisyPages, as_box

        pages = NoisyPages(as_box(block.channels, block.offset))
        # `has_noise` is a mask of the samples, which broadcasts over the channels.
        return result * pages.has_noise


class StabiliseSeries(Stabilise):
    """The variance-stabilising transform of photon or Rician noise, and its unbiased inverse."""

    footprint = Footprint()

    def inverse(self, result: Floats, block: Block) -> Floats:
        """Turns the denoised, stabilised `result` into the block's own units, in place.

        The denoiser returns hidden samples, constant pages and voxels, and gross outliers as it got
        them. These get the block's exact values back. The exception is an outlier under Rician
        noise, which has its floor removed like the samples around it.
        """
        vst = self.noise.vst
        # Unlike a test by !=, this is False at NaN.
        is_changed = np.abs(result - self.forward(block).channels) > 0
        if isinstance(vst, RicianTransform):
            _remove_floor(result, block, vst, self.noise.sigma)
            is_changed = _in_changed_page_and_voxel(is_changed)
        elif isinstance(vst, AnscombeTransform) and is_changed.any():
            _restore_intensities(result, block, vst, is_changed)
        np.copyto(result, block.channels, where=~is_changed)
        return result


def _in_changed_page_and_voxel(is_changed: Mask) -> Mask:
    """True at each sample whose page has changed somewhere, and whose voxel has on some page.

    Those are the samples that have noise, outliers among them. Both masks have a block's shape.
    """
    spatial_axes = tuple(range(2, is_changed.ndim))
    page_has_changed = is_changed.any(axis=spatial_axes, keepdims=True)
    voxel_has_changed = is_changed.any(axis=1, keepdims=True)
    return np.asarray(page_has_changed & voxel_has_changed)


def _remove_floor(result: Floats, block: Block, vst: RicianTransform, sigma: float) -> None:
    """Turns denoised MRI magnitudes into signals, in place, by subtracting their Rician bias.

    The bias depends on the noise's standard deviation at each sample, which is `sigma` / weight.
    """
    for page in block.pages():
        local_sigma = sigma if block.weights is None else sigma / block.weights[page]
        noisy = block.channels[:, *page]
        result[:, *page] = vst.inverse(result[:, *page], noisy, block.offset, local_sigma)


def _restore_intensities(
    result: Floats, block: Block, vst: AnscombeTransform, is_denoised: Mask
) -> None:
    """Turns denoised, stabilised values into intensities, in place, so that their means hold.

    An intensity is the transform's algebraic inverse, plus the bias by which that is too dark. The
    bias is measured on denoised samples from all pages at once. Measured on each page alone, as for
    a single image, it would bring that page's noise back. Photon counts have one channel.
    """
    picks = np.flatnonzero(is_denoised)
    picks = picks[spread_out(len(picks), _MAX_BIAS_SAMPLES)]
    bias = _measure_bias(vst, result.take(picks), block.channels.take(picks), block.offset)
    darkest = np.fmin.reduce(block.channels, axis=None)  # a bound, so that no count falls below 0
    for page in block.pages():
        stable = np.nan_to_num(result[:, *page])
        # The plain inverse is the algebraic one.
        biased, _slope = vst.plain_inverse(stable, block.offset)
        result[:, *page] = np.maximum(biased + bias.at(stable), darkest)


class _BiasTable(NamedTuple):
    """The bias at the stabilised values `first`, `first + step`, and so on."""

    first: float
    step: float
    biases: Floats

    def at(self, stable: Floats) -> Floats:
        """The entry at or below each stabilised value, or the nearest end of the table.

        This is far quicker than interpolating.
        """
        positions = ((stable - self.first) / self.step).clip(0, len(self.biases) - 1)
        return np.asarray(self.biases.take(positions.astype(np.intp)))


def _measure_bias(
    vst: AnscombeTransform, denoised: Floats, noisy: Floats, offset: float
) -> _BiasTable:
    """By how much the algebraic inverse g of the transform f is too dark, at each stabilised value.

    The two flat arrays hold the same samples: as denoised, stabilised values d, and as noisy
    intensities y. Since g is convex, g(d) lies below the mean of y. The gap is the mean of what a
    first-order expansion of g around d leaves of y = g(f(y)):

        remainder = y - g(d) - g'(d) (f(y) - d).

    As d estimates the mean of f(y), the linear term has zero mean. So taking it off removes most of
    the noise and keeps the gap. The remainders are averaged in bins of d, and interpolated between
    those. Since the bias is measured and not derived, means hold even where the noise's law is only
    roughly right.
    """
    biased, slope = vst.plain_inverse(denoised, offset)  # g(d) and g'(d)
    stable_noisy = vst.forward(noisy[None], offset)[0]  # f(y); `forward` needs a channel axis
    linear_term = (stable_noisy - denoised) * slope
    remainders = noisy - biased - linear_term

    bins = np.array_split(np.argsort(denoised), min(_BIAS_BINS, len(denoised)))
    bin_centres = [float(denoised[members].mean(dtype=float)) for members in bins]
    bin_biases = [remainders[members].mean(dtype=float) for members in bins]

    first = bin_centres[0]
    grid, step = np.linspace(first, bin_centres[-1], _BIAS_TABLE_SIZE, retstep=True)
    biases = np.interp(grid, bin_centres, bin_biases).astype(np.float32)
    if step == 0:  # all samples have one value, so any step finds the same bias
        return _BiasTable(first, 1.0, biases)
    return _BiasTable(first, float(step), biases)
