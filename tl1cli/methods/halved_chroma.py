"""Solves a page's chroma at half its height and width, where the chroma's noise is coarse.

A camera smooths and subsamples chroma, so that little of its noise or its detail is as fine as a
pixel. The half costs a quarter as much, and its blotches go in fewer steps.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tl1cli.core import halving
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.methods import Method, Solver
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.regions import everything
from tl1cli.pixels.sample import Sample
from tl1cli.stages.residual import GiveBack

# The limit on the fine band, in noise levels. It was chosen on Kodak's sharp colours under real
# camera noise, which lose detail to a higher one. A lower one lets correlated photon noise through.
_FINE_LIMIT = 0.75
_TILE = 0.8  # of the usual size, at most. ADMM's state then fits in the memory that heap.py keeps.


@frozen
class HalvedChroma(Solver):
    """Its `method` on luma, and then on the half. Each has its own test of the residual."""

    method: Method
    luma_test: GiveBack
    chroma_test: GiveBack

    @property
    def parameters(self) -> dict[str, Any]:
        return self.method.parameters

    @property
    def footprint(self) -> Footprint:
        """A method's halo is wide enough for the half too, but the half must start on its grid."""
        each = [self._for_luma.footprint, self.luma_test.footprint, Footprint(size=_TILE)]
        own = Footprint.joint(each)
        _, down, across = own.alignment
        return replace(own, alignment=(1, 2 * down, 2 * across))

    def for_tiles(self, sample: Callable[[], Sample]) -> Self:
        return replace(self, method=self.method.for_tiles(sample))

    def solve(self, block: Block, threads: int = 1) -> Floats:
        luma_strength, chroma_strength, _ = self.method.settings.strengths(3)
        luma = block.channels[:1]
        if luma_strength:
            alone = block.plane(0)
            luma = self.luma_test.inverse(self._for_luma.solve(alone, threads), alone)
        if not chroma_strength:
            return np.concatenate([luma, block.channels[1:]])

        # The half holds the denoised luma as well, by which a method can find similar places.
        planes = np.stack([halving.halved(plane) for plane in (*luma, *block.channels[1:])])
        weights = halving.halved_map(block.weights)
        half = replace(block, channels=planes, weights=weights, core=everything(planes.shape[1:]))
        denoised = self.chroma_test.inverse(self._for_chroma.solve(half, threads), half)

        assert self.method.noise
        if weights is None:
            weights = np.ones(half.shape, np.float32)
        result = np.empty(block.channels.shape, block.channels.dtype)
        result[:1] = luma
        for plane in (1, 2):
            limits = _FINE_LIMIT * chroma_strength * self.method.noise.levels[plane] / weights
            noisy = block.channels[plane]
            halving.rebuild(noisy, planes[plane], denoised[plane], limits, out=result[plane])
        return result

    @cached_property
    def _for_luma(self) -> Method:
        return self.method.for_luma()

    @cached_property
    def _for_chroma(self) -> Method:
        return self.method.for_halved_chroma()
