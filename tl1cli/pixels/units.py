"""The map between an image's stored values and the floats that stages and methods work on.

    float = (stored - typical) / span

`span` is the full scale, such as 255, so a difference of floats is on the [0, 1] scale. It is
negated where real values fall as stored ones rise. `typical` is near the image's median, and
subtracting it lets float32 keep the detail of data that lie on a large offset.

*Real* values are the physical ones, such as photon counts, which a file may define by a slope and
an intercept. `Pixels` hold stored values as (..., C). A pixel is *hidden* if masked or missing.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.scale import Scale
from tl1cli.pixels.stored import Pixels

# The typical value is the median of a grid with at most this many pixels along each axis.
# Set by judgement: any value within the data's range would serve.
_MEDIAN_GRID_SIDE = 32


class Zero(NamedTuple):
    """Where the real values are zero, which photon counts and Rician noise depend on.

    A file may define real = slope * stored + intercept, as DICOM and NIfTI do.
    """

    stored: float = 0.0
    """The stored value whose real value is zero: -intercept / slope."""
    direction: int = 1
    """The sign of the slope: -1 if real values fall as stored ones rise."""


_ZERO_AS_STORED = Zero()


@frozen
class Units:
    """The map float = (stored - typical) / span of one image, and its inverse."""

    scale: Scale
    typical: float
    """The stored value that becomes the float 0."""
    dtype: np.dtype[Any]
    """The type of the floats."""
    zero: Zero = _ZERO_AS_STORED

    @classmethod
    def of(
        cls, pixels: Pixels, data_range: float | None, dtype: DTypeLike, zero: Zero | None
    ) -> "Units":
        """The units that centre these pixels on 0. A `data_range` replaces the type's full scale.

        Without a `zero` nothing is centred: the bottom of the scale becomes 0, and its top 1.
        """
        scale = Scale.of(pixels.values, data_range)
        if zero is None:
            return cls(scale, scale.black, np.dtype(dtype))
        return cls(scale, _sampled_median(pixels), np.dtype(dtype), zero)

    @property
    def offset(self) -> float:
        """The number to add to a float, to get its distance from the real zero.

        Noise that depends on the brightness, such as that of photons, is a function of that sum.
        """
        return (self.typical - self.zero.stored) / self._signed_span

    @property
    def quantum(self) -> float:
        """The size of one grey level in the floats; 0 if the image is stored as floats."""
        return 0 if self.scale.dtype.kind == "f" else 1 / self.scale.span

    def to_floats(self, pixels: Pixels) -> Floats:
        """(stored - typical) / span, as a new (C, ...) array with NaN at hidden pixels."""
        floats: Floats = np.moveaxis(pixels.values, -1, 0).astype(self._working_dtype, order="C")
        hidden = pixels.hidden()
        if hidden is not None:
            floats[:, hidden] = np.nan
        floats -= self.typical
        if self._signed_span != 1:
            floats *= 1 / self._signed_span
        return floats.astype(self.dtype, copy=False)

    def guide_of(self, pixels: Pixels) -> Floats | None:
        """The pixels' guide / span, as (C, ...) with NaN at hidden pixels; None if they have none.

        A guide is a second exposure or a map of sigma, which the user gave to show the noise. Since
        it may be the latter, the typical value is not subtracted.
        """
        if pixels.guide is None:
            return None
        guide: Floats = np.moveaxis(pixels.guide, -1, 0) / self._signed_span
        hidden = pixels.hidden()
        if hidden is not None:
            guide[:, hidden] = np.nan
        return guide

    def to_stored(self, channels: Floats) -> Floats:
        """float * span + typical, from (C, ...) to (..., C). It may overwrite `channels`.

        The result is not yet rounded or clipped; `Scale.quantise` does that.
        """
        values = channels.astype(self._working_dtype, copy=False)
        if self._signed_span != 1:
            values *= self._signed_span
        values += self.typical
        return np.moveaxis(values, 0, -1)

    @property
    def _signed_span(self) -> float:
        """The full scale, with the sign that makes the floats rise with the real values."""
        return self.zero.direction * self.scale.span

    @property
    def _working_dtype(self) -> np.dtype[Any]:
        """A float type that is wide enough for the stored values too: float64 for int32."""
        return np.result_type(self.scale.dtype, self.dtype)


def _sampled_median(pixels: Pixels) -> float:
    """The median stored value of a coarse grid of pixels, over all channels; 0 if all are hidden.

    Of two middle values it takes the upper, so that the result is one of the stored values.
    """
    box_shape = pixels.values.shape[:-1]
    steps = [stride_for(length, _MEDIAN_GRID_SIDE) for length in box_shape]
    grid = pixels.at(tuple(np.s_[::step] for step in steps))
    hidden = grid.hidden()
    known = grid.values if hidden is None else grid.values[~hidden]
    if not known.size:
        return 0.0
    return float(np.sort(known, axis=None)[known.size // 2])
