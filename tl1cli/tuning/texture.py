"""Whether faint texture fills a picture, as membranes and granules fill a section of tissue.

tl1-patch normally treats correlated noise as stronger than it is. That would smooth such texture
too much, so it first asks this file (see methods/patch.py). Only the first plane, grey or luma, of
a sample of the picture is tested.

The picture is cut into blocks of 16x16 pixels. A block's *power ratio* is its power at low
frequencies over that of the noise alone, so it is about 1 where the picture is flat.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise import cell_grid
from tl1cli.noise.cell_grid import ORDER
from tl1cli.tuning.calibration import Calibration

# A mask of the 64 frequencies (k, l) of an 8x8 DCT: the nine with k + l from 1 to 3.
_LOW_FREQUENCIES = (ORDER > 0) & (ORDER <= 3)

# Bounds on the first decile of the blocks' power ratios. They were tuned on SEM sections, and on
# grass, gravel and histology under simulated noise.
_MIN_DECILE_RATIO = 1.2  # below this, some of the picture is flat
_MAX_DECILE_RATIO = 4  # above this, the texture is sharp and strong
_MIN_DECILE_OVER_MEDIAN = 0.33  # below this, the texture is uneven, as in most photographs


def is_densely_textured(calibration: Calibration, spectrum: Floats) -> bool:
    """Whether the first plane is faintly and evenly textured all over, with no flat part.

    `spectrum` is the (8, 8) standard deviation of that plane's noise at each DCT frequency. The
    test goes by the smoothest tenth of the blocks: even they must have more power than noise, but
    not far more, and not far less than the median block. It is false if the sample is too small.
    """
    holds_a_block = min(calibration.counted.shape[-2:]) >= cell_grid.BLOCK
    if not (calibration.is_enough and holds_a_block):
        return False
    ratios = np.sort(_power_ratios(calibration, spectrum), axis=None)
    first_decile = ratios[len(ratios) // 10]
    median = ratios[len(ratios) // 2]
    is_faint = _MIN_DECILE_RATIO < first_decile < _MAX_DECILE_RATIO
    is_even = first_decile > _MIN_DECILE_OVER_MEDIAN * median
    return bool(is_faint and is_even)


def _power_ratios(calibration: Calibration, spectrum: Floats) -> Floats:
    """(rows, columns): each block's power at low frequencies, over that of the noise.

    A block is four *cells* of 8x8 pixels. The ratio is the mean of (coefficient / spectrum)^2 over
    the low frequencies of their orthonormal DCTs. Every block gets one, even where the sample's
    pixels were masked and have been filled in.
    """
    # In the image's own units, the squares could leave float32's range. A power of two is exact.
    unit = 2.0 ** round(math.log2(spectrum.max()))
    plane = (calibration.planes[0] / unit).astype(np.float32)  # (h, w): volumes are not tested
    cells = cell_grid.cut(plane)  # (rows, columns, 4 cells, 64 pixels)
    # (rows, columns, 4 cells, 64 frequencies)
    by_frequency = cell_grid.power_spectra(cells) / np.square(spectrum / unit).ravel()
    ratios: Floats = by_frequency[..., _LOW_FREQUENCIES].mean(axis=(-2, -1))
    if calibration.weights is not None:
        # The noise varies with place: at a pixel, its standard deviation is spectrum / weight. So
        # the noise's power in a block is about spectrum^2 / (the block's mean weight)^2.
        weights = cell_grid.cut(calibration.weights.astype(np.float32))
        ratios *= np.square(weights.mean(axis=(-2, -1)))
    return ratios
