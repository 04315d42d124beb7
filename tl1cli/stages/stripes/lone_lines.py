"""Finds lines that run the length of an image, stand far out of its stripes, and may be scene.

The stripe model (core/stripes.py) would remove such a line, or a part of it. But a pin on a
sinogram's axis, the trace of a spectrum and the rules of a table belong to the scene. A sensor with
very bad columns has both light and dark ones, so a line is *lone* if it has hardly any
*counterparts*: lines of the other sign and of comparable strength.

A column's *excess* is how far it stands out from the median of the columns around it. Its *offset*
is what the stripe model would subtract from it. A line's *shoulders* are the columns beside it into
which it fades. A *deviation* is a standard deviation. All are in the image's units, or in those of
its logarithm if the stripes multiply. Planes are (band, column), where a band is the mean of a few
rows, with NaN at hidden pixels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.robust import robust_deviation
from tl1cli.noise.stripe_statistics import CURVATURE_VARIANCE_GAIN, curvature, stripe_amplitude
from tl1cli.pixels import columns
from tl1cli.pixels.row_bands import to_bands
from tl1cli.stages.stripes.layer_fit import trial_pattern
from tl1cli.stages.stripes.layers import additive_scale

# Derived: Gaussian stripes reach five standard deviations in about one picture of a thousand.
_MIN_STRENGTH = 5  # in standard deviations of the stripes

# The other constants are set by judgement, each for the reason beside it.
_WIDTHS = (1, 2, 3, 4, 6, 8, 12)  # columns; the stripe model leaves broader things alone
_SCENE_REACH = 16  # columns on each side, enough to see the scene behind the widest line
_MAX_BANDS = 64  # whole lines need no more, and the search is quick
_MIN_REMOVED_SHARE = 0.5  # a column's whole excess is at risk if its offset is this share of it
_PARTS = 4  # stripes are measured in this many parts of the height; a half ring fills at least one
_CURVATURE_SPACING = 2  # columns; not 1, as neighbouring radii of a polar form share their pixels
_MIN_COUNTERPARTS = 2  # one line of the other sign may be the scene's too
_MIN_COUNTERPART_SHARE = 0.25  # of a line's strength; a sensor's worst column is seldom further out
_MIN_RULES = 3  # lines of one strength; two bad columns are often alike by chance
# The share by which rules may differ in strength. Stripes with a deviation of 1/20 of that strength
# scatter the rules by this much at three deviations.
_RULE_TOLERANCE = 0.15


class LoneLines(NamedTuple):
    """For each column, whether it lies in a lone line of each kind."""

    soft: NDArray[np.bool_]
    """Broad lines, and lines with shoulders, which show that a lens has blurred them."""
    sharp: NDArray[np.bool_]
    """Sharp lines of two or three columns, and rules: several sharp lines of one strength."""
    single: NDArray[np.bool_]
    """The other lines, one column wide, which look just like bad columns."""


class _Line(NamedTuple):
    span: range
    """Its columns."""
    strength: float
    """sum(excess at risk) / sqrt(width), as in `_strong_lines`; negative for a dark line."""


def find_lone_lines(strips: Floats, zero: float | None, min_share: float = 0.5) -> LoneLines:
    """The lone lines of (channel, band, column) that show in at least `min_share` of the bands.

    A line in any channel counts. `zero` is the value that stands for no light, or None if the
    stripes cannot be gains. Soft and sharp lines are marked together with their shoulders.
    """
    while strips.shape[1] > _MAX_BANDS:
        strips = to_bands(strips)  # averages a few bands into one
    pattern = trial_pattern(strips, zero, length=strips.shape[1] / _PARTS)
    planes = additive_scale(strips, pattern.zero)

    soft, sharp, single = np.zeros((3, strips.shape[2]), bool)
    for plane, offsets in zip(planes, pattern.levels, strict=True):
        # For each column, the signed excess that it reaches in `min_share` of the bands.
        excess = columns.steady_excess(plane, _SCENE_REACH, min_share)
        deviation = max(robust_deviation(offsets), _stripe_deviation(plane))
        lines = _strong_lines(offsets - np.median(offsets), excess, deviation)
        for line in lines:
            if not _is_lone(line, lines):
                continue
            is_broad = len(line.span) >= columns.MIN_SCENE_WIDTH
            if is_broad or columns.has_shoulders(excess, line.span, deviation):
                soft[_with_shoulders(line, excess, deviation)] = True
            elif len(line.span) > 1 or _is_rule(line, lines):
                sharp[_with_shoulders(line, excess, deviation)] = True
            else:
                single[line.span] = True
    return LoneLines(soft, sharp, single)


def _stripe_deviation(plane: Floats) -> float:
    """The standard deviation of a plane's stripes, including those that span only a part of it.

    It is the lesser of two estimates, since the scene can inflate either. The first, from the
    covariance of distant bands, suffers from straight edges. The second suffers from texture. It
    comes from the second difference across the columns of each part's column medians.
    """
    from_covariance = stripe_amplitude(plane, length=len(plane) / _PARTS)

    parts = np.array_split(plane, min(_PARTS, len(plane)))
    medians = np.stack([columns.column_medians(part) for part in parts])  # (part, column)
    curvature_deviation = robust_deviation(curvature(medians, _CURVATURE_SPACING).ravel())
    # A second difference multiplies the variance of independent columns by this gain, 6.
    from_medians = curvature_deviation / math.sqrt(CURVATURE_VARIANCE_GAIN)
    return min(from_covariance, from_medians)


def _strong_lines(offsets: Floats, excess: Floats, stripe_deviation: float) -> list[_Line]:
    """The strong lines that the stripe model would remove, strongest first and without overlap.

    Both arrays have one value for each column, and the offsets have the median 0. A column's excess
    is *at risk* as far as the model would remove it: in full if the offset is at least half of the
    excess, and in proportion below that. A span of columns is a line if its strength,

        sum(excess at risk) / sqrt(width),

    is beyond `_MIN_STRENGTH` deviations of the same statistic for ordinary stripes. This is a
    matched filter of norm 1, so independent columns give every width the same deviation.
    """
    # Clipping to between 0 and the excess also drops offsets that the image does not show, such as
    # those of the opposite sign which the model puts beside a line.
    at_risk = np.clip(offsets / _MIN_REMOVED_SHARE, np.minimum(excess, 0), np.maximum(excess, 0))
    candidates = []
    for width in _WIDTHS:
        if width > len(offsets):
            break
        box_filter = np.full(width, 1 / math.sqrt(width))
        # Ordinary stripes are removed in full, so the unscaled offsets measure them. If they are
        # broad, a wide filter responds by more than `stripe_deviation`.
        usual_response = robust_deviation(np.convolve(offsets, box_filter, "valid"))
        threshold = _MIN_STRENGTH * max(usual_response, stripe_deviation)
        strengths = np.convolve(at_risk, box_filter, "valid")
        for start in np.flatnonzero(np.abs(strengths) > threshold).tolist():
            candidates.append(_Line(range(start, start + width), float(strengths[start])))
    return _without_overlaps(candidates, column_count=len(offsets))


def _without_overlaps(candidates: list[_Line], column_count: int) -> list[_Line]:
    """The candidates from the strongest down, skipping each that overlaps one already taken."""
    lines = []
    is_taken = np.zeros(column_count, bool)
    for line in sorted(candidates, key=lambda line: -abs(line.strength)):
        if not is_taken[line.span].any():
            is_taken[line.span] = True
            lines.append(line)
    return lines


def _is_lone(line: _Line, lines: list[_Line]) -> bool:
    """Whether too few of the `lines` have the other sign and a strength comparable to this one."""
    ratios = [other.strength / line.strength for other in lines]
    counterparts = sum(ratio < -_MIN_COUNTERPART_SHARE for ratio in ratios)
    return counterparts < _MIN_COUNTERPARTS


def _is_rule(line: _Line, lines: list[_Line]) -> bool:
    """Whether several of the `lines`, this one included, have its strength, as a table's rules."""
    ratios = [other.strength / line.strength for other in lines]
    alike = sum(abs(ratio - 1) < _RULE_TOLERANCE for ratio in ratios)
    return alike >= _MIN_RULES


def _with_shoulders(line: _Line, excess: Floats, stripe_deviation: float) -> slice:
    """A line's columns, and on each side those that still stand out, plus the first that does not.

    A column stands out if its excess, with the line's sign, is above the stripes' deviation.
    """
    stands_out = math.copysign(1, line.strength) * excess > stripe_deviation
    last_column = len(excess) - 1
    first = max(line.span.start - 1, 0)
    while first > 0 and stands_out[first]:
        first -= 1
    last = min(line.span.stop, last_column)
    while last < last_column and stands_out[last]:
        last += 1
    return slice(first, last + 1)
