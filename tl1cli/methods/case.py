"""What a method's parameters are chosen on: a sample of the image, and what is known of its noise.

A denoiser is judged by SURE, Stein's estimate of its error without the clean image. That takes
many trial runs, so they are made on a *calibration*: small square pieces of the sample, laid side
by side as one image, with their noise stabilised so that it does not depend on the brightness. See
tuning/sure.py.

A *page* is a 2-D image. Its *planes* are one of grey, or luma and two of chroma. A *noise level* is
a standard deviation.
"""

from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.halving import doubled, halved
from tl1cli.frozen import frozen
from tl1cli.methods.link import Spacing
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.tuning.calibration import Calibration, Pieces
from tl1cli.tuning.sure import Sure

if TYPE_CHECKING:  # these need SciPy, which loads slowly
    from tl1cli.degradations.detail import Amplitudes
    from tl1cli.degradations.lossy import Lossy

# The sides of the pieces, in pixels, and their numbers. More make the choice steadier, and slower.
# All are set by judgement. Methods are compared on large pieces, since tl1-patch matches blocks
# over a distance, while a gradient method's parameters can be sought on small ones.
PIECE_SIDE = 64
PIECE_COUNT = 18
_SEARCH_PIECE_SIDE = 32
_SEARCH_PIECE_COUNT = 32
_VOLUME_PIECE_SIDE = 32
_VOLUME_PIECE_COUNT = 24

# The bound on the root mean square in `has_smooth_chroma`, in noise levels. It lies between camera
# photographs, which mostly have about 0.1, and pixel art whose colours pass for noise, from 0.5 up.
_MAX_FINE_CHROMA = 0.3


@frozen
class Case:
    """What a denoiser is chosen on: a sample of pages, a volume or a series, and its noise."""

    sample: Sample
    noise: NoiseModel
    spacing: Spacing = None
    breadth: int = 1
    """How many times the usual number of pieces SURE runs on. More make the choice steadier."""
    _calibrations: dict[tuple[int, int], Calibration] = field(default_factory=dict)
    """Those that have been made, by the side and the count of their pieces."""

    @cached_property
    def weights(self) -> Floats | None:
        """Each pixel's data weight, 1 over its relative noise level; None if the level is even."""
        return self.noise.weights(self.sample)

    def calibration(self, side: int = PIECE_SIDE, count: int = PIECE_COUNT) -> Calibration:
        """Up to `breadth` times `count` squares of `side` pixels, for SURE to run on."""
        if (side, count) not in self._calibrations:
            pieces = Pieces.of(self.sample, self.weights, side=side, count=self.breadth * count)
            self._calibrations[side, count] = pieces.stabilised(self.noise)
        return self._calibrations[side, count]

    @property
    def for_search(self) -> Calibration:
        """The small pieces on which a gradient method's parameters are sought."""
        return self.calibration(_SEARCH_PIECE_SIDE, _SEARCH_PIECE_COUNT)

    @cached_property
    def halved_for_search(self) -> Calibration:
        """The pieces of `for_search` at half their height and width, for a photograph's chroma."""
        return self.for_search.halved()

    def volume_sure(self, side: int = _VOLUME_PIECE_SIDE, count: int = _VOLUME_PIECE_COUNT) -> Sure:
        """SURE for a volume's grey or luma plane, on pieces that run through the sample's pages."""
        return Sure(self.calibration(side, count), self.noise)

    @cached_property
    def has_smooth_chroma(self) -> bool:
        """Whether a colour page's chroma would lose little by being solved at half its size.

        The fine band is what is lost when the chroma is halved and enlarged again. The test is on
        its root mean square over both planes of chroma, each in units of its own noise level. Those
        levels must be above 0. Only if the test passes is the chroma solved at half size.
        """
        calibration = self.for_search
        noise_levels = np.reshape(self.noise.levels[1:], (2, 1, 1))
        chroma = calibration.planes[1:] / noise_levels  # (2, h, w)
        fine_band = chroma - doubled(halved(chroma), chroma.shape)

        # A weighted mean, which leaves out the seams between pieces.
        pixel_weights = calibration.counted
        sum_of_squares = (np.square(fine_band).mean(axis=0) * pixel_weights).sum()
        return bool(sum_of_squares < _MAX_FINE_CHROMA**2 * pixel_weights.sum())


class LossyCase(NamedTuple):
    """What a restorer is chosen on, for an image that is blurred, has holes or is too small."""

    amplitudes: list["Amplitudes"]
    """For each plane, the noise level and the root mean square of the sharp picture's gradient."""
    degradation: "Lossy"
    spacing: Spacing = None
    is_trial: bool = False
    """Whether a rough result will do, as for comparing restorers, so that it may stop early."""
