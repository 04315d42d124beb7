"""How the pages of a file form arrays of more than two dimensions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

from tl1cli.frozen import frozen

TIME, DEPTH, CHANNEL, UNKNOWN = "T", "Z", "C", "Q"  # the letters that tifffile uses

LengthUnit = Literal["m", "cm", "mm", "um", "nm", "angstrom"]
METRES: dict[LengthUnit, float] = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "nm": 1e-9,
    "angstrom": 1e-10,
}
# How far a time stamp may lie from where an even step puts it.
_JITTER = 0.2  # of a step; a dropped frame moves some stamp by a third of one, or more
_DRIFT = 0.002  # of the whole duration, since jitter adds up in a long run


class VoxelSize(NamedTuple):
    """The steps between slices, rows and columns. Without a unit, only their ratios are known."""

    z: float | None
    y: float
    x: float
    unit: LengthUnit | None = None

    @classmethod
    def checked(
        cls, z: float | None, y: float | None, x: float | None, unit: LengthUnit | None = None
    ) -> "VoxelSize | None":
        """From a header's numbers. Zero, NaN, and all ones without a unit mean "not known"."""
        z, y, x = (float(s) if s is not None and 0 < s < math.inf else None for s in (z, y, x))
        is_placeholder = unit is None and {z, y, x} <= {1, None}
        return cls(z, y, x, unit) if y and x and not is_placeholder else None

    def in_unit(self, unit: LengthUnit) -> "VoxelSize":
        """Converted to `unit`, if its own is known."""
        if self.unit is None:
            return self
        factor = METRES[self.unit] / METRES[unit]
        return VoxelSize(self.z and self.z * factor, self.y * factor, self.x * factor, unit)


def even_step(stamps: Mapping[int, float]) -> float | None:
    """The mean step between time points, from the stamps of some; None if they are uneven."""
    if len(stamps) < 2:
        return None
    first, last = min(stamps), max(stamps)
    duration = stamps[last] - stamps[first]
    step = duration / (last - first)
    tolerance = max(_JITTER * step, _DRIFT * duration)
    strays = (stamp - stamps[first] - (point - first) * step for point, stamp in stamps.items())
    return step if step > 0 and all(abs(stray) <= tolerance for stray in strays) else None


@frozen
class Series:
    """Pages that form one array. `axes` and `shape` leave out the axes of a page itself.

    Every page of a file is in exactly one series. Only the pages of a series without any known
    axis may differ in size or type.
    """

    pages: Sequence[int]  # their indices in the file, with the last axis running fastest
    axes: str  # a letter for each axis, as in "TZC"; only UNKNOWN may repeat
    shape: tuple[int, ...]
    voxel_size: VoxelSize | None = None
    interval: float | None = None  # seconds between time points
    is_volume: bool = False  # whether it is denoised in three dimensions without being asked
    # The axes along which pages are separate items, which must never be linked as a volume:
    # particles and tilts (UNKNOWN), or diffusion directions and echoes (TIME).
    separate: str = ""
    channel_names: tuple[str, ...] = ()
    # What a microscope's own file says besides, for OME metadata. Each of its series has a name.
    name: str = ""
    position: tuple[float, float] | None = None  # the stage's x and y, in micrometres

    def __post_init__(self) -> None:
        if len(self.axes) != len(self.shape) or math.prod(self.shape) != len(self.pages):
            raise ValueError(f"{len(self.pages)} pages do not fill {self.axes} {self.shape}")

    @classmethod
    def plain(cls, page_count: int) -> "Series":
        """All the pages of a file that says nothing about them."""
        return cls(range(page_count), UNKNOWN, (page_count,))

    def as_separate_items(self) -> "Series":
        """For particles or tilts, whatever the header called them. A stack of volumes stays one."""
        if sum(length > 1 for length in self.shape) > 1:
            return self
        size = self.voxel_size and self.voxel_size._replace(z=None)
        return Series(self.pages, UNKNOWN, (len(self.pages),), size, separate=UNKNOWN)

    def with_channel_names(self, names: Sequence[str]) -> "Series":
        """With these names, if there is one for each channel and any says something."""
        are_usable = any(names) and len(names) == self.length(CHANNEL)
        return replace(self, channel_names=tuple(names)) if are_usable else self

    def length(self, axis: str) -> int:
        return math.prod(n for name, n in zip(self.axes, self.shape, strict=True) if name == axis)

    @property
    def stack_axis(self) -> str | None:
        """The axis along which neighbouring pages show nearly the same, if there is one."""
        axes = (axis for axis in (DEPTH, TIME, UNKNOWN) if axis not in self.separate)
        return next((axis for axis in axes if self.length(axis) > 1), None)

    def stacks(self) -> list[list[int]]:
        """The runs of pages along `stack_axis`: one for each channel, time point and so on."""
        along = [i for i, n in enumerate(self.shape) if self.axes[i] == self.stack_axis and n > 1]
        return self._runs(along[-1:])

    def channels(self) -> list[list[int]]:
        """The pages of each channel."""
        return self._runs([i for i, name in enumerate(self.axes) if name != CHANNEL])

    def _runs(self, along: list[int]) -> list[list[int]]:
        """The pages that differ only on the axes `along`, for each place on the other axes."""

        def offsets(axes: list[int]) -> list[int]:
            strides = [math.prod(self.shape[i + 1 :]) for i in axes]
            steps = [range(0, self.shape[i] * s, s) for i, s in zip(axes, strides, strict=True)]
            return [sum(place) for place in product(*steps)]

        within = offsets(along)
        starts = offsets([i for i in range(len(self.shape)) if i not in along])
        return [[self.pages[start + offset] for offset in within] for start in starts]
