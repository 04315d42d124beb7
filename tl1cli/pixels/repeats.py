"""Undoes an enlargement that repeated pixels, which would hide their noise from any measure."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_LONGEST = 4  # beyond that, the squares are more likely drawn than enlarged
_FEWEST_LINES = 16


class Repeats(NamedTuple):
    """For the rows, and for the columns: True at those that differ from the one before."""

    rows: NDArray[np.bool_]
    columns: NDArray[np.bool_]

    def reduce(self, image: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(image[np.ix_(self.rows, self.columns)])

    def enlarge(self, image: NDArray[Any]) -> NDArray[Any]:
        return image.take(np.cumsum(self.rows) - 1, 0).take(np.cumsum(self.columns) - 1, 1)


def find_repeats(pixels: NDArray[Any], visible: NDArray[np.bool_] | None) -> Repeats | None:
    """Of an (H, W, C) image; None unless its rows or columns repeat in a regular rhythm."""
    arrays = [pixels] if visible is None else [pixels, visible[..., None]]
    repeats = Repeats(_new_lines(arrays), _new_lines([each.swapaxes(0, 1) for each in arrays]))
    return None if all(new.all() for new in repeats) else repeats


def _new_lines(arrays: list[NDArray[Any]]) -> NDArray[np.bool_]:
    length, width, _ = arrays[0].shape
    new = np.zeros(length, bool)
    new[0] = True
    for stride in (width // 12 + 1, 1):  # a glance settles it for most images
        for array in arrays:
            this, last = array[1:, ::stride], array[:-1, ::stride]
            new[1:] |= ((this != last) & ((this == this) | (last == last))).any(axis=(1, 2))
        if new.mean() > 0.9:
            break
    runs = np.bincount(np.diff(np.flatnonzero(new), append=length), minlength=_LONGEST + 2)
    # A fractional enlargement mixes two neighbouring lengths. Blank margins are left aside.
    regular = max(runs[short] + runs[short + 1] for short in range(1, _LONGEST))
    repeated = runs[2 : _LONGEST + 1].sum()
    is_enlarged = regular >= 0.95 * runs.sum() and repeated > max(0.15 * regular, _FEWEST_LINES)
    return new if is_enlarged else np.ones(length, bool)
