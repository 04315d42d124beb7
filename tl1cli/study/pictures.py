"""Arrays as pictures that can be embedded in a page."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from tl1cli.study.cases import Case, Unit

_OVERVIEW_SIDE = 320


@dataclass(frozen=True)
class Display:
    """Shows a case's images alike, with `black` and `white` as the ends of the grey scale."""

    black: float
    white: float
    rgb: bool

    @classmethod
    def of(cls, case: Case) -> "Display":
        """The [0, 1] scale, unless the clean image leaves it or uses little of it."""
        low, high = float(np.nanmin(case.clean)), float(np.nanmax(case.clean))
        stretched = low < high and (low < -0.1 or high > 1.1 or high - low < 0.25)
        return cls(low, high, case.rgb) if stretched else cls(0, 1, case.rgb)

    def overview(self, image: Unit) -> str:
        """Small and lossy, since a report holds hundreds."""
        picture = self._picture(image)
        picture.thumbnail((_OVERVIEW_SIDE, _OVERVIEW_SIDE))
        return _encoded(picture, "jpeg", quality=85)

    def exact(self, image: Unit) -> str:
        return _encoded(self._picture(image), "png")

    def _picture(self, image: Unit) -> Image.Image:
        values = image if self.rgb else image.mean(axis=2)
        return Image.fromarray(_bytes((values - self.black) / (self.white - self.black)))


def heat_map(values: NDArray[Any]) -> str:
    """Values from 0 to 1, from black to yellow."""
    picture = Image.fromarray(_bytes(values))
    picture.putpalette(colormaps["inferno"](np.arange(256), bytes=True)[:, :3].tobytes())
    return _encoded(picture, "png")


def data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    levels: NDArray[Any] = np.rint(255 * np.nan_to_num(values).clip(0, 1))
    return levels.astype(np.uint8)


def _encoded(picture: Image.Image, kind: str, **options: Any) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, kind, **options)
    return data_url(buffer.getvalue(), kind)
