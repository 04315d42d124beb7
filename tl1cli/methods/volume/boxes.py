"""The few boxes of a volume that its recipe is chosen on."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.methods.picture import Picture
from tl1cli.pixels.planes import Region
from tl1cli.pixels.sample import Sample, spread_out

_BOX = (12, 256, 256)
_COUNT = 8
_NOISE_PIXELS = 400_000
_ATTEMPTS = 4  # for each box, to pass over blank ones


class Voxels(Protocol):
    """(Z, Y, X) or (Z, Y, X, C), read on demand. Hidden voxels come in a masked array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, region: Any, /) -> NDArray[Any]: ...


def masked(picture: Picture) -> NDArray[Any]:
    """As one array, without a copy."""
    if picture.visible is None:
        return picture.pixels
    hidden = np.broadcast_to(~picture.visible[..., None], picture.pixels.shape)
    return np.ma.array(picture.pixels, mask=hidden)


def read_boxes(volumes: Sequence[Voxels], rgb: bool | None) -> Picture:
    """Spread over volumes of one shape, with pixels of shape (pages, boxes, h, w, C)."""
    places = list(product(volumes, _regions(volumes[0].shape)))
    order = [index for (index,) in spread_out(np.ones(len(places), bool), _COUNT * _ATTEMPTS)]
    turns = (
        np.roll(run, -(len(run) // 2)) for run in np.array_split(order, min(_COUNT, len(order)))
    )
    boxes = []
    for turn in turns:
        for volume, region in (places[index] for index in turn):
            box = Picture.of(volume[region], -1 if len(volume.shape) > 3 else None, rgb, axes=3)
            if not _is_blank(box):
                break
        boxes.append(box)
    boxes = [box for box in boxes if not _is_blank(box)] or boxes[:1]
    visible = None
    if any(box.visible is not None for box in boxes):
        everywhere = np.ones(boxes[0].pixels.shape[:-1], bool)
        visible = np.stack([everywhere if b.visible is None else b.visible for b in boxes], axis=1)
    return Picture(np.stack([box.pixels for box in boxes], axis=1), visible, boxes[0].is_rgb)


def some_pages(boxes: Sample) -> Sample:
    """Enough of the boxes' pages to measure the noise on."""
    count, depth, *_, height, width = boxes.channels.shape
    stride = min(math.ceil(boxes.channels[0].size / _NOISE_PIXELS), depth)
    pages = boxes.channels[:, stride // 2 :: stride]
    return Sample(pages.reshape(count, -1, height, width), boxes.offset)


def _regions(shape: tuple[int, ...]) -> Iterator[Region]:
    """Boxes of one size that cover the volume, overlapping where they must."""

    def spans(length: int, side: int) -> list[slice]:
        starts = np.linspace(0, max(length - side, 0), math.ceil(length / side)).astype(int)
        return [slice(start, min(start + side, length)) for start in starts.tolist()]

    return product(*map(spans, shape, _BOX))


def _is_blank(box: Picture) -> bool:
    shown = box.pixels if box.visible is None else box.pixels[box.visible]
    return not shown.size or not np.fmax.reduce(shown, None) > np.fmin.reduce(shown, None)
