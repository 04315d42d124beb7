"""--keep-flux: the sum of the light within an aperture stays as it was in the input.

A denoiser takes some light from faint sources, such as stars. residual.py has already given back
those that it could detect. This stage gives back all the low frequencies of the *residual* f - u,
where f is the noisy image and u the result. With G a Gaussian blur within the page,

    u  becomes  u + (2G - G^2)(f - u).

A sum over an aperture is then nearly linear in the input, even for a source too faint to detect.
The price is that the noise's low frequencies return too, as a faint mottle.

A stage's `inverse` runs after the solver. It gets the denoised `result` and the noisy `block`, a
tile of the image, whose `channels` have the same shape, (C, ..., Y, X).
"""

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import darkest_nearby, gaussian
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.stages import Stage
from tl1cli.stages.residual import Residual

# The standard deviation of G, in pixels. Set by judgement, for apertures of radius 5 or more: a
# narrower blur would keep the sums in smaller ones, but would give back more noise.
_BLUR_WIDTH = 2.7
_HALO = 12  # pixels; about three standard deviations of G^2

_DESPECKLE_WARNING = (
    "--despeckle filled pixels whose light --keep-flux does not give back, and sharp stars may be "
    "among them; leave out --despeckle to measure those"
)


class KeepFlux(Stage):
    """The stage that gives back the residual's low frequencies, in each channel of each page."""

    footprint = Footprint(halo=(0, _HALO, _HALO))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result` with the residual's low frequencies added in place.

        That can overshoot, to a negative count for example. So no pixel is left darker than the
        darkest noisy pixel in the 15x15 square around it.
        """
        if any(block.log.impulses):  # the numbers of pixels that --despeckle has filled
            block.log.warnings.append(_DESPECKLE_WARNING)
        for page in block.pages():
            for denoised, noisy in zip(result[:, *page], block.channels[:, *page], strict=True):
                residual = Residual(noisy, denoised)
                residual.give_back(_low_frequencies(residual.values))  # adds to `denoised`
                _raise_to_floor(denoised, floor=darkest_nearby(noisy))
        return result


def _low_frequencies(values: Floats) -> Floats:
    """`values` after the low-pass filter 2G - G^2, where G is a Gaussian blur.

    That equals 1 - (1 - G)^2, so its gain stays near 1 over more frequencies than that of G does.
    """
    blurred = gaussian(values, _BLUR_WIDTH)
    return 2 * blurred - gaussian(blurred, _BLUR_WIDTH)


def _raise_to_floor(page: Floats, floor: Floats) -> None:
    """Raises each pixel that is below its `floor` up to it, in place, and keeps the local sums.

    The light that this takes comes from the pixels around, each in proportion to its own surplus.
    With p the surplus above the floor, s the shortfall below it and G a Gaussian blur,

        page += s - p min(G(s / G(p)), 1).

    A pixel that is short asks those around it for the share s / G(p) of their surplus, and each of
    them gives the blur of those requests. G is symmetric, so what is given adds up to the sum of s.
    Only where the surplus is too small, so that the minimum acts, is light added.
    """
    if not (page < floor).any():
        return
    above_floor = np.nan_to_num(page - floor)
    surplus = np.maximum(above_floor, 0)
    shortfall = surplus - above_floor
    nearby_surplus = gaussian(surplus, _BLUR_WIDTH)
    asked_share = np.divide(
        shortfall, nearby_surplus, out=np.zeros_like(above_floor), where=nearby_surplus > 0
    )
    given_share = np.minimum(gaussian(asked_share, _BLUR_WIDTH), 1)
    page += shortfall - surplus * given_share
    np.maximum(page, floor, out=page)  # rounding can leave a pixel just below
