"""Lines that run the length of an image and are far stronger than its stripes.

The model of stripes would take them, or a part of them. But a pin on a sinogram's axis, the trace
of a spectrum and the rules of a table belong to the scene. A sensor that has such bad columns errs
both ways, so a line is lone if it has no counterparts of the other sign.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.core.robust import robust_deviation
from tl1cli.noise.striping import banded, covariance, curvature
from tl1cli.pixels import columns
from tl1cli.stages.stripe_layers import trial_pattern

_STRONG = 5  # deviations, which Gaussian stripes reach in about one picture of a thousand
_WIDTHS = (1, 2, 3, 4, 6, 8, 12)  # the model leaves broader things alone
_REACH = 16  # columns on each side, from which the scene behind the widest line is read
_MOST_BANDS = 64  # whole lines need no more, and the search is quick
_TAKEN = 0.5  # a line counts in full if the model would take this share of it
_PARTS = 4  # of the length, in which stripes are measured; a half ring covers at least one
_SPACING = 2  # columns, for the curvature; neighbouring radii of a polar form share their pixels
_COUNTERPARTS = 2  # one alone may be the scene's too
_COMPARABLE = 0.25  # of a line's strength; a sensor's worst column is seldom further ahead
_FEWEST_RULES = 3  # two bad columns are often alike by chance
_SAME_INK = 0.15  # the share by which rules may differ: three deviations of stripes at 1/20 of them


class LoneLines(NamedTuple):
    """Which columns lie in a lone line, by its kind."""

    soft: NDArray[np.bool_]
    """Broad lines, and those that fade out as whatever has passed a lens does."""
    sharp: NDArray[np.bool_]
    """Sharp lines of two or three columns, and rules: several sharp lines that are alike."""
    single: NDArray[np.bool_]
    """The other lines, one column wide, which look just like bad columns."""


class _Line(NamedTuple):
    span: range
    strength: float
    """The sum of its levels over the root of its width, with their sign."""


def find_lone_lines(rows: Floats, zero: float | None, steadiness: float = 0.5) -> LoneLines:
    """The lone lines of (channel, band, column) that show in at least this share of the bands."""
    while rows.shape[1] > _MOST_BANDS:
        rows = banded(rows)
    soft, sharp, single = np.zeros((3, rows.shape[2]), bool)
    planes, patterns = trial_pattern(rows, zero, rows.shape[1] / _PARTS)
    for plane, levels in zip(planes, patterns, strict=True):
        excess = columns.steady_excess(plane, _REACH, steadiness)
        stripes = max(robust_deviation(levels), _amplitude(plane))
        lines = _strong_lines(levels - np.median(levels), excess, stripes)
        for line in lines:
            if not _is_lone(line, lines):
                continue
            is_broad = len(line.span) >= columns.TOO_WIDE
            if is_broad or columns.has_shoulders(excess, line.span, stripes):
                soft[_with_shoulders(line, excess, stripes)] = True
            elif len(line.span) > 1 or _is_ruled(line, lines):
                sharp[_with_shoulders(line, excess, stripes)] = True
            else:
                single[line.span] = True
    return LoneLines(soft, sharp, single)


def _amplitude(plane: Floats) -> float:
    """The standard deviation of the stripes, and of curtains too, as the lesser of two estimates.

    The scene's straight edges inflate the first, and its texture the second.
    """
    variance = covariance(plane[None], len(plane) / _PARTS).item()
    from_covariance = math.sqrt(max(variance, 0))
    parts = np.array_split(plane, min(_PARTS, len(plane)))
    profiles = np.stack([columns.profile(part) for part in parts])
    # (1, -2, 1) multiplies a variance by 6.
    from_profiles = robust_deviation(curvature(profiles, _SPACING).ravel()) / math.sqrt(6)
    return min(from_covariance, from_profiles)


def _strong_lines(levels: Floats, excess: Floats, stripes: float) -> list[_Line]:
    """The lines that the model's `levels` take from the image's `excess`, strongest first."""
    # Beside a line the model errs the other way, which the image does not bear out.
    taken = np.clip(levels / _TAKEN, np.minimum(excess, 0), np.maximum(excess, 0))
    candidates = []
    for width in _WIDTHS:
        if width > len(levels):
            break
        window = np.full(width, 1 / math.sqrt(width))
        usual = max(robust_deviation(np.convolve(levels, window, "valid")), stripes)
        strengths = np.convolve(taken, window, "valid")
        for start in np.flatnonzero(np.abs(strengths) > _STRONG * usual).tolist():
            candidates.append(_Line(range(start, start + width), float(strengths[start])))
    lines = []
    is_claimed = np.zeros(len(levels), bool)
    for line in sorted(candidates, key=lambda line: -abs(line.strength)):
        if not is_claimed[line.span].any():
            is_claimed[line.span] = True
            lines.append(line)
    return lines


def _is_lone(line: _Line, lines: list[_Line]) -> bool:
    counterparts = sum(-other.strength / line.strength > _COMPARABLE for other in lines)
    return counterparts < _COUNTERPARTS


def _is_ruled(line: _Line, lines: list[_Line]) -> bool:
    alike = sum(abs(other.strength / line.strength - 1) < _SAME_INK for other in lines)
    return alike >= _FEWEST_RULES


def _with_shoulders(line: _Line, excess: Floats, stripes: float) -> slice:
    """A line's columns, up to and with the first on each side that is lost in the stripes."""
    stands_out = math.copysign(1, line.strength) * excess > stripes
    first = max(line.span.start - 1, 0)
    while first > 0 and stands_out[first]:
        first -= 1
    last = min(line.span.stop, len(excess) - 1)
    while last < len(excess) - 1 and stands_out[last]:
        last += 1
    return slice(first, last + 1)
