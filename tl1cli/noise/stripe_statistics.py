"""The statistics by which vertical stripes are told from a scene, and their strength is measured.

Most are read from the *curvature*, the second difference across the columns. A scene's curvature
decorrelates within a few bands down the image, whereas that of a stripe persists. A *band* is the
mean of a few rows (see pixels/row_bands.py), and a *box* is a rectangle cut from an image. A *lag*
is a distance in bands. The stripes' *length* is the full width at half maximum of their
autocorrelation down the columns. NaN marks hidden pixels.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.pixels.row_bands import known_median

CURVATURE_VARIANCE_GAIN = 6
"""Derived: the filter (1, -2, 1) multiplies the variance of independent columns by 1 + 4 + 1."""

# The constants below are set by judgement.
SCENE_LAG = 4
"""In bands: the distance at which a scene's curvature has mostly decorrelated."""

FINE_SPACING = 1
"""In columns: the spacing of the curvature that finds thin stripes."""
COARSE_SPACING = 3
"""In columns: the spacing that finds broad stripes, and more of the scene with them."""
SPACINGS = (FINE_SPACING, COARSE_SPACING)

_MIN_COLUMNS = 16  # fewer say too little about stripes
# Limits on the lag of a covariance, as shares of the stripes' length. Over such a lag the stripes
# are still correlated.
_MIN_LAG_SHARE = 1 / 8
_MAX_LAG_SHARE = 1 / 4
# For a covariance, |curvature| is capped at this percentile or at this many times its median,
# whichever is less, so that edges weigh little.
_CAP_PERCENTILE = 95
_CAP_MEDIANS = 4


def curvature(values: Floats, spacing: int) -> Floats:
    """The second difference v[x - spacing] - 2 v[x] + v[x + spacing] along the last axis.

    That axis loses `spacing` entries at each end.
    """
    slopes = values[..., spacing:] - values[..., :-spacing]
    return slopes[..., spacing:] - slopes[..., :-spacing]


def is_large_enough(boxes: Floats) -> bool:
    """Whether (..., band, column) has the bands and the columns to tell stripes from a scene."""
    bands, columns = boxes.shape[-2:]
    return bool(bands > SCENE_LAG and columns >= _MIN_COLUMNS)


def roughness(values: Floats) -> float:
    """The median of |dx dy f| over (..., band, column): the strength of texture and noise.

    dx is the difference across the columns, and dy that down them. dy cancels long stripes, so
    this is the yardstick by which stripes and lines are judged strong or faint.
    """
    dx_dy = np.diff(np.diff(values, axis=-1), axis=-2)
    return known_median(np.abs(dx_dy))


def geary_ratio(values: Floats) -> float:
    """The mean absolute deviation of the finite values over their standard deviation.

    It is 1 for two levels in equal parts, 0.8 for Gaussian values, and less for a few large values
    among many small ones. Constant values give 0. It tells stripes from bars and from edges.
    """
    known = values[np.isfinite(values)]
    deviation = known.std()
    if deviation == 0:
        return 0.0
    return float(np.abs(known - known.mean()).mean() / deviation)


def stripe_covariance(values: Floats, length: float) -> Floats:
    """The (channel, channel) covariance of the stripes in (channel, ..., band, column).

    The stripes are `length` bands long, which may be infinite. Each band's curvature is multiplied
    by that of a band further down, so far that the two share their stripes and little else. Of the
    two spacings, the one that finds more variance is taken. If neither finds any, the result is 0.

    The eigenvectors are the colours in which the stripes are removed.
    """
    bands = values.shape[-2]
    lag = _covariance_lag(bands, length)
    upper = values[..., : bands - lag, :]
    lower = values[..., lag:, :]
    no_stripes = np.zeros((len(values), len(values)))
    estimates = [_shared_covariance(upper, lower, spacing) for spacing in SPACINGS]
    return max([no_stripes, *estimates], key=np.trace)


def stripe_amplitude(plane: Floats, length: float) -> float:
    """The standard deviation of the stripes, `length` bands long, in one (band, column) plane.

    A faulty column must stand out from this, to count as a line of its own.
    """
    variance = stripe_covariance(plane[None], length).item()
    return math.sqrt(max(variance, 0))


def _covariance_lag(bands: int, length: float) -> int:
    """How many bands apart to compare stripes of this length, in a sample `bands` high.

    It is `SCENE_LAG`, clipped to between 1/8 and 1/4 of the length. For infinite stripes it is half
    the height, so that the top half is compared with the bottom half.
    """
    if math.isinf(length):
        return bands // 2
    lag = min(SCENE_LAG, _MAX_LAG_SHARE * length)
    return round(max(lag, _MIN_LAG_SHARE * length))


def _shared_covariance(upper: Floats, lower: Floats, spacing: int) -> Floats:
    """The (channel, channel) covariance of the stripes that two (channel, ..., column) share.

    It is the mean product of their curvatures, made symmetric. A division by
    `CURVATURE_VARIANCE_GAIN` turns that into the covariance of the stripes themselves.
    """
    channels = len(upper)
    pairs = np.stack([curvature(upper, spacing), curvature(lower, spacing)])
    pairs = pairs.reshape(2, channels, -1)  # (upper or lower, channel, pixel)
    is_known = np.isfinite(pairs).all(axis=(0, 1))
    pairs = pairs[..., is_known].astype(np.float64)
    if not pairs.size:
        return np.zeros((channels, channels))
    _cap_outliers(pairs)
    products = pairs[0] @ pairs[1].T / pairs.shape[-1]
    return np.asarray((products + products.T) / (2 * CURVATURE_VARIANCE_GAIN))


def _cap_outliers(pairs: Floats) -> None:
    """Caps each pixel's norm over the channels of (2, channel, pixel), in place.

    All channels of a pixel are scaled alike, which keeps its colour.
    """
    norms = np.linalg.norm(pairs, axis=1, keepdims=True)
    median, high_percentile = np.percentile(norms, [50, _CAP_PERCENTILE])
    cap = min(high_percentile, _CAP_MEDIANS * median)
    if cap == 0:  # most of the image is perfectly flat, and a cap of 0 would erase the rest
        cap = high_percentile
    pairs *= np.divide(cap, norms, out=np.ones_like(norms), where=norms > cap)
