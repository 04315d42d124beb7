"""Averages an image's rows into bands, and takes other averages that skip hidden (NaN) pixels.

A *band* is the mean of a few successive rows. Vertical stripes are measured and solved for on
bands, which have less noise and fewer pixels than the rows, but the same stripes.
"""

import numpy as np

from tl1cli.core.arrays import Floats

BAND_ROWS = 4
"""The rows in a band. Set by judgement, well below the length of the shortest stripes."""


def to_bands(image: Floats) -> Floats:
    """(..., band, column): the means of `BAND_ROWS` rows at a time of (..., row, column).

    The last band may have fewer rows. A mean skips hidden pixels, and is NaN if all are hidden.
    """
    *leading, height, width = image.shape
    missing_rows = -height % BAND_ROWS
    if missing_rows:
        hidden_rows = np.full((*leading, missing_rows, width), np.nan, image.dtype)
        image = np.concatenate([image, hidden_rows], axis=-2)
    # Item k holds the k-th row of every band.
    rows = [image[..., k::BAND_ROWS, :] for k in range(BAND_ROWS)]
    means: Floats = sum(rows[1:], start=rows[0]) / BAND_ROWS
    # The slower mean that skips NaN is taken only where it is needed.
    has_hidden = np.isnan(means)
    if has_hidden.any():
        means[has_hidden] = known_mean(np.stack([row[has_hidden] for row in rows]), axis=0)
    return means


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean along an axis, without NaN. Unlike `numpy.nanmean` it is silent if all are NaN."""
    known_count = np.isfinite(values).sum(axis, values.dtype)
    with np.errstate(invalid="ignore"):
        mean: Floats = np.nansum(values, axis) / known_count
    return mean


def known_median(values: Floats) -> float:
    """The median of all finite values, or 0 if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0
