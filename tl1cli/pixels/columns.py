"""Single bad columns, each judged against its neighbours. NaN marks hidden pixels.

A dead column does not follow the scene, so it is filled. A line does, at a level of its own.
Vo, Atwood and Drakopoulos (2018) call them unresponsive or fluctuating, and full stripes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.core.robust import robust_deviation

TOO_WIDE = 4
"""So many bad columns side by side are taken for a part of the scene."""

# A column's misfit, in typical differences between the columns around it.
_WILD, _ODD = 6, 1.5
_MOSTLY = 0.7
_STILL = 0.2  # an odd column is dead if it varies this much less than its neighbours
_ROUNDING = 1e-4  # of the largest spread; columns that vary less tell nothing
_FEWEST_ROWS = 8  # a stub of a column, as in the corner of a tilted picture, is still by chance
_ALIKE = 0.4  # a neighbour with this share of a column's excess is a part of the same thing
_STEADY = 0.15  # a line may be missing from this share of the rows
_SHOULDER = 2  # deviations of the stripes, which both neighbours reach by chance once in 2,000


def dead_columns(f: Floats) -> NDArray[np.bool_]:
    """Judged by medians over the rows, since the thin things of a scene end somewhere."""
    excess = f - median_across(f)
    steps = _spread(np.diff(f, append=f[:, -1:]), _MOSTLY)
    typical = median_across(steps, 2 * TOO_WIDE)
    is_wild = _spread(excess, 0.5) > _WILD * typical
    spread = _spread(f, _MOSTLY)
    is_still = spread < _STILL * median_across(spread)
    is_odd = _quantile(np.abs(excess).T, 0.5) > _ODD * typical
    rows = np.isfinite(f).sum(0)
    is_long = rows >= min(_FEWEST_ROWS, rows.max())
    is_telling = is_long & (typical > _ROUNDING * np.fmax.reduce(spread))
    is_dead = np.asarray(is_telling & (is_wild | (is_still & is_odd & _is_thin(f))))
    if is_dead.any():
        # The core of a bright trace is wild too, or still if it is saturated.
        levels = steady_excess(f, 2 * TOO_WIDE)
        for run in runs(np.flatnonzero(is_dead).tolist()):
            is_dead[run] = not has_shoulders(levels, run, robust_deviation(levels))
    return is_dead


def lines(f: Floats, least: float) -> Floats:
    """For each column, how far it stands out; 0 unless by `least` in nearly all rows."""
    excess = (f - median_across(f)).T
    low, middle, high = (_quantile(excess, share) for share in (_STEADY, 0.5, 1 - _STEADY))
    is_line = (np.abs(middle) > least) & ((low > least / 2) | (high < -least / 2))
    return np.where(is_line & _is_thin(f), middle, 0)


def steady_excess(f: Floats, reach: int, share: float = 0.5) -> Floats:
    """For each column, how far it stands out in this share of the rows or more.

    It is compared with the columns within `reach`. A hidden column gets 0.
    """
    excess = (f - median_across(f, reach)).T
    steady = np.clip(0, _quantile(excess, 1 - share), _quantile(excess, share))
    return np.asarray(np.nan_to_num(steady))


def has_shoulders(excess: Floats, line: range, stripes: float) -> bool:
    """Whether the columns on both sides of a line lean its way, by more than `stripes` explain.

    A lens spreads a line of the scene, whereas a sensor's fault ends at its column's border.
    """
    if line.start == 0 or line.stop == len(excess):
        return False
    sides = np.sign(excess[line].sum()) * excess[[line.start - 1, line.stop]]
    return bool(sides.min() > _SHOULDER * stripes)


def runs(places: Sequence[int]) -> list[range]:
    """Ascending numbers of columns, gathered into runs of neighbours."""
    groups = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    return [range(group[0], group[-1] + 1) for group in groups if group.size]


def profile(f: Floats) -> Floats:
    """The median of each column of (..., row, column)."""
    return _quantile(f.swapaxes(-2, -1), 0.5)


def fill_columns(image: Floats, dead: NDArray[np.intp]) -> None:
    """Interpolates between the nearest live columns. Hidden pixels stay hidden."""
    live = np.setdiff1d(np.arange(image.shape[-1]), dead)
    if not live.size:
        return
    place = np.interp(dead, live, np.arange(live.size))
    left, right = (image[..., live[side(place).astype(np.intp)]] for side in (np.floor, np.ceil))
    filled = left + (place % 1) * (right - left)
    filled = np.where(np.isnan(filled), np.fmax(left, right), filled)
    image[..., dead] = np.where(np.isnan(filled + image[..., dead]), image[..., dead], filled)


def _is_thin(f: Floats) -> NDArray[np.bool_]:
    """False in the middle of something wider, such as the gap beside a door."""
    excess = _quantile((f - median_across(f, 2 * TOO_WIDE)).T, 0.5)
    around = sliding_window_view(np.pad(excess, TOO_WIDE - 1), 2 * TOO_WIDE - 1)
    alike = around * excess[:, None] > _ALIKE * excess[:, None] ** 2
    return np.asarray(alike.sum(1) < TOO_WIDE)


def median_across(values: Floats, reach: int = TOO_WIDE) -> Floats:
    """The median of the columns within `reach` of each.

    The outermost columns are their own median, so that a frame is no bad column.
    """
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], "edge")
    windows = sliding_window_view(padded, 2 * reach + 1, axis=-1)
    if np.isnan(values).any():
        # In a lopsided window the median of a slope is off its middle, which would make a line.
        windows = np.where(np.isnan(windows[..., ::-1]), np.nan, windows)
    return _quantile(windows, 0.5)


def _quantile(values: Floats, share: float) -> Floats:
    """Along the last axis. Unlike `numpy.nanquantile` it is quick for many short rows."""
    rank = np.rint(share * (np.isfinite(values).sum(-1, keepdims=True) - 1)).astype(np.intp)
    return np.take_along_axis(np.sort(values), rank, axis=-1)[..., 0]


def _spread(values: Floats, share: float) -> Floats:
    """For each column, how far from its median this share of the rows lies."""
    return _quantile(np.abs(values - _quantile(values.T, 0.5)).T, share)
