"""A picture as a JPEG file codes it: quantised DCT coefficients (ITU-T T.81, annex A)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError


class NoCoefficients(ImageError):
    """The pixels can be used, but not the coefficients."""


class Component(NamedTuple):
    """One coded plane, such as luma."""

    indices: NDArray[np.int16]
    """(rows, columns, 8, 8): each block's coefficients, as multiples of their steps."""
    steps: NDArray[np.float32]
    """(8, 8), in grey levels."""
    subsampling: tuple[int, int]
    """How many rows and columns of pixels one of its samples stands for."""


class Coefficients(NamedTuple):
    components: tuple[Component, ...]
    is_ycbcr: bool
    """If not, the components are the picture's own channels."""


class JpegCoding(NamedTuple):
    """What a page knows of the JPEG data that it was decoded from."""

    mean_step: float
    """Of the first component, in grey levels. libjpeg's is 6 at quality 95, and 58 at 50."""
    read: Callable[[], Coefficients]
    """May raise `NoCoefficients`."""

    @property
    def is_coarse(self) -> bool:
        """Whether its errors can be seen: at libjpeg's qualities up to 93."""
        return self.mean_step > 7.5
