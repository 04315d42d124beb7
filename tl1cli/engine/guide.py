"""Checks what a user gives to show an image's noise: a second exposure, or a map of its level."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.core.arrays import Floats
from tl1cli.engine.image import Image
from tl1cli.errors import ImageError
from tl1cli.pixels.regions import Region
from tl1cli.pixels.stored import Pixels, is_number
from tl1cli.settings import Guide


def of_array(kind: Guide, guide: ArrayLike, image: ArrayLike, channel_axis: int | None) -> Floats:
    """A guide in the image's own shape. A map may lack the channels, and any leading axes."""
    values = np.asarray(guide)
    if values.dtype.kind not in "uif":
        raise ImageError(f"the {kind} must hold real numbers, not {values.dtype}")
    values = values.astype(np.result_type(values, np.float32))
    values[np.broadcast_to(getattr(guide, "mask", False), values.shape)] = np.nan
    shape = np.shape(image)
    shapes = [shape]
    if kind == "sigma map":
        space = shape if channel_axis is None else tuple(np.delete(shape, channel_axis).tolist())
        shapes += [space[first:] for first in range(len(space) - 1)]
    if values.shape not in shapes:
        raise ImageError(f"the {kind}'s shape is {values.shape}, not {shape}")
    if values.shape != shape and channel_axis is not None:
        values = np.expand_dims(np.broadcast_to(values, space), channel_axis)
    return np.broadcast_to(_with_gaps(kind, values), shape)


def of_page(kind: Guide, values: Floats, shape: tuple[int, ...]) -> Floats:
    """A (Y, X, C) guide for a page of this shape. A map may have one channel for all."""
    if values.shape[:2] != shape[:2]:
        own, wanted = (f"{each[1]} x {each[0]}" for each in (values.shape, shape))
        raise ImageError(f"it is {own}, but the image is {wanted}")
    is_shared = kind == "sigma map" and values.shape[2] == 1
    if values.shape[2] != shape[2] and not is_shared:
        raise ImageError(f"it has {values.shape[2]} channel(s), but the image has {shape[2]}")
    return np.broadcast_to(_with_gaps(kind, values), shape)


def guided(image: Image, kind: Guide, values: NDArray[Any]) -> Image:
    """The image with a guide in its own shape and stored units. Axes of length 1 may be absent."""
    values = values.reshape(image.shape)

    def source(t: int, box: Region) -> Pixels:
        return image.source(t, box)._replace(guide=values[t][box])

    return replace(image, source=source, guide=kind)


def _with_gaps(kind: Guide, values: Floats) -> Floats:
    """With NaN for all that is no number."""
    values = np.where(is_number(values), values, np.nan)
    if kind == "sigma map" and (values < 0).any():
        raise ImageError("a sigma map holds standard deviations, but this has negative values")
    return values
