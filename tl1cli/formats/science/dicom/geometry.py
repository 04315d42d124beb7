"""Where frames lie, and which of them form a volume, in one file or across many."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import groupby, pairwise, zip_longest
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import numpy as np
import pydicom

from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, UNKNOWN, Series, VoxelSize
from tl1cli.frozen import frozen

_Item = TypeVar("_Item")
SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
# Frames that differ in one of these show different things, even within one series.
_KIND = (
    *("SeriesInstanceUID", "Rows", "Columns", "BitsAllocated", "BitsStored"),
    *("PixelRepresentation", "PhotometricInterpretation", "ImageType", "FrameType", "StackID"),
)
# Frames that differ in one of these show the same place in another light, or from another side.
_CONTRAST = (
    *(
        "EchoNumbers",
        "EchoTime",
        "EffectiveEchoTime",
        "InversionTime",
        "InversionTimes",
        "FlipAngle",
    ),
    *("DiffusionBValue", "DiffusionGradientOrientation", "SequenceName"),
    *("PositionerPrimaryAngle", "PositionerSecondaryAngle"),
)
# The same for diffusion in the makers' own attributes: the b-value, then the direction.
_PRIVATE_CONTRAST = {
    "SIEMENS": (0x0019100C, 0x0019100E),
    "GE": (0x00431039, 0x001910BB, 0x001910BC, 0x001910BD),
    "PHILIPS": (0x20011003, 0x200510B0, 0x200510B1, 0x200510B2),
    "UIH": (0x00651009, 0x00651037),
}
# Nuclear medicine numbers each frame along these. Its UNKNOWN axes hold separate views.
_VECTOR_AXES = {
    "EnergyWindowVector": CHANNEL,
    **dict.fromkeys(("DetectorVector", "PhaseVector", "RotationVector"), UNKNOWN),
    **dict.fromkeys(("RRIntervalVector", "AngularViewVector"), UNKNOWN),
    **dict.fromkeys(("TimeSlotVector", "TimeSliceVector"), TIME),
    "SliceVector": DEPTH,
}


class FrameAttributes:
    """The DICOM attributes of one frame: its own, else those that all share, else the file's."""

    def __init__(self, dataset: Any, index: int = 0) -> None:
        own = (dataset.get("PerFrameFunctionalGroupsSequence") or [])[index : index + 1]
        groups = [*own, *(dataset.get("SharedFunctionalGroupsSequence") or [])]
        macros = (element.value for group in groups for element in group if element.VR == "SQ")
        self._places = [*(items[0] for items in macros if items), dataset]
        self._places += (self.get("DiffusionGradientDirectionSequence") or [])[:1]
        self._dataset = dataset

    def get(self, keyword: str) -> Any:
        values = (place.get(keyword) for place in self._places)
        return next((value for value in values if value is not None and value != ""), None)

    def numbers(self, keyword: str, count: int) -> tuple[float, ...] | None:
        """The value, if it is `count` finite numbers."""
        try:
            values = np.array(self.get(keyword), float).reshape(count)
        except (TypeError, ValueError):
            return None
        return tuple(values.tolist()) if np.isfinite(values).all() else None

    def number(self, keyword: str) -> float | None:
        return (self.numbers(keyword, 1) or (None,))[0]

    @property
    def rescale(self) -> tuple[float, float]:
        slope = self.number("RescaleSlope") or self.number("DoseGridScaling") or 1.0
        intercept = self.number("RescaleIntercept") or 0.0
        if (slope, intercept) == (1, 0) and (mapped := self.number("RealWorldValueSlope")):
            return mapped, self.number("RealWorldValueIntercept") or 0.0
        return slope, intercept

    @property
    def contrast(self) -> Hashable:
        values = list(map(self.get, _CONTRAST))
        for maker, tags in _PRIVATE_CONTRAST.items():
            # The first element of a private group names its owner.
            owner = self._dataset.get(tags[0] & 0xFFFF0000 | 0x10)
            names = (self.get("Manufacturer"), owner and owner.value)
            if any(str(name).upper().startswith(maker) for name in names):
                values += [self._dataset[tag].value for tag in tags if tag in self._dataset]
        return tuple(map(_rounded, values))

    def voxel_size(self, z: float | None = None) -> VoxelSize | None:
        spacings = (self.numbers(keyword, 2) for keyword in SPACINGS)
        y, x = next(filter(None, spacings), (None, None))
        z = z or self.number("SpacingBetweenSlices") or self.number("SliceThickness")
        return VoxelSize.checked(z and abs(z), y, x, "mm")


def _rounded(value: Any) -> Hashable:
    """Scanners write the same number with different last digits."""
    try:
        return value if value is None else tuple(np.array(value, float).round(3).flat)
    except (TypeError, ValueError):
        return str(value)


@frozen
class _Slice:
    index: int
    kind: Hashable
    contrast: Hashable
    height: float | None  # mm along the slice's normal
    turn: tuple[float, ...]  # orders the slices at one height
    rescale: tuple[float, float]
    size: VoxelSize | None

    @classmethod
    def of(cls, index: int, frame: FrameAttributes) -> "_Slice":
        position = frame.numbers("ImagePositionPatient", 3)
        orientation = frame.numbers("ImageOrientationPatient", 6) or ()
        height = None
        if position and orientation:
            height = float(np.cross(orientation[:3], orientation[3:]) @ position)
        size = frame.voxel_size()
        shape = _rounded((*orientation, *(size[1:3] if size else ())))
        kind = (*(str(frame.get(keyword)) for keyword in _KIND), shape, height is None)
        orders = ("TemporalPositionIndex", "TemporalPositionIdentifier", "InstanceNumber")
        turn = tuple(frame.number(keyword) or 0 for keyword in orders)
        return cls(index, kind, frame.contrast, height, turn, frame.rescale, size)


def frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def series_of_frames(dataset: Any) -> list[Series]:
    count, first = frame_count(dataset), FrameAttributes(dataset)
    milliseconds = first.number("FrameTime")
    if count > 1 and (numbered := _by_vectors(first, count)):
        return [numbered]
    if first.get("PositionerMotion") == "DYNAMIC" or "TotalPixelMatrixColumns" in dataset:
        # The projections of a rotating X-ray tube, or the tiles of a slide.
        return [Series(range(count), UNKNOWN, (count,), first.voxel_size(), separate=UNKNOWN)]
    if count > 1 and not milliseconds and "PerFrameFunctionalGroupsSequence" in dataset:
        return list(
            _arranged([_Slice.of(index, FrameAttributes(dataset, index)) for index in range(count)])
        )
    offsets = first.numbers("GridFrameOffsetVector", count) if count > 1 else None
    is_stack = offsets or first.number("SpacingBetweenSlices")
    axis = TIME if milliseconds or "FrameTimeVector" in dataset else DEPTH if is_stack else UNKNOWN
    size = first.voxel_size(offsets[1] - offsets[0] if offsets else None)
    return [Series(range(count), axis, (count,), size, milliseconds and milliseconds / 1000)]


def series_of_files(paths: Sequence[Path]) -> list[Series]:
    """The series that single-frame files form; their pages count `paths`. Others stay alone."""
    slices, alone = [], []
    for index, path in enumerate(paths):
        try:
            dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            if frame_count(dataset) == 1 and dataset.get("SeriesInstanceUID"):
                slices.append(_Slice.of(index, FrameAttributes(dataset)))
                continue
        except Exception:  # reading it for its pixels reports the cause
            pass
        alone.append(Series([index], "", ()))
    return [*_arranged(slices), *alone]


def _by_vectors(frame: FrameAttributes, count: int) -> Series | None:
    vectors = {key: frame.numbers(key, count) for key in _VECTOR_AXES}
    varied = {key: values for key, values in vectors.items() if values and len(set(values)) > 1}
    if not varied:
        return None
    axes = "".join(_VECTOR_AXES[key] for key in varied)
    shape = tuple(len(set(values)) for values in varied.values())
    if math.prod(shape) != count or axes.count(TIME) > 1:
        axes, shape = UNKNOWN, (count,)
    pages = np.lexsort(list(varied.values())[::-1]).tolist()
    return Series(
        pages, axes, shape, frame.voxel_size(), separate=UNKNOWN if UNKNOWN in axes else ""
    )


def _arranged(slices: list[_Slice]) -> Iterator[Series]:
    """Volumes of one kind that lie in the same place follow each other along TIME."""
    for members in _grouped(sorted(slices, key=lambda piece: piece.turn), lambda piece: piece.kind):
        # Positions that agree to a hundredth of a pixel are the same.
        digits = 2 - math.floor(math.log10(members[0].size.x if members[0].size else 1))

        def height(piece: _Slice, digits: int = digits) -> float:
            return round(piece.height or 0, digits)

        volumes = []
        for alike in _grouped(members, lambda piece: piece.contrast):
            columns = _grouped(sorted(alike, key=height), height)
            # A height that is met again belongs to the next volume.
            volumes += [list(filter(None, volume)) for volume in zip_longest(*columns)]
        volumes.sort(key=lambda volume: min((piece.turn, piece.index) for piece in volume))
        for together in _grouped(volumes, lambda volume: tuple(map(height, volume))):
            yield from _joined(together, digits)


def _joined(volumes: list[list[_Slice]], digits: int) -> Iterator[Series]:
    pieces, first = [piece for volume in volumes for piece in volume], volumes[0][0]
    axis = UNKNOWN if first.height is None else TIME
    separate = axis if len({piece.contrast for piece in pieces}) > 1 else ""
    if len(volumes[0]) == 1:
        yield from _runs(pieces, axis, first.size, separate)
        return
    gap = median((b.height or 0) - (a.height or 0) for a, b in pairwise(volumes[0]))
    size = first.size and first.size._replace(z=round(gap, digits + 4))
    if len(volumes) > 1 and len({piece.rescale for piece in pieces}) == 1:
        pages, shape = [piece.index for piece in pieces], (len(volumes), len(volumes[0]))
        yield Series(pages, TIME + DEPTH, shape, size, separate=separate)
    else:
        for volume in volumes:
            yield from _runs(volume, DEPTH, size)


def _runs(
    slices: list[_Slice], axis: str, size: VoxelSize | None, separate: str = ""
) -> Iterator[Series]:
    """Stored values can be compared only while the rescale stays the same."""
    for _, run in groupby(slices, key=lambda piece: piece.rescale):
        pages = [piece.index for piece in run]
        yield Series(pages, axis, (len(pages),), size, separate=separate)


def _grouped(items: list[_Item], key: Callable[[_Item], Hashable]) -> list[list[_Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def decimals(values: Any) -> list[str]:
    """Numbers in the 16 characters that DICOM allows them."""
    return [pydicom.valuerep.format_number_as_ds(float(value)) for value in values]
