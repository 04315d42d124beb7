"""Sets aside a lattice that fills the image while the rest is denoised, and then gives it back.

    result = lattice + denoise(image - lattice)

The lattice is the image's periodic part, as core/lattices.py extracts it. Left in, it would be
measured as strong noise, and removed. Giving it back from the residual (residual.py) would not be
enough: at that strength the denoiser also removes the lattice's defects, such as a missing atom.

A stage's `forward` runs before the denoiser, on a *block*: a tile of the image, with (C, ..., Y, X)
`channels`. Its `inverse` runs after the denoiser, and gets the same block. A `Sample` is a few
windows that stand for the whole image.
"""

from dataclasses import replace

from tl1cli.core import lattices
from tl1cli.core.arrays import Floats
from tl1cli.core.local_spectra import HOP, SIDE
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NO_NOISE
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage

# The noise's sigma as measured without the lattice, divided by that measured with it. Set by
# judgement: lines of type are periodic too, but taking them out leaves a higher ratio.
_MAX_NOISE_RATIO = 0.7
# The share of the image that must show pure noise once the lattice is out. Set by judgement,
# between the 0.25 or so that noise gets and the 0.05 or less of what is left of a clean dither.
_MIN_NOISE_SUPPORT = 0.15


def is_full_of_lattice(sample: Sample, min_height: float) -> bool:
    """Whether most of the 64x64 squares picked from a sample have a spectral peak above this.

    A peak's height is its power divided by that of nearby frequencies. Noise reaches about 10.
    """
    has_peak = sample.spectral_peaks > min_height
    return bool(2 * has_peak.sum() > len(has_peak))


class SetLatticeAside(Stage):
    """The stage that hides a page's periodic part from the noise estimate and the denoiser."""

    # The lattice is extracted in squares of SIDE pixels, HOP apart. Every tile must cut them on the
    # same grid, and read all of those that overlap the part that it writes.
    footprint = Footprint(halo=(0, SIDE, SIDE), alignment=(1, HOP, HOP))

    @classmethod
    def fit(cls, sample: Sample) -> "SetLatticeAside | None":
        """The stage, if a lattice fills most of the sample and misleads the estimate of its noise.

        The noise is measured with the lattice and without it. The estimate was misled if sigma is
        much lower without the lattice, or if pure noise then shows. Otherwise the answer is None.
        """
        pages = sample.pages
        if not is_full_of_lattice(pages, lattices.FULL_LATTICE_PEAK_HEIGHT):
            return None
        noise_with = measure_noise(pages, "auto")
        # `why_none` is the reason for a sigma of 0. Finding no noise is a valid measurement, but
        # an image that is too small, or has too few grey levels, cannot be measured.
        is_measurable = noise_with.why_none in (None, NO_NOISE)
        if not is_measurable:
            return None

        # The periodic part of each window, in the shape and units of the channels.
        lattice = lattices.in_image(pages.channels)
        noise_without = measure_noise(replace(pages, channels=pages.channels - lattice), "auto")
        was_taken_for_noise = noise_without.sigma < _MAX_NOISE_RATIO * noise_with.sigma
        # A strong lattice can also hide real noise. That must show over a fair area, since what is
        # left of a clean dither or of an engraving's hatching looks a little like noise too.
        # `support` is the share of the image that shows the noise and nothing else.
        has_real_noise = noise_without.support > _MIN_NOISE_SUPPORT
        return cls() if was_taken_for_noise or has_real_noise else None

    def forward(self, block: Block) -> Block:
        """The block less the periodic part of each of its pages."""
        return replace(block, channels=block.channels - lattices.in_image(block.channels))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result` plus the lattice, which is extracted again because a stage keeps no pixels."""
        # Added as the denoiser's change to the input, so that an unchanged pixel stays exact.
        change = result - self.forward(block).channels
        return block.channels + change
