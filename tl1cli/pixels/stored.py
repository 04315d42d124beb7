"""A box of an image as it is stored, and which of its pixels are hidden.

A pixel is hidden if it is masked, or if it is not a number. It then takes no part in a measurement.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask

# Beyond this a float is a "no data" marker such as -3.4e38, and would overflow the solver.
# It is a NumPy scalar, since a Python float would be cast to float16 beside such pixels.
_MAX_MAGNITUDE = np.float64(1e30)
# The pixels of a (Z, Y, X) box that the test for blankness tries first. They affect only its speed.
_SPARSE_GRID = np.s_[:, ::4, ::16]


def is_number(values: NDArray[Any]) -> Mask:
    """A mask that is False at NaN, at infinity, and at no-data markers such as -3.4e38."""
    return np.asarray(np.abs(values) < _MAX_MAGNITUDE)


def index_if_present(array: NDArray[Any] | None, index: Any) -> NDArray[Any] | None:
    """array[index], or None if there is no array."""
    return None if array is None else array[index]


class Pixels(NamedTuple):
    """The stored values of a box, with the mask and the guide that belong to them."""

    values: NDArray[Any]
    """(..., Y, X, C), in the stored type."""
    visible: Mask | None = None
    """False where a pixel is masked; None if none is. It is (..., Y, X) if it holds for all the
    channels, or else (..., Y, X, C)."""
    guide: Floats | None = None
    """A second exposure or a map of sigma, which the user gave to show the noise. It has the shape
    and the units of the values, and is NaN where it is unknown."""

    def at(self, index: Any) -> "Pixels":
        """The part that a NumPy index selects. The index must leave the channel axis alone."""
        return Pixels(
            self.values[index],
            index_if_present(self.visible, index),
            index_if_present(self.guide, index),
        )

    def rearranged(self, move: Callable[[NDArray[Any]], NDArray[Any]]) -> "Pixels":
        """The pixels with `move`, such as a transposition, applied to each of their arrays.

        The mask is first given a channel axis, so that `move` always gets the same shape.
        """
        visible = None if self.visible is None else move(self.visible_samples)
        guide = None if self.guide is None else move(self.guide)
        return Pixels(move(self.values), visible, guide)

    def of_channels(self, channels: slice) -> "Pixels":
        """A view of these channels alone."""
        return self.rearranged(lambda array: array[..., channels])

    @property
    def visible_samples(self) -> Mask:
        """The mask `visible` for each sample, or channel of a pixel: a read-only (..., C) view."""
        visible = np.asarray(True if self.visible is None else self.visible)
        if visible.ndim != self.values.ndim:
            visible = visible[..., None]
        return np.broadcast_to(visible, self.values.shape)

    def hidden(self) -> Mask | None:
        """(..., Y, X): True where any channel of a pixel is masked, or is not a number.

        The result is None if there is no mask and every value is a number.
        """
        is_masked = None
        if self.visible is not None:
            visible_by_channel = np.moveaxis(self.visible_samples, -1, 0)
            is_masked = ~reduce(np.logical_and, visible_by_channel)
        if _are_all_numbers(self.values):
            return is_masked
        lacks_number = ~is_number(self.values).all(axis=-1)
        return np.asarray(lacks_number if is_masked is None else is_masked | lacks_number)

    def values_or_nan(self) -> NDArray[Any]:
        """The values as floats, with NaN for each one that is masked or is not a number."""
        is_known = self.visible_samples & is_number(self.values)
        return np.where(is_known, self.values, np.nan)

    def is_blank(self) -> bool:
        """Whether all the pixels of a (Z, Y, X, C) box are equal, apart from hidden ones.

        The sampler passes over such boxes, since they show neither picture nor noise.
        """
        # Nearly every box already varies on the sparse grid, which is much quicker to test.
        return self.at(_SPARSE_GRID)._is_constant() and self._is_constant()

    def _is_constant(self) -> bool:
        """Whether every pixel that is not hidden equals the first such pixel, in all channels."""
        hidden = self.hidden()
        known = self.values if hidden is None else self.values[~hidden]
        if not known.size:
            return True
        first_pixel = known.reshape(-1, known.shape[-1])[0]
        return not (known != first_pixel).any()


def _are_all_numbers(values: NDArray[Any]) -> bool:
    """Whether `is_number` holds everywhere. The extremes tell that without making a mask."""
    if values.dtype.kind != "f":
        return True
    # With any NaN, both extremes are NaN, and the comparisons are false.
    return bool(values.min() > -_MAX_MAGNITUDE and values.max() < _MAX_MAGNITUDE)
