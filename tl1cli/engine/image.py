"""An image of any size, read a box at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.core.arrays import Mask
from tl1cli.engine.channels import Channels
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.pixels.mosaics import Mosaic
from tl1cli.pixels.regions import Region, everything
from tl1cli.pixels.scale import channels_last
from tl1cli.pixels.stored import Pixels
from tl1cli.pixels.units import Zero
from tl1cli.settings import Guide

Source = Callable[[int, Region], Pixels]
"""From a time point and a box of (Z, Y, X) to its pixels, which the engine never changes."""


@frozen
class Image:
    """Pages of one size and type that can share a plan, on the axes (T, Z, Y, X, C).

    Z is the axis along which pages may be linked: depth, or else time, or else the file's order.
    T counts such stacks. C holds a page's own channels.
    """

    source: Source
    shape: tuple[int, ...]
    is_rgb: bool = False
    full_scale: float | None = None
    """4095 for 12 bits; None if it is the type's own."""
    spacing: tuple[float, float, float] | None = None
    """The voxel size along (Z, Y, X), if it is known."""
    rescale: tuple[float, float] = (1, 0)
    """A real value is the first times the stored one, plus the second."""
    mosaic: Mosaic | None = None
    """The one that its header names."""
    is_complex: bool = False
    """Whether its two channels are a real and an imaginary part."""
    is_stack: bool = True
    """Whether it has a Z axis of its own, if only of length 1."""
    is_volume: bool = False
    """Whether its format says that it is a volume."""
    has_separate_items: bool = False
    """Whether its format says that its pages show different things, such as particles."""
    origin: tuple[int, int] = (0, 0)
    """The (t, z) of its first page in the source."""
    guide: Guide | None = None
    """The kind of guide that its pixels come with, if any."""
    channels: Channels | None = None
    """Which of its file's channels it holds; None for all, which have no names."""

    @classmethod
    def of(
        cls,
        array: ArrayLike,
        channel_axis: int | None = None,
        rgb: bool | None = None,
        mask: ArrayLike | None = None,
        *,
        axes: int = 2,
    ) -> "Image":
        """From the arguments of `tl1cli.denoise`. A stack has 3 `axes`, and a series of them 4."""
        given = np.asarray(array)
        values = channels_last(given, channel_axis, axes)
        shape = values.shape[:-1]
        count = values.shape[-1]
        visible = None if mask is None else np.asarray(mask, bool)
        if visible is not None and visible.shape != shape:
            raise ImageError(f"the mask's shape is {visible.shape}, not {shape}")
        if hasattr(array, "mask"):  # a NumPy masked array
            masked = channels_last(np.broadcast_to(array.mask, given.shape), channel_axis, axes)
            visible = np.asarray(~masked.any(axis=-1) & (True if visible is None else visible))
        if rgb and count != 3:
            raise ImageError(f"an RGB image has 3 channels, not {count}")
        stacks = Pixels(values, visible).at((np.newaxis,) * (4 - axes))
        is_rgb = count == 3 and rgb is not False
        return cls(
            lambda t, box: stacks.at((t, *box)), stacks.values.shape, is_rgb, is_stack=axes > 2
        )

    @property
    def extent(self) -> tuple[int, ...]:
        """(Z, Y, X). In the view of a series of volumes, (T, Z, Y, X)."""
        return self.shape[1:-1]

    @property
    def page_count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def file_channels(self) -> Channels:
        count = self.shape[-1]
        return self.channels or Channels(count, range(count))

    @property
    def zero(self) -> Zero:
        slope, intercept = self.rescale
        return Zero(-intercept / slope, 1 if slope > 0 else -1)

    def channel_groups(self, size: int) -> list[slice]:
        return [slice(first, first + size) for first in range(0, self.shape[-1], size)]

    def left_out(self, wanted: Sequence[int | str] | None) -> tuple[int, ...]:
        """The indices of its own channels that are not among those wanted of its file."""
        if wanted is None:
            return ()
        channels = self.file_channels
        numbers = channels.numbers_of(wanted, is_rgb=self.is_rgb)
        if self.is_complex and numbers.intersection(channels.held):
            return ()  # its two parts are one value
        return tuple(index for index, number in enumerate(channels.held) if number not in numbers)

    def is_left_out(self, wanted: Sequence[int | str] | None) -> bool:
        """Whether none of its channels is among those wanted."""
        return len(self.left_out(wanted)) == len(self.file_channels.held)

    def stored_value_of(self, real: float) -> float:
        """The stored value that is nearest to a real one."""
        stored = (real - self.rescale[1]) / self.rescale[0]
        dtype = self.read((slice(0, 1),) * len(self.extent)).values.dtype
        with np.errstate(over="ignore"):
            return float(dtype.type(stored) if dtype.kind == "f" else np.rint(stored))

    def in_units_of(self, rescale: tuple[float, float]) -> "Image":
        """The same real values, as floats that are stored with another slope and intercept."""
        gain = self.rescale[0] / rescale[0]
        shift = (self.rescale[1] - rescale[1]) / rescale[0]

        def source(t: int, box: Region) -> Pixels:
            pixels = self.source(t, box)
            floats = np.result_type(pixels.values, np.float32)
            guide = None if pixels.guide is None else pixels.guide * abs(gain)
            values = (pixels.values * float(gain) + shift).astype(floats)
            return pixels._replace(values=values, guide=guide)

        return replace(self, source=source, rescale=rescale)

    def read(self, box: Region | None = None) -> Pixels:
        """A box of the first stack, or all of it."""
        t, z = self.origin
        return self.source(t, _moved(box or everything(self.extent), z))

    def stacks(self, times: slice) -> "Image":
        origin = (self.origin[0] + times.start, self.origin[1])
        return replace(self, shape=(times.stop - times.start, *self.shape[1:]), origin=origin)

    def stack(self, t: int) -> "Image":
        return self.stacks(slice(t, t + 1))

    def page(self, z: int) -> "Image":
        """A page of the first stack."""
        origin = (self.origin[0], self.origin[1] + z)
        return replace(self, shape=(1, 1, *self.shape[2:]), origin=origin, is_stack=False)

    def held(self, read: Callable[[Region], Pixels]) -> "Image":
        """The first stack, with its boxes taken from `read` instead of its source."""
        return replace(self.stack(0), source=lambda _, box: read(_moved(box, -self.origin[1])))

    def loaded(self) -> "Image":
        """The first stack, read once and held in memory."""
        return self.held(self.read().at)

    def without(self, missing: Mask | None) -> "Image":
        """The image with these pixels hidden too: (Y, X) for every page, or (Z, Y, X)."""
        if missing is None:
            return self
        if missing.shape not in (self.extent[1:], self.extent):
            sizes = [" x ".join(map(str, each[::-1])) for each in (missing.shape, self.extent[1:])]
            raise ImageError(
                f"the mask of missing pixels is {sizes[0]}, but the image is {sizes[1]}"
            )

        def source(t: int, box: Region) -> Pixels:
            pixels = self.source(t, box)
            known = ~np.broadcast_to(missing, self.extent)[_moved(box, -self.origin[1])]
            if pixels.visible is not None:
                known &= pixels.visible
            return pixels._replace(visible=known)

        return replace(self, source=source)


def _moved(box: Region, pages: int) -> Region:
    return (slice(box[0].start + pages, box[0].stop + pages), *box[1:])


def laid_out(result: NDArray[Any], channel_axis: int | None, axes: int = 2) -> NDArray[Any]:
    """From (Z, Y, X, C) back to the layout that `Image.of` was given."""
    result = result.reshape((1, *result.shape)[-axes - 1 :])
    moved = result[..., 0] if channel_axis is None else np.moveaxis(result, -1, channel_axis)
    return np.ascontiguousarray(moved)
