"""--keep-flux: sums over an aperture stay as they were in the input.

After the test of the residual has given back the sources that it can find, all of the residual's
low frequencies go back too. A sum is then nearly linear in the input, even for a source not found.
"""

import numpy as np

from tl1cli.core.blur import darkest_nearby, gaussian
from tl1cli.core.penalties import Floats
from tl1cli.pixels.block import Block, Footprint
from tl1cli.stages import Stage
from tl1cli.stages.residual import Residual

_WIDTH = 2.7  # pixels; a narrower blur keeps smaller apertures, and more noise
_HALO = 12

SPECKS_LOST = (
    "--despeckle filled pixels whose light --keep-flux does not give back, and sharp stars may be "
    "among them; leave out --despeckle to measure those"
)


class KeepFlux(Stage):
    footprint = Footprint(halo=(0, _HALO, _HALO))

    def inverse(self, result: Floats, block: Block) -> Floats:
        if any(block.log.impulses):
            block.log.warnings.append(SPECKS_LOST)
        for page in block.pages():
            for denoised, noisy in zip(result[:, *page], block.channels[:, *page], strict=True):
                residual = Residual(noisy, denoised)
                residual.give_back(_low_frequencies(residual.values))
                _lift_to(darkest_nearby(noisy), denoised)
        return result


def _low_frequencies(values: Floats) -> Floats:
    """The filter 2G - G^2, whose pass band is flatter than that of the Gaussian G."""
    once = gaussian(values, _WIDTH)
    return 2 * once - gaussian(once, _WIDTH)


def _lift_to(darkest: Floats, page: Floats) -> None:
    """Raises what lies below `darkest`, such as a negative count, in place.

    The light that this takes comes from the pixels around, each in proportion to its own.
    With p the light above `darkest` and s the shortfall below it, they give p G(s / G(p)).
    """
    if not (page < darkest).any():
        return
    light = np.nan_to_num(page - darkest)
    positive = np.maximum(light, 0)
    available = gaussian(positive, _WIDTH)
    shortfall = positive - light
    share = np.divide(shortfall, available, out=np.zeros_like(light), where=available > 0)
    page += shortfall - positive * np.minimum(gaussian(share, _WIDTH), 1)
    np.maximum(page, darkest, out=page)  # for rounding
