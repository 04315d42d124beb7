"""Solves a 2-D image's chroma at half its height and width, where the chroma's noise is coarse.

A camera smooths and subsamples chroma, so that little of its noise or its detail is as fine as a
pixel. The half-sized copy costs a quarter as much, and its blotches go in fewer steps. So:

1. Luma is denoised at its full size.
2. Chroma is halved, and denoised at that size.
3. Chroma is enlarged again. Of the fine detail that halving took, what stands out of the noise is
   added back, so that coloured edges stay sharp (`rebuild` in core/halving.py).

A *block* is an image or a tile of it, with three planes: luma and two of chroma. After each solve,
`GiveBack.inverse` tests the *residual*, noisy - denoised, and adds back any faint spots or periodic
pattern that it finds there. A *noise level* is a standard deviation.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tl1cli.core import halving
from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.methods import Method, Solver
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.regions import everything
from tl1cli.pixels.sample import Sample
from tl1cli.stages.residual import GiveBack

# The threshold on chroma's fine detail, in noise levels. It was tuned on the Kodak photographs
# under real camera noise, whose sharp colours lose detail to a higher one. A lower one lets
# correlated photon noise through.
_FINE_DETAIL_THRESHOLD = 0.75
# As a multiple of a tile's usual size. ADMM's state then fits in the memory that core/heap.py keeps
# for reuse.
_MAX_TILE_SIZE = 0.8


@frozen
class HalvedChroma(Solver):
    """A solver that runs a denoising method on luma, and then on the half-sized chroma."""

    method: Method
    luma_test: GiveBack
    """The test of luma's residual, which gives back faint spots and lattices."""
    chroma_test: GiveBack
    """The test of chroma's residual, at half the size."""

    @property
    def parameters(self) -> dict[str, Any]:
        return self.method.parameters

    @property
    def footprint(self) -> Footprint:
        """What luma needs of a tile, but aligned to a grid that is twice as coarse.

        The halved tile then has the alignment that the method needs. Luma's halo serves chroma too.
        """
        size_limit = Footprint(size=_MAX_TILE_SIZE)
        for_luma = Footprint.joint([self._for_luma.footprint, self.luma_test.footprint, size_limit])
        _, row_step, column_step = for_luma.alignment  # tiles start at multiples of these
        return replace(for_luma, alignment=(1, 2 * row_step, 2 * column_step))

    def for_tiles(self, sample: Callable[[], Sample]) -> Self:
        return replace(self, method=self.method.for_tiles(sample))

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The denoised (3, Y, X) planes of a block that holds luma and two planes of chroma."""
        luma_strength, chroma_strength, _ = self.method.settings.strengths(3)
        luma = self._denoised_luma(block, threads) if luma_strength else block.channels[:1]
        if not chroma_strength:
            return np.concatenate([luma, block.channels[1:]])

        half = _halved_block(block, luma[0])
        denoised_half = self.chroma_test.inverse(self._for_chroma.solve(half, threads), half)

        noise = self.method.noise
        assert noise
        weights = np.ones(half.shape, np.float32) if half.weights is None else half.weights
        result = np.empty(block.channels.shape, block.channels.dtype)
        result[:1] = luma
        for plane in (1, 2):
            # At half size. A pixel's noise level is the plane's, divided by the pixel's weight.
            thresholds = _FINE_DETAIL_THRESHOLD * chroma_strength * noise.levels[plane] / weights
            noisy = block.channels[plane]
            noisy_half = half.channels[plane]
            halving.rebuild(noisy, noisy_half, denoised_half[plane], thresholds, out=result[plane])
        return result

    def _denoised_luma(self, block: Block, threads: int) -> Floats:
        """The block's first plane as (1, Y, X), after the method and the test of its residual."""
        luma_block = block.plane(0)
        denoised = self._for_luma.solve(luma_block, threads)
        return self.luma_test.inverse(denoised, luma_block)

    @cached_property
    def _for_luma(self) -> Method:
        return self.method.for_luma()

    @cached_property
    def _for_chroma(self) -> Method:
        return self.method.for_halved_chroma()


def _halved_block(block: Block, denoised_luma: Floats) -> Block:
    """The block at half its height and width, with the (Y, X) denoised luma in place of the noisy.

    The solve of the chroma leaves that luma as it is, but can use it to find similar patches. The
    new block's `core`, the part whose result is wanted, is all of it.
    """
    full_sized = [denoised_luma, block.channels[1], block.channels[2]]
    planes = np.stack([halving.halved(plane) for plane in full_sized])
    weights = halving.halved_map(block.weights)
    return replace(block, channels=planes, weights=weights, core=everything(planes.shape[1:]))
