"""The result for a box, put together from those for its parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.block import scaled
from tl1cli.pixels.regions import Region, lengths, within


class Canvas:
    """Its pages are `scale` times as high and wide as the box. Channels come last."""

    def __init__(self, box: Region, scale: int) -> None:
        self._box = box
        self._scale = scale
        self.values: NDArray[Any] = np.empty(0)

    def write(self, part: Region, values: NDArray[Any]) -> None:
        if part == self._box:  # no need for a copy
            self.values = values
            return
        if not self.values.size:
            shape = (*lengths(scaled(self._box, self._scale)), values.shape[-1])
            self.values = np.empty(shape, values.dtype)
        self.values[scaled(within(self._box, part), self._scale)] = values
