"""Leica's LIF, through liffile. Each series, and each tile of one, is an image.

The library finds a series' description and its block of samples. Planes are cut from the block by
the strides in the description, as its own frames ignore padded rows and interleaved channels.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple
from xml.etree.ElementTree import Element

import liffile
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.checks import damaged, read_exactly, size_of, truncated
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, VoxelSize
from tl1cli.formats.microscopes.scenes import (
    MICROMETRES,
    AxisIndices,
    MicroscopeScene,
    Position,
    contents_of,
)

_TILE, _WAVELENGTHS = "tile", ("emission", "excitation")
_AXES = {1: "X", 2: "Y", 3: DEPTH, 4: TIME, 5: "emission", 6: "angle", 9: "excitation", 10: _TILE}
_RED_GREEN_BLUE = ["1", "2", "3"]  # as a ChannelTag
_NANOMETRES = 1e9  # in a metre
_HEADER_BYTES = 8


class _LifAxis(NamedTuple):
    """One dimension of a LIF image. `stride` is in bytes, and `origin` and `step` in `unit`."""

    length: int
    stride: int
    origin: float = 0
    step: float = 0
    unit: str = ""

    @classmethod
    def of(cls, stated: dict[str, str]) -> "_LifAxis":
        length = int(stated["NumberOfElements"])
        step = float(stated["Length"]) / max(length - 1, 1)  # from the first centre to the last
        return cls(length, int(stated["BytesInc"]), float(stated["Origin"]), step, stated["Unit"])

    def step_in(self, unit: str) -> float:
        return abs(self.step) if self.unit == unit else 0


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    if _HEADER_BYTES + int.from_bytes(stream.read(_HEADER_BYTES)[4:], "little") > size_of(stream):
        raise truncated()
    stream.seek(0)
    file = liffile.LifFile(stream)
    scenes, lost = [], []
    for root in file.xml_element.findall("Element"):
        for name, element in _named(root, root.get("Name", ""), ""):
            memory = element.find("Memory")
            if element.find("Data/SingleMoleculeDetection") is not None:
                lost.append("the photon arrival times (FLIM)")
            elif element.find("Data/Image") is None or memory is None:
                continue
            elif memory.get("Size") == "0":
                lost.append(f"the empty series {name!r}")
            else:
                block = file.memory_blocks.get(memory.get("MemoryBlockID", ""))
                if block is None or block.offset + block.size > size_of(stream):
                    raise truncated()
                scenes.append(_scene(stream, name, element, block))
    return contents_of(scenes, max_pixels, lost)


def _named(element: Element, name: str, folder: str) -> Iterator[tuple[str, Element]]:
    """With their paths. The library's own list keeps only one of two series of the same name."""
    yield name, element
    for child in element.findall("Children/Element"):
        path = folder + child.get("Name", "")
        yield from _named(child, path, f"{path}/")


def _scene(stream: BinaryIO, name: str, element: Element, block: Any) -> MicroscopeScene:
    described = "Data/Image/ImageDescription"
    axes = {
        _AXES.get(int(each.attrib["DimID"]), f"axis {each.attrib['DimID']}"): _LifAxis.of(
            each.attrib
        )
        for each in element.findall(f"{described}/Dimensions/DimensionDescription")
    }
    axes = {label: axis for label, axis in axes.items() if axis.length != 1}
    columns = axes.pop("X", _LifAxis(1, 0))
    # A vertical section or a line scan has depth or time down its rows.
    rows = axes.pop(next((a for a in ("Y", DEPTH, TIME) if a in axes), ""), _LifAxis(1, 0))
    channels = element.findall(f"{described}/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    by_colour = sorted(channels, key=lambda channel: channel.attrib["ChannelTag"])
    is_rgb = [channel.attrib["ChannelTag"] for channel in by_colour] == _RED_GREEN_BLUE
    groups = [by_colour] if is_rgb else [[channel] for channel in channels]
    dtype = np.result_type(*map(_sample_type, channels))

    names = [""] if is_rgb else [_name_of(channel) for channel in channels]
    spectral = next((label for label in _WAVELENGTHS if label in axes and len(groups) == 1), None)
    if spectral:  # the steps of a sweep are its channels
        sweep = axes[CHANNEL] = axes.pop(spectral)
        wavelengths = (sweep.origin + sweep.step * np.arange(sweep.length)) * _NANOMETRES
        names = [f"{spectral} {wavelength:.5g} nm" for wavelength in wavelengths]
    else:
        second = channels[min(1, len(groups) - 1)]  # its offset places the axis among the others
        axes[CHANNEL] = _LifAxis(len(groups), int(second.attrib["BytesInc"]))

    def samples(channel: Element, place: AxisIndices) -> NDArray[Any]:
        along = (label for label in axes if spectral or label != CHANNEL)
        start = int(channel.attrib["BytesInc"]) + sum(place[a] * axes[a].stride for a in along)
        stored, strides = _sample_type(channel), (rows.stride, columns.stride)
        span = (rows.length - 1) * rows.stride + (columns.length - 1) * columns.stride
        if start + span + stored.itemsize > block.size:
            raise damaged(f"the series {name!r} has fewer samples than it states")
        stream.seek(block.offset + start)
        data = read_exactly(stream, span + stored.itemsize)
        return np.ndarray((rows.length, columns.length), stored, data, strides=strides)

    def plane(place: AxisIndices) -> Page:
        group = groups[0 if spectral else place[CHANNEL]]
        return Page.of_samples(np.stack([samples(each, place) for each in group], -1, dtype=dtype))

    def position(place: AxisIndices) -> Position | None:
        scan = element.find("Data/Image/Attachment[@Name='TileScanInfo']")
        return None if scan is None else _tile_position(scan, place.get(_TILE, 0))

    steps = (a.step_in("m") * MICROMETRES for a in (axes.get(DEPTH, _LifAxis(1, 0)), rows, columns))
    return MicroscopeScene(
        name=name,
        height=rows.length,
        width=columns.length,
        axes={a: axes[a].length for a in sorted(axes, key=lambda label: -axes[label].stride)},
        plane=plane,
        voxel_size=VoxelSize.checked(next(steps), next(steps), next(steps), "um"),
        interval=(axes[TIME].step_in("s") or None) if TIME in axes else None,
        channel_names=names,
        significant_bits=max(int(channel.attrib["Resolution"]) for channel in channels),
        position=position,
    )


def _tile_position(scan: Element, number: int) -> Position | None:
    """Along the picture's own axes. The stage's may be swapped and then flipped against them."""
    if number >= len(tiles := scan.findall("Tile")):
        return None
    x, y = (float(tiles[number].get(f"Pos{axis}", 0)) * MICROMETRES for axis in "XY")
    if scan.get("SwapXY") == "1":
        x, y = y, x
    return (-x if scan.get("FlipX") == "1" else x), (-y if scan.get("FlipY") == "1" else y)


def _sample_type(channel: Element) -> np.dtype[Any]:
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= int(channel.attrib["Resolution"]))
    return np.dtype(f"<{'f' if channel.attrib['DataType'] == '1' else 'u'}{size}")


def _name_of(channel: Element) -> str:
    """Its dye, or else the colour that it is shown in."""
    dye = channel.findtext("ChannelProperty[Key='DyeName']/Value")
    return dye or channel.get("NameOfMeasuredQuantity") or channel.get("LUTName", "")
