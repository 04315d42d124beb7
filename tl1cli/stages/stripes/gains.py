"""Tests whether vertical stripes add to the scene (offsets) or multiply it (gains).

Both kinds are fitted, and the results are compared by their *curvature*, the second difference
across the columns: stripes that are left in add to it. On an even sky both kinds fit equally well,
but a wrong gain would change each star in proportion to its brightness. So gains need clear
evidence.

Arrays are (channel, band, column), with NaN at hidden pixels. A band is the mean of a few rows.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.pixels.columns import column_medians
from tl1cli.pixels.row_bands import known_median

# Derived: offsets reach three standard errors by chance about once in a thousand.
_MIN_STANDARD_ERRORS = 3


def is_smoother(new: Floats, old: Floats) -> bool:
    """Whether `new` has less curvature across its columns than `old`, all columns together.

    The fit of the layers uses it to compare an image without gains with one without offsets.
    """
    return bool(_curvature_drop(old, new).sum() > 0)


def grows_with_light(striped: Floats, destriped: Floats, zero: float, length: float) -> bool:
    """Whether the stripes are clearly stronger where the scene is brighter, as gains are.

    `destriped` is `striped` with fitted gains divided out. The stripes are `length` bands long, and
    `zero` is the value that stands for no light. The gains must leave significantly less curvature
    than the offsets that equal them at each stripe's median brightness. Separately fitted offsets
    would not do, since two fits also differ in how well each was estimated.
    """
    light = np.where(destriped > zero, destriped - zero, np.nan)
    # striped - destriped is light * (gain - 1), so this is median light * (gain - 1).
    offsets = (striped - destriped) * _median_along_stripes(light, length) / light
    drops = _curvature_drop(striped - offsets, destriped)  # above 0 where the gains do better
    standard_error_of_sum = drops.std() * math.sqrt(drops.size)
    return bool(drops.sum() > _MIN_STANDARD_ERRORS * standard_error_of_sum)


def _median_along_stripes(light: Floats, length: float) -> Floats:
    """The running median over `length` bands of each column. It broadcasts against `light`."""
    from scipy import ndimage

    of_whole_columns = column_medians(light)[:, None]  # (channel, 1, column)
    if length >= light.shape[1]:
        return of_whole_columns
    filled = np.nan_to_num(np.where(np.isnan(light), of_whole_columns, light))
    odd_window = 2 * (round(length) // 2) + 1
    return np.asarray(ndimage.median_filter(filled, (1, odd_window, 1), mode="nearest"))


def _curvature_drop(old: Floats, new: Floats) -> Floats:
    """For each inner column, how much less curvature `new` has than `old`.

    A pixel costs log(1 + |curvature| / m), where m is the median |curvature| of `old`, so that
    edges weigh little. The drop in cost is summed over the channels and the bands. If m is 0 there
    is no scale to compare on, and the result is a single 0.
    """
    old_curvature = np.abs(np.diff(old, n=2))
    new_curvature = np.abs(np.diff(new, n=2))
    median = known_median(old_curvature)
    if median == 0:
        return np.zeros(1)
    drop = np.log1p(old_curvature / median) - np.log1p(new_curvature / median)
    return np.asarray(np.nansum(drop, axis=(0, 1), dtype=np.float64))
