"""The map between stored pixel values and the [0, 1] scale that every parameter refers to."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen


@frozen
class Scale:
    """A stored value is `black + span * unit value`; integers are clipped at `ceiling`."""

    dtype: np.dtype[Any]
    black: float
    span: float
    ceiling: float

    @classmethod
    def of(cls, pixels: NDArray[Any], data_range: float | None = None) -> "Scale":
        """Integers span their type and floats span 1, unless `data_range` names the full scale."""
        if data_range is not None and not 0 < data_range < math.inf:
            raise UsageError(f"--data-range must be a number above 0, not {data_range!r}")
        dtype = pixels.dtype
        if dtype.kind == "f":
            return cls(dtype, 0.0, float(data_range or 1), math.inf)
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
        """A new float array on the [0, 1] scale."""
        unit = pixels.astype(dtype, order="C")
        if self.black:
            unit -= self.black
        if self.span != 1:
            unit /= self.span
        return unit

    def from_unit(self, unit: NDArray[Any]) -> NDArray[Any]:
        """Stored values again: integers rounded and clipped, floats as they are."""
        return self.quantise(unit * self.span + self.black)

    def quantise(self, values: NDArray[Any]) -> NDArray[Any]:
        """Casts floats in stored units to the stored type, overwriting `values` on the way."""
        if self.dtype.kind != "f":
            np.clip(np.rint(values, out=values), np.iinfo(self.dtype).min, self.ceiling, out=values)
        return values.astype(self.dtype, copy=False)


def check_sigma(sigma: float, pixels: NDArray[Any], data_range: float | None = None) -> None:
    """Catches a noise level typed in grey levels. Only floats that spread wider may exceed 1."""
    if sigma <= 1:
        return
    scale = Scale.of(pixels, data_range)
    if pixels.dtype.kind == "f":
        finite = pixels[np.isfinite(pixels)]
        if finite.size and float(finite.max()) - float(finite.min()) > 2 * sigma * scale.span:
            return
    levels = scale.span if scale.span > sigma else 255
    raise UsageError(
        f"--sigma is on the [0, 1] scale, so {sigma:g} is more than the whole range; "
        f"for {sigma:g} grey levels out of {levels:.0f}, type --sigma {sigma:g}/{levels:.0f}"
    )


def channels_last(image: NDArray[Any], channel_axis: int | None, axes: int = 2) -> NDArray[Any]:
    """A (..., C) view of a grey or multichannel image, or of a volume with its 3 `axes`."""
    if image.ndim != axes + (channel_axis is not None):
        is_stack = axes == 2 and image.ndim == 3 + (channel_axis is not None)
        raise ImageError(
            f"expected a {axes}-D array, or a {axes + 1}-D one with channel_axis "
            "(such as channel_axis=-1); "
            f"got shape {image.shape} with channel_axis={channel_axis}"
            + ("; for a stack, give volume=True" if is_stack else "")
        )
    if not image.size:
        raise ImageError(f"the image is empty: its shape is {image.shape}")
    return image[..., None] if channel_axis is None else np.moveaxis(image, channel_axis, -1)
