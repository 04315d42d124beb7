"""Arrays as pictures that can be embedded in a page."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from tl1cli.frozen import frozen

Unit = NDArray[np.float32]
"""(H, W, C) on the [0, 1] scale, with NaN where a pixel does not count."""

_OVERVIEW_SIDE = 320
_STRETCH_SIDE = 256
# Mean values, as shares of the grey scale: a crop below the first is lifted towards the second.
_DARK = 0.22
_WELL_LIT = 0.4
_LEAST_GAMMA = 0.45
_CLIPPED_PERCENT = 0.1  # at each end, so that a few hot pixels do not darken the rest


@frozen
class Display:
    """Shows several images alike, with `black` and `white` as the ends of the grey scale."""

    black: float
    white: float
    rgb: bool
    gamma: float = 1.0
    """The power of each value between those ends. Below 1, it brightens the shadows."""

    @classmethod
    def of(cls, image: Unit, rgb: bool) -> "Display":
        """The [0, 1] scale, unless the image leaves it or uses little of it."""
        low, high = float(np.nanmin(image)), float(np.nanmax(image))
        stretched = low < high and (low < -0.1 or high > 1.1 or high - low < 0.25)
        return cls(low, high, rgb) if stretched else cls(0, 1, rgb)

    @classmethod
    def stretched(cls, images: Sequence[Unit]) -> "Display":
        """Likewise for noisy images, whose extremes say little."""
        rgb = images[0].shape[2] == 3
        step = max(images[0].shape) // _STRETCH_SIDE + 1
        values = np.stack([image[::step, ::step] for image in images])
        values = values[~np.isnan(values)]
        if not values.size:
            return cls(0, 1, rgb)
        low, high = np.percentile(values, (_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT)).tolist()
        if low == high:  # a few spots on a flat ground
            low, high = float(np.nanmin(images)), float(np.nanmax(images))
        fits = low >= -0.5 and high <= 1.5 and min(high, 1) - max(low, 0) >= 0.6
        return cls(0, 1, rgb) if fits or low == high else cls(low, high, rgb)

    def brightened(self, image: Unit) -> "Display":
        """For a dark image, in whose shadows the eye would miss the noise. Nothing is clipped."""
        shares = (image[~np.isnan(image)] - self.black) / (self.white - self.black)
        mean = float(shares.clip(0, 1).mean()) if shares.size else 0
        if not 0 < mean < _DARK:
            return self
        gamma = max(math.log(_WELL_LIT) / math.log(mean), _LEAST_GAMMA)
        return replace(self, gamma=round(gamma, 2))

    def overview(self, image: Unit, side: int = _OVERVIEW_SIDE) -> str:
        """Small and lossy, since a report holds hundreds."""
        return encoded(_reduced(self.picture(image), side), "jpeg", quality=85)

    def exact(self, image: Unit, side: int | None = None) -> str:
        """Lossless, but reduced if it is larger than `side`."""
        picture = self.picture(image)
        return encoded(_reduced(picture, side) if side else picture, "png")

    def lossy(self, image: Unit) -> str:
        """Fine enough that noise, coloured noise too, still looks as it is."""
        # With `optimize`, Pillow fails on anything over a byte a pixel, as noise is.
        return encoded(self.picture(image), "jpeg", quality=90, subsampling=0)

    def picture(self, image: Unit) -> Image.Image:
        values = image if self.rgb else image.mean(axis=2)
        shares = (values - self.black) / (self.white - self.black)
        return Image.fromarray(to_bytes(shares.clip(0, 1) ** self.gamma))


def data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def to_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    levels: NDArray[Any] = np.rint(255 * np.nan_to_num(values).clip(0, 1))
    return levels.astype(np.uint8)


def _reduced(picture: Image.Image, side: int) -> Image.Image:
    """The picture, no larger than `side`. Pillow's `thumbnail` can leave a thin one no rows."""
    scale = min(side / max(picture.size), 1)
    width, height = (max(round(length * scale), 1) for length in picture.size)
    return picture.resize((width, height), reducing_gap=2)


def encoded(picture: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return data_url(buffer.getvalue(), kind)
