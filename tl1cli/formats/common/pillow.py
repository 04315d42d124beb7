"""Pixels through imageio's Pillow plugin, for the formats that it gets right."""

from typing import Any

import imageio.v3 as iio
from numpy.typing import NDArray

from tl1cli.formats.common.checks import lift_pillows_limit


def decode(data: bytes, *, alpha: bool) -> NDArray[Any]:
    """The first frame as RGB or RGBA. Given a name instead of bytes, imageio might open a URL."""
    lift_pillows_limit()
    return iio.imread(data, plugin="pillow", index=0, mode="RGBA" if alpha else "RGB")


def encode(samples: NDArray[Any], suffix: str, **options: Any) -> bytes:
    data: bytes = iio.imwrite(
        "<bytes>", samples, plugin="pillow", extension=suffix, is_batch=False, **options
    )
    return data
