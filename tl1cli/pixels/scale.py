"""The map between stored pixel values and the [0, 1] scale that every parameter refers to.

    unit value = (stored value - black) / span

For uint8, black is 0 and the span is 255. For int16, they are -32768 and 65535.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen

# A sigma above 1 is believed if the range of a float image exceeds this multiple of it. Set by
# judgement: noise of that level would by itself spread the values further.
_MIN_RANGE_IN_SIGMAS = 2
_LEVELS_OF_8_BITS = 255


@frozen
class Scale:
    """The map stored value = black + span * unit value, for pixels of one type."""

    dtype: np.dtype[Any]
    """The stored type."""
    black: float
    """The stored value at 0 on the [0, 1] scale."""
    span: float
    """The full scale: the difference of stored values that is 1 on the [0, 1] scale."""
    ceiling: float
    """The highest stored value that a result may take. It is infinite for floats."""

    @classmethod
    def of(cls, pixels: NDArray[Any], data_range: float | None = None) -> "Scale":
        """The scale of an array: the whole range of its type for integers, and 0 to 1 for floats.

        With a `data_range`, such as 4095 for 12 bits, the scale runs from 0 to that value. Integer
        results are then clipped there too, unless some of the pixels already exceed it.
        """
        if data_range is not None and not 0 < data_range < math.inf:
            raise UsageError(f"--data-range must be a number above 0, not {data_range!r}")
        dtype = pixels.dtype
        if dtype.kind == "f":
            span = 1.0 if data_range is None else float(data_range)
            return cls(dtype, 0.0, span, math.inf)
        if dtype.kind not in "iu":
            raise ImageError(f"pixels must be integers or floats, not {dtype}")
        limits = np.iinfo(dtype)
        # The largest 64-bit integers round up, out of their type, when made a float.
        ceiling = float(limits.max) if dtype.itemsize < 8 else math.nextafter(limits.max, 0)
        if data_range is None:
            return cls(dtype, float(limits.min), float(limits.max - limits.min), ceiling)
        if data_range < ceiling and pixels.max(initial=0) <= data_range:
            ceiling = math.floor(data_range)
        return cls(dtype, 0.0, float(data_range), ceiling)

    def to_unit(self, pixels: NDArray[Any], dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """(pixels - black) / span, as a new array of floats."""
        unit = pixels.astype(dtype, order="C")
        if self.black != 0:
            unit -= self.black
        if self.span != 1:
            unit /= self.span
        return unit

    def from_unit(self, unit: NDArray[Any]) -> NDArray[Any]:
        """unit * span + black, in the stored type. Only integers are rounded and clipped."""
        return self.quantise(unit * self.span + self.black)

    def quantise(self, values: NDArray[Any]) -> NDArray[Any]:
        """Casts floats in stored units to the stored type. It may overwrite `values`.

        For an integer type they are rounded, and clipped to between its minimum and the ceiling.
        """
        if self.dtype.kind != "f":
            np.rint(values, out=values)
            np.clip(values, np.iinfo(self.dtype).min, self.ceiling, out=values)
        return values.astype(self.dtype, copy=False)


def check_sigma(sigma: float, pixels: NDArray[Any], data_range: float | None = None) -> None:
    """Raises UsageError if `sigma` seems to be in grey levels, and not on the [0, 1] scale.

    A sigma above 1 is accepted only for floats whose values range far beyond it.
    """
    if sigma <= 1:
        return
    scale = Scale.of(pixels, data_range)
    if pixels.dtype.kind == "f":
        finite = pixels[np.isfinite(pixels)]
        value_range = float(finite.max()) - float(finite.min()) if finite.size else 0.0
        if value_range > _MIN_RANGE_IN_SIGMAS * sigma * scale.span:
            return
    # The hint names the image's own full scale, if that exceeds sigma. If not, as with floats, the
    # user probably thought of 8 bits.
    levels = scale.span if scale.span > sigma else _LEVELS_OF_8_BITS
    raise UsageError(
        f"--sigma is on the [0, 1] scale, so {sigma:g} is more than the whole range; "
        f"for {sigma:g} grey levels out of {levels:.0f}, type --sigma {sigma:g}/{levels:.0f}"
    )


def channels_last(image: NDArray[Any], channel_axis: int | None, axes: int = 2) -> NDArray[Any]:
    """A (..., C) view of an image, where C is 1 if it has no `channel_axis`.

    `axes` is how many other axes it must have: 2 for a page, or 3 for a volume.
    """
    has_channels = channel_axis is not None
    other_axes = image.ndim - 1 if has_channels else image.ndim
    if other_axes != axes:
        is_stack = axes == 2 and other_axes == 3
        hint = "; for a stack, give volume=True" if is_stack else ""
        raise ImageError(
            f"expected a {axes}-D array, or a {axes + 1}-D one with channel_axis "
            "(such as channel_axis=-1); "
            f"got shape {image.shape} with channel_axis={channel_axis}{hint}"
        )
    if not image.size:
        raise ImageError(f"the image is empty: its shape is {image.shape}")
    return image[..., None] if channel_axis is None else np.moveaxis(image, channel_axis, -1)
