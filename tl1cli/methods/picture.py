"""An array with what its channels mean, and the groups in which those are denoised."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.core import kernels
from tl1cli.errors import ImageError
from tl1cli.pixels.planes import Planes
from tl1cli.pixels.scale import Scale, channels_last
from tl1cli.settings import Settings


class Picture(NamedTuple):
    pixels: NDArray[Any]
    """With the channels last."""
    visible: NDArray[np.bool_] | None
    is_rgb: bool

    @classmethod
    def of(
        cls,
        image: ArrayLike,
        channel_axis: int | None = None,
        rgb: bool | None = None,
        mask: ArrayLike | None = None,
        *,
        axes: int = 2,
    ) -> "Picture":
        """From the arguments of `tl1cli.denoise`. A volume has 3 `axes`."""
        given = np.asarray(image)
        pixels = channels_last(given, channel_axis, axes)
        shape, count = pixels.shape[:-1], pixels.shape[-1]
        visible = None if mask is None else np.asarray(mask, bool)
        if visible is not None and visible.shape != shape:
            raise ImageError(f"the mask's shape is {visible.shape}, not {shape}")
        if hasattr(image, "mask"):  # a NumPy masked array
            masked = channels_last(np.broadcast_to(image.mask, given.shape), channel_axis, axes)
            visible = np.asarray(~masked.any(axis=-1) & (True if visible is None else visible))
        if rgb and count != 3:
            raise ImageError(f"an RGB image has 3 channels, not {count}")
        return cls(pixels, visible, count == 3 and rgb is not False)

    def at(self, index: Any) -> "Picture":
        """A page or a box of a volume."""
        visible = None if self.visible is None else self.visible[index]
        return Picture(self.pixels[index], visible, self.is_rgb)

    def groups(self, settings: Settings) -> dict[int, Planes]:
        """The channels that are denoised together, by the index of their first."""
        pixels = self.pixels
        together = 3 if self.is_rgb and not settings.paper else 1
        scale = Scale.of(pixels, settings.data_range)
        is_double = pixels.dtype.kind == "f" and pixels.itemsize > 4
        keeps_double = settings.paper or (is_double and not kernels.serve(settings))
        return {
            # The paper's stop test depends on the offset, so there it stays.
            first: Planes(
                pixels[..., first : first + together],
                scale,
                self.visible,
                dtype=np.float64 if keeps_double else np.float32,
                centred=not settings.paper,
            )
            for first in range(0, pixels.shape[-1], together)
        }


def laid_out(result: NDArray[Any], channel_axis: int | None) -> NDArray[Any]:
    """From channels last back to the layout that `Picture.of` was given."""
    moved = result[..., 0] if channel_axis is None else np.moveaxis(result, -1, channel_axis)
    return np.ascontiguousarray(moved)
