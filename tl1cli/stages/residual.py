"""Tests what a method removed against the noise model, and gives back what is not noise.

Every denoiser takes a part of each faint spot, and can take a faint lattice whole. Both then stand
out in the residual: a blob in space (core/blobs.py), and a lattice in frequency (core/lattices.py).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tl1cli.core import lattices
from tl1cli.core.blobs import BlobTest
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage
from tl1cli.stages.lattice import SetLatticeAside


class Sensitivity(NamedTuple):
    """The fields of a `BlobTest` that say how sure it must be."""

    threshold: float
    least_score: float


USUAL = Sensitivity(threshold=5.0, least_score=2.3)
"""On flat ground, noise passes it less than once in a million pixels."""
KEEN = Sensitivity(threshold=4.0, least_score=1.8)
"""For --keep-flux, where a false alarm costs less than a miss."""

# The widths of the matched filters, in pixels. Joined pages have a narrower halo to keep within.
SPOT_WIDTH = 1.3
_DISC_WIDTH = 2.8
_JOINED_DISC_WIDTH = 2.0
# For noise that is correlated, whose coarsest part a spectrum of 8x8 frequencies understates.
_SPOT_MARGIN = 1.15
_DISC_MARGIN = 1.5
_VOLUME_HALO = 8  # a page or a series has a wide enough halo for its method's sake


def shows_lattice(sample: Sample) -> bool:
    """Whether any of it has so sharp a spectral peak that lattices are worth seeking."""
    return bool((sample.pages.spectral_peaks > lattices.TO_BE_SOUGHT).any())


@frozen
class GiveBack(Stage):
    """The innermost stage: it sees the planes as the method does, with their noise made even."""

    blob_tests: tuple[tuple[BlobTest, ...], ...]
    """For each plane, from fine to coarse. A plane that is left alone has none."""
    lattice_levels: tuple[float, ...]
    """Each plane's noise level, if the sample showed a lattice. Otherwise none is sought."""
    is_volume: bool

    @classmethod
    def of(
        cls,
        noise: NoiseModel,
        sensitivity: Sensitivity,
        *,
        strengths: Sequence[float],
        seeks_lattices: bool,
        joins_pages: bool,
        is_series: bool,
        pixel_size: int = 1,
    ) -> "GiveBack":
        """A plane's strength above 1 counts as that much more noise, or the stage would undo it.

        `pixel_size` is 2 for planes of half the image's height and width.
        """
        disc_width = _JOINED_DISC_WIDTH if joins_pages else _DISC_WIDTH

        def blob_test(plane: int, width: float, margin: float) -> BlobTest:
            width /= pixel_size
            level = max(strengths[plane], 1) * noise.level_after_blur(plane, width)
            if noise.is_correlated:
                level *= margin
            return BlobTest(width, level, *sensitivity, joins_pages)

        def blob_tests(plane: int) -> tuple[BlobTest, ...]:
            if not (noise.levels[plane] and strengths[plane]):
                return ()
            spots = blob_test(plane, SPOT_WIDTH, _SPOT_MARGIN)
            discs = blob_test(plane, disc_width, _DISC_MARGIN)
            return spots, discs

        planes = range(len(noise.levels))
        lattice_levels: tuple[float, ...] = ()
        if seeks_lattices:
            lattice_levels = tuple(noise.level_after_blur(plane, 0) for plane in planes)
        is_volume = joins_pages and not is_series
        return cls(tuple(map(blob_tests, planes)), lattice_levels, is_volume)

    @property
    def footprint(self) -> Footprint:
        for_blobs = Footprint(halo=(_VOLUME_HALO,) * 3) if self.is_volume else Footprint()
        if self.lattice_levels:
            return Footprint.joint([for_blobs, SetLatticeAside.footprint])
        return for_blobs

    def inverse(self, result: Floats, block: Block) -> Floats:
        for index, (denoised, noisy) in enumerate(zip(result, block.channels, strict=True)):
            plane = index % len(self.blob_tests)  # a complex image's two parts share one
            if not (tests := self.blob_tests[plane]):
                continue
            residual = Residual(noisy, denoised)
            if self.lattice_levels:
                weights = 1 if block.weights is None else block.weights
                levels = self.lattice_levels[plane] / weights
                residual.give_back(lattices.in_residual(residual.values, levels))
            for test in tests:
                residual.give_back(test.found_in(residual.values, denoised, block.weights))
        return result


class Residual:
    """What was removed from a plane, which can be moved back to its denoised form in place."""

    def __init__(self, noisy: Floats, denoised: Floats) -> None:
        self._denoised = denoised
        self.values = noisy - denoised
        # What the method left exactly as it was, such as a dead pixel, stays so. So does a NaN.
        was_changed = np.abs(self.values) > 0
        self._untouched = np.flatnonzero(~was_changed)
        self.values.flat[self._untouched] = 0

    def give_back(self, part: Floats) -> None:
        part.flat[self._untouched] = 0
        self._denoised += part
        self.values -= part
