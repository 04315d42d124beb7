"""The test for clipping: whether values pile up at their lowest or their highest level.

Going by the data's extremes, not by the type's, also finds 12-bit white in a 16-bit file.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_FEWEST_PIXELS = 4  # fewer can share an extreme by chance
# Unclipped values thin out towards an extreme, so twice as many as at the next value is plain.
_PILE_RATIO = 2


class Clipping(NamedTuple):
    """The levels at which an image was clipped. An end that was not clipped is infinite."""

    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Clipping":
        """From values of any shape. NaN is passed over."""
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
        return self != Clipping()

    def marks(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Which of the values lie at a clipping level."""
        return np.asarray((values == self.low) | (values == self.high))


def _piled_extreme(values: NDArray[Any], outermost: np.ufunc) -> float | None:
    """The extreme that np.fmin or np.fmax finds, if values pile up at it."""
    extreme = outermost.reduce(values, axis=None)
    at_extreme = values == extreme
    count = np.count_nonzero(at_extreme)
    if count < _FEWEST_PIXELS:
        return None
    others = values[~at_extreme]
    count_at_next = np.count_nonzero(others == outermost.reduce(others)) if others.size else 0
    return float(extreme) if count > _PILE_RATIO * count_at_next else None
