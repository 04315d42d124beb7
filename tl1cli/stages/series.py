"""The stages for a series, which has many samples of each place and so needs no halo."""

from collections.abc import Callable

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import spread_out
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform
from tl1cli.pixels.block import Block, Footprint, Mask
from tl1cli.stages import Stage
from tl1cli.stages.whitening import Stabilise, WeighByPlace

_BEND_SAMPLES = 50_000
_BEND_BINS = 16
_BEND_STEPS = 1024


class WeighSeries(WeighByPlace):
    footprint = Footprint()


class ZeroWhereConstant(Stage):
    """For a noise map: constant pages and voxels have no noise."""

    def inverse(self, result: Floats, block: Block) -> Floats:
        from tl1cli.core.lowrank.pages import Pages, as_box  # most images start sooner without it

        return result * Pages(as_box(block.channels, block.units.offset)).noisy


class StabiliseSeries(Stabilise):
    """Takes the inverse's bias from all pages at once. One page's would bring its noise back."""

    footprint = Footprint()

    def inverse(self, result: Floats, block: Block) -> Floats:
        vst = self.noise.vst
        # Hidden samples, constant ones and outliers come back from the method as they were.
        is_changed = np.abs(result - self.forward(block).channels) > 0
        if isinstance(vst, RicianTransform):
            _remove_floor(result, block, vst, self.noise.sigma)
            # An outlier has the floor too: it goes wherever both page and voxel have noise.
            in_page = is_changed.any(axis=tuple(range(2, result.ndim)), keepdims=True)
            in_voxel = is_changed.any(axis=1, keepdims=True)
            is_changed = np.asarray(in_page & in_voxel)
        elif isinstance(vst, AnscombeTransform) and is_changed.any():
            _restore_intensities(result, block, vst, is_changed)
        np.copyto(result, block.channels, where=~is_changed)
        return result


def _remove_floor(result: Floats, block: Block, vst: RicianTransform, sigma: float) -> None:
    """Turns mean magnitudes into signals, in place, with each page's and place's own sigma."""
    for page in block.pages():
        local_sigma = sigma if block.weights is None else sigma / block.weights[page]
        noisy = block.channels[:, *page]
        result[:, *page] = vst.inverse(result[:, *page], noisy, block.units.offset, local_sigma)


def _restore_intensities(
    result: Floats, block: Block, vst: AnscombeTransform, is_denoised: Mask
) -> None:
    """Turns stabilised values into intensities, in place: the plain inverse, plus its bias."""
    offset = block.units.offset
    picked = np.flatnonzero(is_denoised)
    picked = picked[spread_out(len(picked), _BEND_SAMPLES)]
    bend = _bend(vst, result.take(picked), block.channels.take(picked), offset)
    darkest = np.fmin.reduce(block.channels, axis=None)  # no count may fall below 0
    for page in block.pages():
        stable = np.nan_to_num(result[:, *page])
        plain, _ = vst.plain_inverse(stable, offset)
        result[:, *page] = np.maximum(plain + bend(stable), darkest)


def _bend(
    vst: AnscombeTransform, denoised: Floats, noisy: Floats, offset: float
) -> Callable[[Floats], Floats]:
    """By how much the plain inverse of a denoised value is too dark, from these samples.

    The transform's bend takes that from the noise. It is measured at each brightness, so that means
    hold even where the law is only rough.
    """
    plain, slope = vst.plain_inverse(denoised, offset)
    removed = (vst.forward(noisy[None], offset)[0] - denoised) * slope
    bends = noisy - plain - removed
    bins = np.array_split(np.argsort(denoised), min(_BEND_BINS, len(denoised)))
    knots = [float(denoised[part].mean(dtype=float)) for part in bins]
    means = [bends[part].mean(dtype=float) for part in bins]
    steps, step = np.linspace(knots[0], knots[-1], _BEND_STEPS, retstep=True)
    table = np.interp(steps, knots, means).astype(np.float32)  # far quicker than interpolating

    def look_up(stable: Floats) -> Floats:
        index = ((stable - knots[0]) / float(step or 1)).clip(0, _BEND_STEPS - 1)
        return np.asarray(table.take(index.astype(np.intp)))

    return look_up
