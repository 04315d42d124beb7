"""The result for a box of an image, assembled from the results for its parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.regions import Region, lengths, scaled, within


class Canvas:
    """An array for the result of `box`, which the first write allocates.

    Regions count the input's pixels. The result's pages are `scale` times as high and as wide,
    which is 1 unless the image is being enlarged.
    """

    def __init__(self, box: Region, scale: int) -> None:
        self._box = box
        self._scale = scale
        self.values: NDArray[Any] = np.empty(0)
        """(..., Y, X, C). It takes its type and its number of channels from the first write."""

    def write(self, part: Region, values: NDArray[Any]) -> None:
        """Stores the (..., Y, X, C) result for `part`, a region of the image inside the box."""
        if part == self._box:  # no need for a copy
            self.values = values
            return
        if not self.values.size:
            shape = lengths(scaled(self._box, self._scale))
            channel_count = values.shape[-1]
            self.values = np.empty((*shape, channel_count), values.dtype)
        part_in_box = within(self._box, part)
        self.values[scaled(part_in_box, self._scale)] = values
