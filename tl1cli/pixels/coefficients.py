"""A picture as a JPEG file codes it: quantised DCT coefficients (ITU-T T.81, annex A).

The reader of JPEG files fills these in, and deblocking works from them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError

# A mean quantisation step in grey levels, which libjpeg exceeds at qualities up to 93. Above it,
# blocks and ringing can be seen. Set by judgement.
_MAX_INVISIBLE_STEP = 7.5


class NoCoefficients(ImageError):
    """Raised for a JPEG whose pixels can be decoded, but whose coefficients cannot be used."""


class Component(NamedTuple):
    """One coded plane of a JPEG, such as luma. Its DCT coefficients are `indices * steps`."""

    indices: NDArray[np.int16]
    """(block rows, block columns, 8, 8): each block's coefficients, as multiples of their steps."""
    steps: NDArray[np.float32]
    """(8, 8): the quantisation step of each frequency, in grey levels."""
    subsampling: tuple[int, int]
    """How many rows and columns of pixels one of its samples stands for."""


class Coefficients(NamedTuple):
    """All the coded planes of a JPEG."""

    components: tuple[Component, ...]
    is_ycbcr: bool
    """Whether they are luma and two planes of chroma. If not, they are the picture's channels."""


class JpegCoding(NamedTuple):
    """What a page knows of the JPEG data that it was decoded from."""

    mean_step: float
    """The mean quantisation step of the first component, in grey levels. libjpeg's is 6 at quality
    95, and 58 at quality 50."""
    read: Callable[[], Coefficients]
    """Reads the coefficients, which only deblocking needs. It may raise `NoCoefficients`."""

    @property
    def is_coarse(self) -> bool:
        """Whether the quantisation is so coarse that its blocks and ringing can be seen."""
        return self.mean_step > _MAX_INVISIBLE_STEP
