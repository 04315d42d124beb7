"""Recognises pictures whose own content looks like vertical stripes: bar codes, and text.

A *box* is a rectangle cut from the image. Its rows are *bands*, the means of a few image rows. A
*block* is a group of neighbouring columns, and a *level* is a grey level. Geary's ratio is the mean
absolute deviation over the standard deviation. NaN marks hidden pixels.
"""

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise.stripe_statistics import SCENE_LAG, curvature, geary_ratio, is_large_enough
from tl1cli.pixels.columns import column_medians
from tl1cli.pixels.row_bands import known_mean, known_median, to_bands

# These must separate a bar code from a sensor whose columns alternate between two levels over a
# scene. They are set by judgement.
_BAR_BLOCKS = 6  # blocks of columns that are judged apart, so that a margin does not decide
_MIN_BAR_GEARY_RATIO = 0.85  # two levels in equal parts give 1, and Gaussian stripes 0.8
_MIN_BAR_CONTRAST = 0.15  # the standard deviation of the column means, over their mean
_FAR_LAG = 2 * SCENE_LAG  # bands
_MAX_FAR_CHANGE = 1.6  # the change across `_FAR_LAG` bands / that across one band; 1 for noise

# Pages of text, sharp or scanned, exceeded both limits. Over other scenes, additive stripes stayed
# below the agreement, and multiplicative or clipped stripes stayed below the slope.
_MIN_TEXTURE_AGREEMENT = 0.3  # of the signs of brightness and texture, from 0 (chance) to 1
_MIN_TEXTURE_SLOPE = 0.22  # the change in texture for each unit of change in brightness
_TEXT_SPACING = 3  # columns, for the curvature; set by judgement


def is_bar_pattern(box: Floats) -> bool:
    """Whether (band, column) shows printed bars: two levels, far apart, and no scene behind them.

    The levels are those of the columns' means. The box must pass `is_large_enough`.
    """
    blocks = _blocks_of_column_means(box)
    if not blocks:
        return False
    has_two_levels = np.median([geary_ratio(block) for block in blocks]) >= _MIN_BAR_GEARY_RATIO
    if not has_two_levels:
        return False

    # Down a column, a scene changes more over a long way than over a short one. Noise does not.
    smoothed = to_bands(box.T).T  # (band, mean of a few columns), which has less noise
    near_change = _median_change(smoothed, lag=1)
    far_change = _median_change(smoothed, lag=min(_FAR_LAG, len(box) - 1))
    if far_change == 0:  # constant columns come from no sensor, but from a drawn bar code
        return True
    has_no_scene = far_change < _MAX_FAR_CHANGE * near_change
    # Above 0 if std / |mean| exceeds the limit, but without a division by a mean of 0.
    contrast_margins = [block.std() - _MIN_BAR_CONTRAST * abs(block.mean()) for block in blocks]
    has_contrast_of_ink = np.median(contrast_margins) > 0
    return bool(has_no_scene and has_contrast_of_ink)


def _blocks_of_column_means(box: Floats) -> list[Floats]:
    """The known column means of (band, column), cut into blocks. Constant blocks are left out."""
    blocks = np.array_split(known_mean(box, axis=0), _BAR_BLOCKS)
    known_blocks = [block[np.isfinite(block)] for block in blocks]
    return [block for block in known_blocks if block.size and block.std() > 0]


def _median_change(box: Floats, lag: int) -> float:
    """The median absolute difference between the pixels of (band, column) `lag` bands apart."""
    return known_median(np.abs(box[lag:] - box[:-lag]))


def is_text(boxes: Floats) -> bool:
    """Whether (box, band, column) shows text: its columns' texture follows their brightness.

    Lines of text make stripes, and so do the letters of a monospaced font. But there the texture
    comes and goes with the brightness, whereas a sensor's stripes leave the texture as it is.

    A column's texture is its mean absolute change from band to band. The brightness of a box's top
    half is compared with the texture of its bottom half, and the other way round, so that no single
    object counts. Both are taken as curvatures (second differences) across the columns, which drops
    slow changes. Their signs must agree, and the regression of texture on brightness must be steep.
    Either direction counts, since ink may be dark or light. Text is destriped only on request.
    """
    if not is_large_enough(boxes):
        return False
    top, bottom = np.array_split(boxes, 2, axis=1)
    statistics = np.array(  # (statistic, half, box, column)
        [
            [column_medians(top), column_medians(bottom)],
            [known_mean(top, axis=1), known_mean(bottom, axis=1)],
            [_column_textures(bottom), _column_textures(top)],
        ]
    )
    curvatures = curvature(statistics, _TEXT_SPACING)
    is_known = np.isfinite(curvatures).all(axis=(0, 1))
    if not is_known.any():
        return False
    median, mean, opposite_texture = curvatures[:, :, is_known]  # each is (half, known column)

    # The signs go by the median, since a row of stars has texture too but leaves the median alone.
    votes = np.sign(median * opposite_texture)
    signs_agree = abs(votes.sum()) > _MIN_TEXTURE_AGREEMENT * np.count_nonzero(votes)

    # The regression slope of texture on brightness is this covariance over this variance.
    covariance = np.mean(mean * opposite_texture)
    # The product of top and bottom keeps only the variance of the brightness that runs down both.
    stripe_variance = np.mean(mean[0] * mean[1])
    is_steep = abs(covariance) > _MIN_TEXTURE_SLOPE * stripe_variance
    return bool(signs_agree and is_steep)


def _column_textures(boxes: Floats) -> Floats:
    """(box, column): the mean absolute change from band to band of (box, band, column)."""
    return known_mean(np.abs(np.diff(boxes, axis=1)), axis=1)
