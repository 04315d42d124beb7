"""Recognises pages that hold a wrapped phase, in radians or in any scanner's units.

Smoothing would blur the jumps of such an angle into false values, so it must not be denoised as a
picture. Two things give it away. It fills its range right up to both ends. And where it jumps from
one end to the other, it goes on as smoothly as elsewhere once a full turn is taken off.

Values are scaled to turns: 0 at the lowest and 1 at the highest.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import thinned

# All of these are set by judgement. They must tell a noisy phase from text, clipped pictures,
# blinking patterns and uniform random numbers, which also jump across their range.
_MAX_PAGES = 12  # that are looked at

_END_WIDTH = 0.02  # turns: the values this near to 0 or to 1 are an end of the range
_TIP_SHARE = 1 / 4  # the outermost part of that width
_MIN_END_SAMPLES = 20
_MAX_DENSITY_RATIO = 3  # of samples per turn: one end to the other, and a whole end to its tip
_MAX_SHARE_AT_EXTREME = 1 / 2  # of an end's samples. With more, they were clipped.

_MIN_JUMP = 0.8  # turns
_MIN_JUMP_COUNT = 20
_MAX_STEP_RATIO = 3  # the median arc at the jumps, divided by that at the steps before them
# The mean resultant length of the steps is 1 for a constant step, and 0 for random angles.
_MIN_RESULTANT_LENGTH = 0.05
_CHANCE_MARGIN = 3  # divided by sqrt(number of steps), it is what chance can add to that length


def is_wrapped(series: Floats) -> bool:
    """Whether the pages of an (N, ..., Y, X) series hold an angle. Hidden samples are NaN.

    The values must fill both ends of their range, and wrap along the series, along Y or along X.
    """
    pages = thinned(series, _MAX_PAGES)  # at most that many, at equal steps
    # Only the pixels that vary from page to page count. That leaves out any constant padding.
    varies = np.fmax.reduce(pages) > np.fmin.reduce(pages)
    if not varies.any():
        return False
    turns = np.where(varies, pages, np.nan)
    turns -= np.nanmin(turns)
    turns /= np.nanmax(turns)
    return _fills_both_ends(turns) and any(_wraps_along(turns, axis) for axis in (0, -2, -1))


def _fills_both_ends(turns: Floats) -> bool:
    """Whether both ends of the range hold enough samples, about equally many, and evenly spread.

    That is so for an angle. The values of a picture thin out towards an extreme, or else pile up
    at it because they were clipped.
    """
    counts = []
    for distances_to_extreme in (turns, 1 - turns):
        distances = distances_to_extreme[distances_to_extreme < _END_WIDTH]
        # Evenly spread values would have _TIP_SHARE of the end's samples in its tip.
        share_in_tip = np.mean(distances < _TIP_SHARE * _END_WIDTH)
        thins_out = share_in_tip < _TIP_SHARE / _MAX_DENSITY_RATIO
        piles_up = np.mean(distances == 0) > _MAX_SHARE_AT_EXTREME
        if thins_out or piles_up:
            return False
        counts.append(len(distances))
    return min(counts) >= _MIN_END_SAMPLES and max(counts) < _MAX_DENSITY_RATIO * min(counts)


def _wraps_along(turns: Floats, axis: int) -> bool:
    """Whether the values jump across their range along this axis, in the way that an angle does.

    A step is the difference between neighbours, and its arc is its size the short way round the
    circle: a step of 0.95 turns has an arc of 0.05. A jump is a step across most of the range that
    follows a smaller one. At an angle's jumps, the median arc is about as small as at the steps
    just before them. At a picture's edges it is far larger than in the flat region before them.
    """
    steps = np.moveaxis(np.diff(turns, axis=axis), axis, 0)  # with that axis first
    arcs = np.abs(steps - np.rint(steps))
    is_large = np.abs(steps[1:]) > _MIN_JUMP
    follows_small_step = np.abs(steps[:-1]) < _MIN_JUMP
    is_jump = is_large & follows_small_step
    if is_jump.sum() < _MIN_JUMP_COUNT:
        return False
    arc_at_jumps = np.median(arcs[1:][is_jump])
    arc_before_jumps = np.median(arcs[:-1][is_jump])
    is_smooth_at_jumps = arc_at_jumps < _MAX_STEP_RATIO * arc_before_jumps
    # Uniform random numbers pass that test too, but their steps point every way.
    return bool(is_smooth_at_jumps) and _have_common_direction(steps[np.isfinite(steps)])


def _have_common_direction(steps: Floats) -> bool:
    """Whether a flat array of angles, in turns, clusters on the circle more than chance would.

    This is the Rayleigh test, on the mean resultant length |mean(exp(2 pi i step))|. A constant
    is added to its threshold, so that a slight trend among very many steps does not pass.
    """
    resultant_length = abs(np.exp(2j * np.pi * steps).mean())
    threshold = _MIN_RESULTANT_LENGTH + _CHANCE_MARGIN / math.sqrt(len(steps))
    return bool(resultant_length > threshold)
