"""From a microscope's scenes, with any axes, to OME's images of time, channel and depth."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

from tl1cli.formats.common.checks import check_page_count, check_size
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, Series, VoxelSize
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.frozen import frozen

AxisIndices = Mapping[str, int]  # an index on each axis
Position = tuple[float, float]  # the stage's x and y, in micrometres
MICROMETRES = 1e6  # in a metre
NEVER_RECORDED = "some planes were never recorded, and are left black"
_SETTINGS = "the microscope's settings, time stamps and annotations"


@frozen(kw_only=True)
class MicroscopeScene:
    """The planes of one size and type that a microscope recorded as one image."""

    name: str
    height: int
    width: int
    axes: Mapping[str, int]
    """Lengths, slowest first. Any axis but T, C and Z, such as "tile", counts separate images."""
    plane: Callable[[AxisIndices], Page]
    voxel_size: VoxelSize | None = None
    interval: float | None = None
    channel_names: Sequence[str] = ()
    significant_bits: int | None = None
    position: Callable[[AxisIndices], Position | None] = lambda _: None


def contents_of(
    scenes: Sequence[MicroscopeScene],
    max_pixels: int,
    lost: Iterable[str] = (),
    warnings: Sequence[str] = (),
) -> Contents:
    """`lost` names what the file holds beside its planes and settings."""
    if any(scene.axes.get(TIME, 1) > 1 and not scene.interval for scene in scenes):
        lost = [*lost, "the time step, which is uneven or not stated"]
    metadata = Metadata(left_behind=(_SETTINGS, *lost))
    loaders: list[PageLoader] = []
    every: list[Series] = []

    def load(scene: MicroscopeScene, place: AxisIndices) -> Page:
        page = scene.plane(place)
        return replace(page, metadata=metadata, significant_bits=scene.significant_bits)

    for scene in scenes:
        check_size(scene.width, scene.height, max_pixels)
        check_page_count(len(loaders) + math.prod(scene.axes.values()))
        inner = {axis: n for axis, n in scene.axes.items() if axis in (TIME, CHANNEL, DEPTH)}
        outer = {axis: n for axis, n in scene.axes.items() if axis not in inner}
        inner.setdefault(CHANNEL, 1)
        for image in _places(outer):
            first = len(loaders)
            loaders += [partial(load, scene, image | place) for place in _places(inner)]
            numbers = [f"{axis} {index + 1}" for axis, index in image.items() if outer[axis] > 1]
            series = Series(
                range(first, len(loaders)),
                "".join(inner),
                tuple(inner.values()),
                scene.voxel_size,
                scene.interval if inner.get(TIME, 1) > 1 else None,
                name=", ".join(filter(None, [scene.name, *numbers])) or f"image {len(every) + 1}",
                channel_names=tuple(scene.channel_names),
                position=scene.position(image),
            )
            every.append(series)
    if not loaders:
        raise NoReader("it holds no image of a kind that can be read")
    return Contents(loaders, every, warnings)


def _places(axes: Mapping[str, int]) -> Iterator[dict[str, int]]:
    return (dict(zip(axes, place, strict=True)) for place in product(*map(range, axes.values())))
