"""Zeiss's CZI, through pylibCZIrw. Each scene is an image, with its tiles laid side by side."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import czifile
import numpy as np
from pylibCZIrw.czi import CziReader, open_czi

from tl1cli.formats.common.checks import truncated
from tl1cli.formats.common.contents import Contents, on_disk
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, VoxelSize, even_step
from tl1cli.formats.embedded.ome import number
from tl1cli.formats.microscopes.scenes import (
    MICROMETRES,
    NEVER_RECORDED,
    AxisIndices,
    MicroscopeScene,
    Position,
    contents_of,
)

_AXES = {"B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
_AXES |= {axis: axis for axis in (TIME, CHANNEL, DEPTH)}
_IMAGE = "Metadata/Information/Image"
_DAYS_TO_2000 = 36526  # from the day on which Windows starts its dates


class _Tile(NamedTuple):
    place: AxisIndices  # by the format's own letters; they need not start at zero
    left: int
    top: int
    right: int
    bottom: int


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    with ExitStack() as stack, _noticing_the_end():
        file = stack.enter_context(open_czi(str(path := on_disk(stream, stack))))
        xml = ElementTree.fromstring(file.raw_metadata or "<ImageDocument/>")
        groups: dict[tuple[int | None, str], list[_Tile]] = defaultdict(list)
        lost, warnings = set(), list[str]()

        def note(_: int, block: Any) -> bool:
            place, box, stored = block.coordinate.to_dict(), block.logicalRect, block.physicalSize
            if (stored.w, stored.h) == (box.w, box.h):
                scene, tile = place.pop("S", None), (box.x, box.y, box.x + box.w, box.y + box.h)
                groups[scene, block.pixelType.name].append(_Tile(place, *tile))
            else:
                lost.add("images at other resolutions")
            return True

        file.enumerate_subblocks(note)
        if any(len({tile[1:] for tile in tiles}) > 1 for tiles in groups.values()):
            lost.add("the separate tiles, of which the top one is taken where they overlap")
        keys = sorted(groups, key=lambda key: (key[0] or 0, groups[key][0].place.get(CHANNEL, 0)))
        times = {tile.place.get(TIME, 0) for tiles in groups.values() for tile in tiles}
        interval = _interval(path, xml, times) if len(times) > 1 else None
        scenes = [_scene(file, xml, *key, groups[key], interval, warnings) for key in keys]
        contents = contents_of(scenes, max_pixels, sorted(lost), warnings)
        return replace(contents, close=stack.pop_all().close)


def _scene(
    file: Any,
    xml: ElementTree.Element,
    index: int | None,
    pixel_type: str,
    tiles: Sequence[_Tile],
    interval: float | None,
    warnings: list[str],
) -> MicroscopeScene:
    """The channels of a scene that have one pixel type."""
    if pixel_type not in CziReader.PIXEL_TYPES:
        raise NoReader(f"CZI pixels of the type {pixel_type} are not supported")
    indices: dict[str, Sequence[int]] = {
        axis: sorted({tile.place.get(axis, 0) for tile in tiles}) for axis in _AXES
    }
    indices[TIME] = times = _evenly_spaced(indices[TIME])
    indices[DEPTH] = depths = _evenly_spaced(indices[DEPTH])
    left, top = min(tile.left for tile in tiles), min(tile.top for tile in tiles)
    width = max(tile.right for tile in tiles) - left
    height = max(tile.bottom for tile in tiles) - top
    by_plane = defaultdict(list)
    for tile in tiles:
        by_plane[tuple(tile.place.get(axis, 0) for axis in _AXES)].append(tile)

    def plane(place: AxisIndices) -> Page:
        own = {axis: indices[axis][place[name]] for axis, name in _AXES.items()}
        with _noticing_the_end():
            samples = file.read((left, top, width, height), own, index, pixel_type=pixel_type)
        covered = np.zeros((height, width), bool)
        for tile in by_plane[tuple(own.values())]:
            covered[tile.top - top : tile.bottom - top, tile.left - left : tile.right - left] = True
        if not covered.any():
            warnings.append(NEVER_RECORDED)
        mask = None if covered.all() else covered
        return Page.of_samples(samples[..., ::-1].copy(), mask=mask)  # stored as BGR

    def stated(path: str) -> float | None:
        return number(xml.findtext(path))

    z, y, x = (
        (stated(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") or 0) * MICROMETRES
        for axis in "ZYX"
    )
    channels = dict(enumerate(xml.findall(f"{_IMAGE}/Dimensions/Channels/Channel")))
    described = [channels.get(channel, ElementTree.Element("")) for channel in indices[CHANNEL]]
    bits = stated(f"{_IMAGE}/ComponentBitCount")
    bits = max(number(each.findtext("ComponentBitCount")) or bits or 0 for each in described)
    scene = xml.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{index or 0}']")
    name = "" if scene is None else scene.get("Name", "")
    return MicroscopeScene(
        name=name or ("" if index is None else f"scene {index + 1}"),
        height=height,
        width=width,
        axes={name: len(indices[axis]) for axis, name in _AXES.items()},
        plane=plane,
        voxel_size=VoxelSize.checked(z * depths.step, y, x, "um"),
        interval=interval and interval * times.step,
        channel_names=[each.get("Name") or each.findtext("Fluor") or "" for each in described],
        significant_bits=int(bits) or None,
        position=lambda _: None if scene is None else _centre(scene),
    )


def _evenly_spaced(indices: Sequence[int]) -> range:
    """The shortest range with all of these sorted indices, so that gaps keep their width."""
    step = math.gcd(*(index - indices[0] for index in indices)) or 1
    return range(indices[0], indices[-1] + 1, step)


def _centre(scene: ElementTree.Element) -> Position | None:
    x, _, y = scene.findtext("CenterPosition", "").partition(",")
    try:
        return float(x), float(y)
    except ValueError:
        return None


def _interval(path: Path, xml: ElementTree.Element, times: set[int]) -> float | None:
    """Between two indices: as it was measured, or else as it was asked for."""
    stamps = {time: stamp for time, stamp in enumerate(_time_stamps(path)) if time in times}
    if len(set(stamps.values())) > 1:
        return even_step(stamps)
    return number(xml.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment"))


def _time_stamps(path: Path) -> list[float]:
    """In seconds, for each index. They are in an attachment, which czifile can reach."""
    with suppress(Exception), czifile.CziFile(path) as file:  # a damaged one costs no pixel
        attachments = (a for a in file.attachments() if a.attachment_entry.name == "TimeStamps")
        stamps = np.asarray(next(attachments).data())
        are_dates = stamps[0] > _DAYS_TO_2000 and np.ptp(stamps) < 1  # in days, not seconds
        return [] if are_dates else list(map(float, stamps))
    return []


@contextmanager
def _noticing_the_end() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "Not enough data" in str(error):
            raise truncated() from error
        raise
