"""Whether faint texture fills a picture, as membranes and granules fill a section of tissue."""

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise import features
from tl1cli.noise.features import ORDER
from tl1cli.tuning.sure import Calibration

_COARSE = (ORDER > 0) & (ORDER <= 3)
# The limits were chosen on SEM sections, and on grass, gravel and histology under simulated noise.
# A block's busyness is its coarse power over the noise's. In the quietest tenth of the blocks, it
# is about 1 if anything is flat, and over 4 if the texture is sharp and strong.
_FAINT = (1.2, 4)
_EVEN = 0.33  # the busyness of that tenth over the median's. Most photographs have less.


def is_densely_textured(calibration: Calibration, spectrum: Floats) -> bool:
    """Whether no part of the first plane is flat, under noise with these (8, 8) levels."""
    if not calibration.is_enough or min(calibration.counted.shape[-2:]) < features.BLOCK:
        return False
    cells = features.cut(calibration.planes[0].astype(np.float32))
    # (rows, columns, 4, 64): the DCT power of each block's four cells, over the noise's.
    power = features.power_spectra(cells) / np.square(spectrum).ravel()
    busyness = power[..., _COARSE].mean(axis=(-2, -1))
    if calibration.weights is not None:  # 1 over the local factor on the noise level
        weights = features.cut(calibration.weights.astype(np.float32))
        busyness *= np.square(weights.mean(axis=(-2, -1)))
    ranked = np.sort(busyness, axis=None)
    quiet = ranked[len(ranked) // 10]
    median = ranked[len(ranked) // 2]
    return bool(_FAINT[0] < quiet < _FAINT[1] and quiet > _EVEN * median)
