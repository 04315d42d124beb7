"""Sets aside a lattice that fills the image while the rest is denoised, and then gives it back.

Left in, such a lattice passes for strong noise and is removed. Giving it back from the residual is
not enough: at that strength the method also removes its defects, such as a missing atom.
"""

from dataclasses import replace

from tl1cli.core import lattices
from tl1cli.core.local_spectra import HOP, SIDE
from tl1cli.core.penalties import Floats
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NO_NOISE
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage

_MOST_LEFT = 0.7  # of the noise that was found with the lattice in; lines of type leave more
_PLAIN_SUPPORT = 0.15  # pure noise has about 0.25, and what is left of a dither less than 0.05


def is_full_of_lattice(sample: Sample, least_height: float) -> bool:
    """Whether most of its squares have a sharp peak in their spectra."""
    has_peak = sample.spectral_peaks > least_height
    return bool(2 * has_peak.sum() > len(has_peak))


class SetLatticeAside(Stage):
    footprint = Footprint(halo=(0, SIDE, SIDE), alignment=(1, HOP, HOP))

    @classmethod
    def fit(cls, sample: Sample) -> "SetLatticeAside | None":
        """None unless a lattice fills most of the sample, and there is noise to remove."""
        pages = sample.pages
        if not is_full_of_lattice(pages, lattices.TO_FILL_THE_IMAGE):
            return None
        as_given = measure_noise(pages, "auto")
        if as_given.why_none not in (None, NO_NOISE):
            return None
        lattice = lattices.in_image(pages.channels)
        rest = measure_noise(replace(pages, channels=pages.channels - lattice), "auto")
        passed_for_noise = rest.sigma < _MOST_LEFT * as_given.sigma
        # A strong lattice can also hide real noise. But what is left of a clean dither or of an
        # engraving's hatching looks a little like noise too.
        is_plainly_noisy = rest.support > _PLAIN_SUPPORT
        return cls() if passed_for_noise or is_plainly_noisy else None

    def forward(self, block: Block) -> Block:
        return replace(block, channels=block.channels - lattices.in_image(block.channels))

    def inverse(self, result: Floats, block: Block) -> Floats:
        change = result - self.forward(block).channels  # exactly 0 where nothing was denoised
        return block.channels + change
