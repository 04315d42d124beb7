"""Channels that are restored together, from stored pixels to floats and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.pixels.planes import LARGEST_VALUE, Planes
from tl1cli.pixels.scale import Scale


@dataclass(frozen=True)
class Group:
    pixels: NDArray[Any]
    """(..., C), as stored."""
    scale: Scale
    visible: NDArray[np.bool_] | None

    @cached_property
    def planes(self) -> Planes:
        return Planes(self.pixels, self.scale, self.visible)

    @cached_property
    def channels(self) -> Floats:
        """(C, ...), as `Planes` reads them: NaN where a pixel is hidden or not a number."""
        return self.planes.read_channels(tuple(map(slice, self.planes.shape)))

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.channels[0]))

    @cached_property
    def spread(self) -> float:
        """From the lowest known value to the highest."""
        if not self.known.any():
            return 0.0
        return float(np.nanmax(self.channels)) - float(np.nanmin(self.channels))

    def pages(self, most: int) -> list[Planes]:
        """The image itself, or pages spread through the volume."""
        if len(self.planes.shape) == 2:
            return [self.planes]
        count = min(most, len(self.pixels))
        picks = (2 * np.arange(count) + 1) * len(self.pixels) // (2 * count)
        visible = self.visible
        return [
            Planes(self.pixels[i], self.scale, None if visible is None else visible[i])
            for i in picks
        ]

    def in_stored_units(self, channels: Floats) -> Floats:
        """(..., C), not yet rounded. May overwrite `channels`."""
        values = channels.astype(np.result_type(self.pixels.dtype, np.float32), copy=False)
        values += self.planes.offset
        values *= self.scale.span
        return np.moveaxis(values, 0, -1)


def is_number(pixels: NDArray[Any]) -> NDArray[np.bool_]:
    """False at NaN, infinity, and no-data markers such as -3.4e38."""
    return np.asarray(np.abs(pixels) < np.float64(LARGEST_VALUE))
