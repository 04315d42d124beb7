"""What deblurring owes to photon counts: a result that is not negative, and has the same total.

*Light* is a value measured from that of 0 photons. *Stored* values are in the file's own units, in
which light = direction (stored - zero), with a direction of 1 or -1. For the floats of a `Block`,
light = value + offset. A *noise level* is a standard deviation, in those floats.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.arrays import Floats
from tl1cli.pixels.block import Block
from tl1cli.pixels.scale import Scale

# In noise levels. A mean of 9 pixels has a third of their noise, and never falls so far by chance.
_MAX_DEPTH_BELOW_ZERO = 3
_MIN_REPORTED_LOSS = 0.005  # of a channel's total; set by judgement


def could_be_counts(whole: Block, noise_level: float) -> bool:
    """Whether the total light is positive, and no 3x3 (or 3x3x3) mean lies far below zero.

    Deblurring treats an image as counts only if this holds.
    """
    light = np.nan_to_num(whole.channels + whole.units.offset)
    neighbourhood = (1, *[3] * len(whole.shape))  # within each channel
    darkest = ndimage.uniform_filter(light, neighbourhood).min()
    has_light = light.sum(dtype=np.float64) > 0
    return bool(has_light and darkest > -_MAX_DEPTH_BELOW_ZERO * noise_level)


def with_given_total(result: Floats, given: NDArray[Any], block: Block) -> NDArray[np.float64]:
    """A channel's result, without negative light and scaled to the total of the given values.

    Both are flat arrays in stored units. If the stored type is an integer, the values returned are
    whole numbers, and any that exceed its range may add a warning to the block's log.
    """
    zero, direction = block.units.zero
    light = _scaled_to_total(direction * (result - zero), direction * (given - zero))
    stored = zero + direction * light
    if block.units.quantum:  # the size of a grey level, or 0 for floats
        stored = _rounded_keeping_total(stored)
    block.log.warnings += _overflow_warnings(stored, light.sum(), block.units.scale)
    return stored


def _scaled_to_total(values: Floats, given: NDArray[Any]) -> NDArray[np.float64]:
    """max(values, 0), scaled to the sum of `given` if both sums are positive."""
    light: NDArray[np.float64] = np.maximum(values, 0, dtype=np.float64)
    total = given.sum(dtype=np.float64)
    if total > 0 and light.any():
        light *= total / light.sum()
    return light


def _rounded_keeping_total(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Whole numbers that add up to the values' rounded sum. The largest fractions are rounded up.

    Rounding each to the nearest would erase a background of less than half a count.
    """
    rounded = np.floor(values)
    shortfall = round(values.sum() - rounded.sum())
    if shortfall:
        largest_remainders = np.argpartition(rounded - values, shortfall - 1)[:shortfall]
        rounded[largest_remainders] += 1
    return rounded


def _overflow_warnings(stored: NDArray[np.float64], total: float, scale: Scale) -> list[str]:
    """A warning, if a notable share of the total lies above the stored type's highest value."""
    if not total:
        return []
    lost_share = np.maximum(stored - scale.ceiling, 0).sum() / total
    if lost_share > _MIN_REPORTED_LOSS:
        return [
            f"sharpened peaks overflow {scale.dtype}, which cuts {lost_share:.1%} off the total; "
            "convert the image to floats or more bits first"
        ]
    return []
