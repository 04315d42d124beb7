"""Tests what a denoiser removed against the noise model, and gives back what is not noise.

The *residual* is the noisy image less its denoised result, and it should be pure noise. But every
denoiser takes a part of each faint spot, and can take a faint lattice whole. Both then stand out in
the residual: a blob in space (core/blobs.py), and a lattice in frequency (core/lattices.py). What
is found there moves from the residual to the result.

A *blob* is a spot or a small disc, and a *lattice* is a periodic pattern. A *plane* is grey, luma
or one of two chroma. A noise *level* is a standard deviation, and a pixel's weight is the typical
level divided by its own. A stage's `inverse` runs after the solver. It gets the denoised `result`
and the noisy `block`, a tile of the image, whose `channels` are (planes, ..., Y, X) too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tl1cli.core import lattices
from tl1cli.core.arrays import Floats
from tl1cli.core.blobs import BlobTest
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage
from tl1cli.stages.lattice import SetLatticeAside


class Sensitivity(NamedTuple):
    """The two thresholds of a `BlobTest`, in standard deviations of the blurred noise."""

    threshold: float
    """For the blurred residual, plus a multiple of how far the blob stands out in the result."""
    min_score: float
    """For the blurred residual alone."""


DEFAULT_SENSITIVITY = Sensitivity(threshold=5.0, min_score=2.3)
"""The default. On flat ground, noise passes it less than once in a million pixels."""
KEEP_FLUX_SENSITIVITY = Sensitivity(threshold=4.0, min_score=1.8)
"""For --keep-flux, where a false alarm costs less than a miss."""

# The standard deviations of the matched filters, in pixels. They suit the simulated spots and discs
# of benchmarks/faint.py.
SPOT_WIDTH = 1.3
_DISC_WIDTH = 2.8
_JOINED_DISC_WIDTH = 2.0  # for pages that are solved together, whose tiles have a narrower halo
# Factors on the level of correlated noise, set by judgement. A spectrum of 8x8 frequencies
# understates the coarsest part of such noise, which in camera photographs, OCT and wide-field
# micrographs would otherwise pass for blobs.
_CORRELATED_SPOT_MARGIN = 1.15
_CORRELATED_DISC_MARGIN = 1.5
# What a tile reads around itself, in pixels and pages. It covers the ring of pixels with which a
# disc is compared. Only a volume needs it: the methods for pages and series ask for enough already.
_VOLUME_HALO = 8


def shows_lattice(sample: Sample) -> bool:
    """Whether any square picked from the sample has a spectral peak that may be a lattice's.

    A peak's height is its power divided by that of nearby frequencies. An image without such a
    peak is spared the search for a lattice in its residual.
    """
    return bool((sample.pages.spectral_peaks > lattices.ANY_LATTICE_PEAK_HEIGHT).any())


@frozen
class GiveBack(Stage):
    """The stage that moves lattices and blobs from the residual back to the result.

    It is the innermost stage, so it sees the planes as the denoiser does: as luma and chroma, and
    with the noise's variance stabilised.
    """

    blob_tests: tuple[tuple[BlobTest, ...], ...]
    """For each plane, the tests for spots and for discs; none if the plane is not denoised."""
    lattice_levels: tuple[float, ...]
    """The standard deviation of each plane's noise. It is empty if no lattice is to be sought."""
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
        """The stage for planes with this noise, which are denoised at these --strength values.

        `joins_pages` says that the pages are solved together, as a volume or as a series.
        `pixel_size` is 2 for planes of half the image's height and width, where a blob is half as
        many pixels wide.
        """
        disc_width = _JOINED_DISC_WIDTH if joins_pages else _DISC_WIDTH

        def blob_test(plane: int, full_size_width: float, correlated_margin: float) -> BlobTest:
            """One plane's test for one size of blob, with the level of its blurred noise."""
            width = full_size_width / pixel_size
            # A strength above 1 raises the thresholds in proportion. Otherwise this stage would
            # give back what the user asked to have smoothed away.
            level = max(strengths[plane], 1) * noise.level_after_blur(plane, width)
            if noise.is_correlated:
                level *= correlated_margin
            return BlobTest(width, level, sensitivity.threshold, sensitivity.min_score, joins_pages)

        planes = range(len(noise.levels))  # a plane's level is 0 if it has no noise
        blob_tests: list[tuple[BlobTest, ...]] = []
        for plane in planes:
            is_denoised = noise.levels[plane] and strengths[plane]
            if is_denoised:
                for_spots = blob_test(plane, SPOT_WIDTH, _CORRELATED_SPOT_MARGIN)
                for_discs = blob_test(plane, disc_width, _CORRELATED_DISC_MARGIN)
                blob_tests.append((for_spots, for_discs))
            else:
                blob_tests.append(())

        lattice_levels: tuple[float, ...] = ()
        if seeks_lattices:
            # With no blur, this is a single pixel's standard deviation over all frequencies.
            lattice_levels = tuple(noise.level_after_blur(plane, 0) for plane in planes)
        return cls(tuple(blob_tests), lattice_levels, is_volume=joins_pages and not is_series)

    @property
    def footprint(self) -> Footprint:
        """What a tile needs: a halo for a volume's blobs, and a halo and a grid for any lattice."""
        for_blobs = Footprint(halo=(_VOLUME_HALO,) * 3) if self.is_volume else Footprint()
        if self.lattice_levels:
            return Footprint.joint([for_blobs, SetLatticeAside.footprint])
        return for_blobs

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result`, to which each plane's lattice, spots and discs are added in place.

        They are sought in that order, each in the residual that the one before has left.
        """
        for index, (denoised, noisy) in enumerate(zip(result, block.channels, strict=True)):
            # The real and the imaginary part of a complex image share one plane's noise model.
            plane = index % len(self.blob_tests)
            tests = self.blob_tests[plane]
            if not tests:
                continue
            residual = Residual(noisy, denoised)
            if self.lattice_levels:
                weights = 1 if block.weights is None else block.weights
                pixel_levels = self.lattice_levels[plane] / weights
                residual.give_back(lattices.in_residual(residual.values, pixel_levels))
            for test in tests:
                # `found_in` returns the part of the residual that is blobs, in its shape.
                residual.give_back(test.found_in(residual.values, denoised, block.weights))
        return result


class Residual:
    """What a denoiser removed from a plane, of which parts can be moved back into its result.

    `values` is noisy - denoised, with 0 in place of NaN. A pixel that is NaN, or that the denoiser
    left exactly as it was, such as a dead pixel, never gets anything back.
    """

    def __init__(self, noisy: Floats, denoised: Floats) -> None:
        self._denoised = denoised
        self.values = noisy - denoised
        was_changed = np.abs(self.values) > 0  # false at NaN too
        self._unchanged_pixels = np.flatnonzero(~was_changed)
        self.values.flat[self._unchanged_pixels] = 0

    def give_back(self, part: Floats) -> None:
        """Adds `part` to the denoised plane and takes it from `values`, both in place.

        `part` itself is first set to 0 at the pixels that must not change.
        """
        part.flat[self._unchanged_pixels] = 0
        self._denoised += part
        self.values -= part
