"""Recognises a wrapped phase, in radians or in any scanner's units.

An angle fills its range right up to both ends, and where it jumps from one end to the other, it
goes on as smoothly as elsewhere.
"""

import math

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import thinned

_PAGES = 12  # that are looked at
_END = 0.02  # of the range
_VERY_END = _END / 4
_LIKE = 3  # a ratio of counts, or of steps
_JUMP = 0.8  # of the range
_FEWEST = 20  # samples at an end, or jumps
_LEAST_ORDER = 0.05  # the length of the mean of the steps' unit vectors; 0 for random angles
_CHANCE = 3  # standard errors of that length


def is_wrapped(series: Floats) -> bool:
    """Whether the pages of an (N, ..., Y, X) series hold an angle. Hidden samples are NaN."""
    pages = thinned(series, _PAGES)
    varies = np.fmax.reduce(pages) > np.fmin.reduce(pages)  # a mask's fill does not
    if not varies.any():
        return False
    turns = np.where(varies, pages, np.nan)
    turns -= np.nanmin(turns)
    turns /= np.nanmax(turns)
    return _fills_both_ends(turns) and any(_wraps(turns, axis) for axis in (0, -2, -1))


def _fills_both_ends(turns: Floats) -> bool:
    """Whether both ends hold alike many samples, which neither thin out nor pile up by clipping."""
    counts = []
    for distances in (turns, 1 - turns):
        near = distances[distances < _END]
        thins_out = np.mean(near < _VERY_END) < _VERY_END / _END / _LIKE
        piles_up = np.mean(near == 0) > 1 / 2
        if thins_out or piles_up:
            return False
        counts.append(len(near))
    return min(counts) >= _FEWEST and max(counts) < _LIKE * min(counts)


def _wraps(turns: Floats, axis: int) -> bool:
    """Whether, along this axis, the jumps are steps like the others once a turn is taken off."""
    steps = np.moveaxis(np.diff(turns, axis=axis), axis, 0)
    arcs = np.abs(steps - np.rint(steps))  # in turns, the short way round the circle
    is_jump = (np.abs(steps[1:]) > _JUMP) & (np.abs(steps[:-1]) < _JUMP)  # after a plain step
    if is_jump.sum() < _FEWEST:
        return False
    at_jumps = np.median(arcs[1:][is_jump])
    before_jumps = np.median(arcs[:-1][is_jump])
    goes_on = at_jumps < _LIKE * before_jumps
    # Uniform random numbers pass that test too, but their steps point every way.
    known = steps[np.isfinite(steps)]
    order = abs(np.exp(2j * np.pi * known).mean())
    return bool(goes_on and order > _LEAST_ORDER + _CHANCE / math.sqrt(len(known)))
