"""The test for clipping: whether values pile up at their lowest or their highest level.

A *level* is a value that occurs in the data, and the next level is the nearest other such value.
Going by the data's extremes, not by the type's, also finds 12-bit white in a 16-bit file.
A clipped pixel has lost its noise and its true value, so measurements must allow for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Both limits are set by judgement.
_MIN_CLIPPED_COUNT = 4  # fewer values can share an extreme by chance
# The count at an extreme must exceed this multiple of the count at the next level. Values that
# were not clipped thin out towards an extreme, so their ratio is about 1 or less.
_MIN_PILE_RATIO = 2


class Clipping(NamedTuple):
    """The levels at which an image was clipped. An end that was not clipped is infinite."""

    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Clipping":
        """The clipping that an array of any shape shows, in its own units. NaN is ignored."""
        if not values.size:
            return cls()
        lowest = _piled_extreme(values, np.fmin)
        highest = _piled_extreme(values, np.fmax)
        return cls(
            low=-math.inf if lowest is None else lowest,
            high=math.inf if highest is None else highest,
        )

    @property
    def is_found(self) -> bool:
        """Whether either end was clipped."""
        return self != Clipping()

    def marks(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """A mask of the values that lie at a clipping level."""
        return np.asarray((values == self.low) | (values == self.high))


def _piled_extreme(values: NDArray[Any], outermost: np.ufunc) -> float | None:
    """The lowest or the highest value, if far more values equal it than equal the next level.

    `outermost` is np.fmin for the lowest, or np.fmax for the highest.
    """
    extreme = outermost.reduce(values, axis=None)
    at_extreme = values == extreme
    count = np.count_nonzero(at_extreme)
    if count < _MIN_CLIPPED_COUNT:
        return None
    others = values[~at_extreme]
    if not others.size:  # a constant image is all one pile
        return float(extreme)
    next_level = outermost.reduce(others)
    count_at_next = np.count_nonzero(others == next_level)
    return float(extreme) if count > _MIN_PILE_RATIO * count_at_next else None
