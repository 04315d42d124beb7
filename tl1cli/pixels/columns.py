"""Single bad columns, each judged against its neighbours. NaN marks hidden pixels.

A dead column does not follow the scene, so it is filled. A line does, at a level of its own.
Vo, Atwood and Drakopoulos (2018) call them unresponsive or fluctuating, and full stripes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats

TOO_WIDE = 4
"""So many bad columns side by side are taken for a part of the scene."""

# A column's misfit, in typical differences between the columns around it.
_WILD, _ODD = 6, 1.5
_MOSTLY = 0.7
_STILL = 0.2  # an odd column is dead if it varies this much less than its neighbours
_ROUNDING = 1e-4  # of the largest spread; columns that vary less tell nothing
_ALIKE = 0.4  # a neighbour with this share of a column's excess is a part of the same thing
_STEADY = 0.15  # a line may be missing from this share of the rows


def dead_columns(f: Floats) -> NDArray[np.bool_]:
    """Judged by medians over the rows, since the thin things of a scene end somewhere."""
    excess = f - _median_across(f)
    steps = _spread(np.diff(f, append=f[:, -1:]), _MOSTLY)
    typical = _median_across(steps, 2 * TOO_WIDE)
    is_wild = _spread(excess, 0.5) > _WILD * typical
    spread = _spread(f, _MOSTLY)
    is_still = spread < _STILL * _median_across(spread)
    is_odd = _quantile(np.abs(excess).T, 0.5) > _ODD * typical
    return np.asarray(
        (typical > _ROUNDING * np.fmax.reduce(spread))
        & (is_wild | (is_still & is_odd & _is_thin(f)))
    )


def lines(f: Floats, least: float) -> Floats:
    """For each column, how far it stands out; 0 unless by `least` in nearly all rows."""
    excess = (f - _median_across(f)).T
    low, middle, high = (_quantile(excess, share) for share in (_STEADY, 0.5, 1 - _STEADY))
    is_line = (np.abs(middle) > least) & ((low > least / 2) | (high < -least / 2))
    return np.where(is_line & _is_thin(f), middle, 0)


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
    excess = _quantile((f - _median_across(f, 2 * TOO_WIDE)).T, 0.5)
    around = sliding_window_view(np.pad(excess, TOO_WIDE - 1), 2 * TOO_WIDE - 1)
    alike = around * excess[:, None] > _ALIKE * excess[:, None] ** 2
    return np.asarray(alike.sum(1) < TOO_WIDE)


def _median_across(values: Floats, reach: int = TOO_WIDE) -> Floats:
    """The outermost columns are their own median, so that a frame is no bad column."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], "edge")
    return _quantile(sliding_window_view(padded, 2 * reach + 1, axis=-1), 0.5)


def _quantile(values: Floats, share: float) -> Floats:
    """Along the last axis. Unlike `numpy.nanquantile` it is quick for many short rows."""
    rank = np.rint(share * (np.isfinite(values).sum(-1, keepdims=True) - 1)).astype(np.intp)
    return np.take_along_axis(np.sort(values), rank, axis=-1)[..., 0]


def _spread(values: Floats, share: float) -> Floats:
    """For each column, how far from its median this share of the rows lies."""
    return _quantile(np.abs(values - _quantile(values.T, 0.5)).T, share)
