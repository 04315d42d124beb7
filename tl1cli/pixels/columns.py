"""Finds single bad columns, by judging each column against its neighbours.

A *dead column* does not follow the scene, so it is filled. A *line* does follow the scene, but with
an offset of its own. Vo, Atwood and Drakopoulos (2018) call the first an unresponsive or
fluctuating stripe, and the second a full stripe.

A pixel's *excess* is its value less the median of a few pixels of its row, centred on it. A
column's *spread* is a robust deviation: the distance from its median that covers a given share of
its rows. A line's *shoulders* are the two columns beside it, if they share its excess. Planes are
(row, column), with NaN at hidden pixels.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.robust import robust_deviation

MIN_SCENE_WIDTH = 4
"""In columns. A feature that is at least this wide is taken for a part of the scene."""

WIDE_REACH = 2 * MIN_SCENE_WIDTH
"""In columns on each side: the widest neighbourhood against which a bad column is judged."""

# These must separate dead columns and lines from the thin upright things of a scene. They are set
# by judgement. A column's "typical step" is the spread of the differences between neighbouring
# columns, as a median over those nearby.
_MIN_FLUCTUATION = 6  # typical steps; a column whose excess spreads by more is dead
_MIN_STUCK_EXCESS = 1.5  # typical steps, by which a stuck column differs from its neighbours
_MAX_STUCK_SPREAD = 0.2  # of the spread of its neighbours' values
_SPREAD_QUANTILE = 0.7  # the share of the rows that a spread covers, for values and for steps
_MIN_TYPICAL_STEP = 1e-4  # of the largest spread of any column; a smaller step is only rounding
_MIN_ROWS = 8  # a stub of a column, as in the corner of a tilted picture, looks stuck by chance
_MIN_SHARED_EXCESS = 0.4  # a neighbour with this share of a column's excess is part of one object
_MAX_LINE_GAPS = 0.15  # the share of the rows that a line may be missing from

# Derived: Gaussian stripes lift both neighbours of a line this far by chance once in 2,000.
_MIN_SHOULDER = 2  # in standard deviations of the stripes


def dead_columns(plane: Floats) -> NDArray[np.bool_]:
    """For each column, whether it is dead: stuck at one value, or unrelated to its neighbours.

    All tests take medians or quantiles over the rows, since a thin thing in a scene ends somewhere.
    Only a column that stands out from its neighbours is found, and never the first or the last.
    """
    excess = plane - median_across(plane)
    step_spread = _spread(np.diff(plane, append=plane[:, -1:]), _SPREAD_QUANTILE)
    typical_step = median_across(step_spread, WIDE_REACH)
    is_fluctuating = _spread(excess, 0.5) > _MIN_FLUCTUATION * typical_step

    value_spread = _spread(plane, _SPREAD_QUANTILE)
    is_constant = value_spread < _MAX_STUCK_SPREAD * median_across(value_spread)
    stands_out = column_medians(np.abs(excess)) > _MIN_STUCK_EXCESS * typical_step
    is_stuck = is_constant & stands_out & _is_thin(plane)

    known_rows = np.isfinite(plane).sum(axis=0)
    has_enough_rows = known_rows >= min(_MIN_ROWS, known_rows.max())
    largest_spread = np.fmax.reduce(value_spread)
    can_be_judged = has_enough_rows & (typical_step > _MIN_TYPICAL_STEP * largest_spread)

    is_dead = np.asarray(can_be_judged & (is_fluctuating | is_stuck))
    if is_dead.any():
        # A thin bright object of the scene, such as a spectrum's trace, fluctuates too, or looks
        # stuck if it is saturated. But unlike a fault it has shoulders.
        median_excess = steady_excess(plane, WIDE_REACH)
        stripe_deviation = robust_deviation(median_excess)  # a standard deviation, from the MAD
        for run in runs(np.flatnonzero(is_dead).tolist()):
            is_dead[run] = not has_shoulders(median_excess, run, stripe_deviation)
    return is_dead


def line_levels(plane: Floats, threshold: float) -> Floats:
    """For each column, its median excess if the column is a line, and otherwise 0.

    A line is narrower than `MIN_SCENE_WIDTH`, its |median excess| is above `threshold`, and in
    nearly all rows its excess is above half the threshold, with one sign. Destriping uses the
    result as the offsets of such lines. It is in the plane's units, like `threshold`.
    """
    excess = plane - median_across(plane)
    median = column_medians(excess)
    is_steadily_light = _column_quantiles(excess, _MAX_LINE_GAPS) > threshold / 2
    is_steadily_dark = _column_quantiles(excess, 1 - _MAX_LINE_GAPS) < -threshold / 2
    is_line = (np.abs(median) > threshold) & (is_steadily_light | is_steadily_dark)
    return np.where(is_line & _is_thin(plane), median, 0)


def steady_excess(plane: Floats, reach: int, share: float = 0.5) -> Floats:
    """For each column, the signed excess that it reaches in at least this share of the rows.

    The excess is over the columns within `reach`. `share` must be at least 1/2, which gives the
    median excess. In general the result is the value nearest to 0 between the excess's quantiles
    1 - share and share. A hidden column gets 0. The search for lines that belong to the scene uses
    this to pass over things that span only a small part of the height.
    """
    excess = plane - median_across(plane, reach)
    low = _column_quantiles(excess, 1 - share)
    high = _column_quantiles(excess, share)
    nearest_to_zero = np.clip(0, low, high)
    return np.asarray(np.nan_to_num(nearest_to_zero))


def has_shoulders(excess: Floats, line: range, stripe_deviation: float) -> bool:
    """Whether the columns on both sides of a line share its sign, by more than stripes explain.

    `excess` has one value for each column, and `stripe_deviation` is the standard deviation of
    ordinary stripes. A lens blurs a line of the scene into its neighbours, whereas a sensor's fault
    ends with its column. A line at the image's border gives False.
    """
    if line.start == 0 or line.stop == len(excess):
        return False
    line_sign = np.sign(excess[line].sum())
    shoulders = line_sign * excess[[line.start - 1, line.stop]]
    return bool(shoulders.min() > _MIN_SHOULDER * stripe_deviation)


def runs(indices: Sequence[int]) -> list[range]:
    """Ascending indices as runs of neighbours: [3, 4, 9] gives [range(3, 5), range(9, 10)]."""
    run_starts = np.flatnonzero(np.diff(indices) > 1) + 1
    groups = np.split(indices, run_starts)
    return [range(group[0], group[-1] + 1) for group in groups if group.size]


def fill_columns(image: Floats, dead: NDArray[np.intp]) -> None:
    """Overwrites the columns `dead` of (..., column) with a blend of the nearest live columns.

    The blend is linear in the distance. Where one of the two live pixels is hidden, the other is
    copied. A pixel stays as it is if both are hidden, or if it is hidden itself.
    """
    live = np.setdiff1d(np.arange(image.shape[-1]), dead)
    if not live.size:
        return
    # As a fractional index into `live`: 2.25 lies a quarter of the way from live[2] to live[3].
    position = np.interp(dead, live, np.arange(live.size))
    left = image[..., live[np.floor(position).astype(np.intp)]]
    right = image[..., live[np.ceil(position).astype(np.intp)]]
    blend = left + (position % 1) * (right - left)
    filled = np.where(np.isnan(blend), np.fmax(left, right), blend)  # fmax passes over a NaN
    stored = image[..., dead]
    image[..., dead] = np.where(np.isnan(filled) | np.isnan(stored), stored, filled)


def column_medians(values: Floats) -> Floats:
    """The median over the known rows of (..., row, column), as (..., column)."""
    return _column_quantiles(values, 0.5)


def median_across(values: Floats, reach: int = MIN_SCENE_WIDTH) -> Floats:
    """A running median along the last axis, over `reach` columns on each side. It skips NaN.

    The border is repeated, which makes the outermost columns their own median. So a frame around
    the picture has no excess.
    """
    no_padding = [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values, [*no_padding, (reach, reach)], "edge")
    windows = sliding_window_view(padded, 2 * reach + 1, axis=-1)  # (..., column, neighbour)
    if np.isnan(values).any():
        # On a slope, the median of a lopsided window is not its middle value, which would look
        # like a line. So the pixel opposite each hidden one is left out too.
        windows = np.where(np.isnan(np.flip(windows, axis=-1)), np.nan, windows)
    return _quantile(windows, 0.5)


def _is_thin(plane: Floats) -> NDArray[np.bool_]:
    """For each column, whether it is too thin to be an object of the scene.

    It is thin if fewer than `MIN_SCENE_WIDTH` of the columns around it, itself included, have a
    fair share of its median excess, with the same sign.
    """
    excess = column_medians(plane - median_across(plane, WIDE_REACH))
    reach = MIN_SCENE_WIDTH - 1
    nearby = sliding_window_view(np.pad(excess, reach), 2 * reach + 1)  # (column, neighbour)
    own = excess[:, None]
    # This is nearby / own > _MIN_SHARED_EXCESS, without a division by 0.
    shares_excess = nearby * own > _MIN_SHARED_EXCESS * own**2
    return np.asarray(shares_excess.sum(axis=1) < MIN_SCENE_WIDTH)


def _spread(plane: Floats, share: float) -> Floats:
    """For each column, the distance from its median within which this share of its values lies."""
    return _column_quantiles(np.abs(plane - column_medians(plane)), share)


def _column_quantiles(values: Floats, share: float) -> Floats:
    """A quantile over the known rows of (..., row, column), as (..., column)."""
    return _quantile(values.swapaxes(-2, -1), share)


def _quantile(values: Floats, share: float) -> Floats:
    """The nearest-rank quantile along the last axis, without NaN; NaN if there is nothing else.

    Unlike `numpy.nanquantile` it is quick for many short rows.
    """
    known_count = np.isfinite(values).sum(axis=-1, keepdims=True)
    rank = np.rint(share * (known_count - 1)).astype(np.intp)
    ascending = np.sort(values)  # NaN comes last
    return np.take_along_axis(ascending, rank, axis=-1)[..., 0]
