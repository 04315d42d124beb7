"""A box of an image: as it is stored, and as the floats that stages and methods work on."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tl1cli.core.admm import Convergence
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.regions import Region, everything, lengths
from tl1cli.pixels.scale import Scale

if TYPE_CHECKING:  # it needs SciPy, which loads slowly
    from tl1cli.core.operators import Operator

Mask = NDArray[np.bool_]

WHOLE = 1 << 40
"""A halo that takes in all of an axis."""
# Beyond this a float is a "no data" marker such as -3.4e38, and would overflow the solver.
LARGEST_VALUE = 1e30


def scaled(region: Region, scale: int) -> Region:
    """The region on a grid whose pages are `scale` times as high and wide."""
    return (*region[:-2], *(slice(s.start * scale, s.stop * scale) for s in region[-2:]))


def cut(array: NDArray[Any] | None, index: Any) -> NDArray[Any] | None:
    """A part of an array that may be absent."""
    return None if array is None else array[index]


def is_number(values: NDArray[Any]) -> Mask:
    """False at NaN, infinity, and no-data markers such as -3.4e38."""
    return np.asarray(np.abs(values) < np.float64(LARGEST_VALUE))


class Pixels(NamedTuple):
    """As stored, with the channels last."""

    values: NDArray[Any]
    visible: Mask | None = None
    """It has the axis of the channels only if they differ in it."""
    guide: Floats | None = None
    """The image's `Guide`, in the shape and the units of the values. NaN where it is unknown."""

    def at(self, index: Any) -> "Pixels":
        return Pixels(self.values[index], cut(self.visible, index), cut(self.guide, index))

    def rearranged(self, move: Callable[[NDArray[Any]], NDArray[Any]]) -> "Pixels":
        """With `move` applied to each of its arrays. All of them then have the channels' axis."""
        visible = None if self.visible is None else move(self.visible_samples)
        guide = None if self.guide is None else move(self.guide)
        return Pixels(move(self.values), visible, guide)

    def of_channels(self, channels: slice) -> "Pixels":
        return self.rearranged(lambda each: each[..., channels])

    @property
    def visible_samples(self) -> Mask:
        """In the shape of the values."""
        visible = np.asarray(True if self.visible is None else self.visible)
        has_channels = visible.ndim == self.values.ndim
        return np.broadcast_to(visible if has_channels else visible[..., None], self.values.shape)

    def hidden(self) -> Mask | None:
        """Where one of a pixel's channels is masked, or not a number."""
        values = self.values
        hidden = None
        if self.visible is not None:
            hidden = ~reduce(np.logical_and, np.moveaxis(self.visible_samples, -1, 0))
        if values.dtype.kind == "f":
            limit = np.float64(LARGEST_VALUE)
            if not (-limit < values.min() and values.max() < limit):
                missing = ~is_number(values).all(axis=-1)
                hidden = np.asarray(missing if hidden is None else hidden | missing)
        return hidden

    def is_blank(self) -> bool:
        """Whether all the pixels that are shown of a (Z, Y, X) box are equal."""
        for glance in (self.at(np.s_[:, ::4, ::16]), self):  # the first settles most
            hidden = glance.hidden()
            shown = glance.values if hidden is None else glance.values[~hidden]
            if shown.size and (shown != shown.reshape(-1, shown.shape[-1])[0]).any():
                return False
        return True


class Zero(NamedTuple):
    """Where the real values are zero, which photon counts and Rician noise depend on."""

    stored: float = 0.0
    direction: int = 1
    """-1 if they fall as the stored ones rise."""


STORED_ZERO = Zero()


@frozen
class Units:
    """The map from stored values to floats: the [0, 1] scale, less a typical value.

    Taking that off lets float32 keep the detail of data on a large offset.
    """

    scale: Scale
    typical: float
    dtype: np.dtype[Any]
    zero: Zero = STORED_ZERO

    @classmethod
    def of(
        cls, pixels: Pixels, data_range: float | None, dtype: DTypeLike, zero: Zero | None
    ) -> "Units":
        """Without a `zero`, the floats are the plain [0, 1] scale."""
        scale = Scale.of(pixels.values, data_range)
        if zero is None:
            return cls(scale, scale.black, np.dtype(dtype))
        sparse = pixels.at(
            tuple(np.s_[:: stride_for(length, 32)] for length in pixels.values.shape[:-1])
        )
        hidden = sparse.hidden()
        known = np.sort(sparse.values if hidden is None else sparse.values[~hidden], axis=None)
        typical = float(known[known.size // 2]) if known.size else 0.0
        return cls(scale, typical, np.dtype(dtype), zero)

    @property
    def offset(self) -> float:
        """What to add to a float for its distance from the real zero."""
        return (self.typical - self.zero.stored) / self._span

    @property
    def quantum(self) -> float:
        """One grey level; 0 if floats are stored."""
        return 0 if self.scale.dtype.kind == "f" else 1 / self.scale.span

    def to_floats(self, pixels: Pixels) -> Floats:
        """(C, ...), and NaN at hidden pixels."""
        floats: Floats = np.moveaxis(pixels.values, -1, 0).astype(self._exact, order="C")
        if (hidden := pixels.hidden()) is not None:
            floats[:, hidden] = np.nan
        floats -= self.typical
        if self._span != 1:
            floats *= 1 / self._span
        return floats.astype(self.dtype, copy=False)

    def guide_of(self, pixels: Pixels) -> Floats | None:
        """(C, ...) in the floats' steps, with nothing taken off. NaN at hidden pixels too."""
        if pixels.guide is None:
            return None
        guide: Floats = np.moveaxis(pixels.guide, -1, 0) / self._span
        if (hidden := pixels.hidden()) is not None:
            guide[:, hidden] = np.nan
        return guide

    def to_stored(self, channels: Floats) -> Floats:
        """(..., C) in stored units, not yet rounded. May overwrite `channels`."""
        values = channels.astype(self._exact, copy=False)
        if self._span != 1:
            values *= self._span
        values += self.typical
        return np.moveaxis(values, 0, -1)

    @property
    def _span(self) -> float:
        return self.zero.direction * self.scale.span

    @property
    def _exact(self) -> np.dtype[Any]:
        """Holds every stored value."""
        return np.result_type(self.scale.dtype, self.dtype)


@frozen
class Footprint:
    """What a stage or a method asks of the tiler. The tuples are for (z, y, x), or for all four
    axes of a series of volumes.
    """

    halo: tuple[int, ...] = (0, 0, 0)
    """How far a tile must read beyond what it writes."""
    alignment: tuple[int, ...] = (1, 1, 1)
    """A tile, with its halo, must start at a multiple of this."""
    size: float | None = None
    """The best size of a tile, as a multiple of the usual one for a page."""
    elongation: int = 1
    """How many times longer than a square's its rows should be."""
    in_turn: bool = False
    """Whether tiles are so costly in memory that the threads should share one at a time."""
    pages: int | None = None
    """The most in a tile, if more of them always do better."""
    cell: int | None = None
    """The side of its tiles on a page, if they must lie on a fixed grid whatever is solved."""

    def for_axes(self, count: int) -> "Footprint":
        if not (more := count - len(self.halo)):
            return self
        return replace(self, halo=(0,) * more + self.halo, alignment=(1,) * more + self.alignment)

    @classmethod
    def joint(cls, footprints: Iterable["Footprint"]) -> "Footprint":
        """The effect of a tile's edge fades with distance, so halos do not add up."""
        each = [cls(), *footprints]
        axes = max(len(one.halo) for one in each)
        each = [one.for_axes(axes) for one in each]
        return cls(
            tuple(map(max, zip(*(one.halo for one in each), strict=True))),
            tuple(math.lcm(*axis) for axis in zip(*(one.alignment for one in each), strict=True)),
            min((one.size for one in each if one.size), default=None),
            max(one.elongation for one in each),
            any(one.in_turn for one in each),
            max(one.pages or 0 for one in each) or None,
            max(one.cell or 0 for one in each) or None,
        )


@dataclass
class Log:
    """What the stages and the method report on a tile. Threads may append to it."""

    keeps_history: bool = False
    solves: list[tuple[int, Convergence]] = field(default_factory=list)
    """Each with the index of its plane."""
    impulses: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@frozen
class Block:
    """A box of a page or of a volume, in the channels that are solved together."""

    channels: Floats
    """(C, Y, X), (C, Z, Y, X), or for a series of volumes (C, T, Z, Y, X).
    Hidden pixels are NaN until a stage fills them."""
    units: Units
    origin: tuple[int, ...]
    """The place of its first pixel in the image, as (t, z, y, x)."""
    core: Region
    """The part whose result is wanted; the rest is halo."""
    weights: Floats | None = None
    """Of each pixel in the data term: 0 where it is unknown, and less where it is noisier."""
    operator: "Operator | None" = None
    """From the wanted picture to these data. None is the identity."""
    log: Log = field(default_factory=Log)
    guide: Floats | None = None
    """In the shape of the channels. A second exposure, until a stage takes its difference."""

    @property
    def offset(self) -> float:
        return self.units.offset

    @property
    def shape(self) -> tuple[int, ...]:
        return self.channels.shape[1:]

    @property
    def spread(self) -> float:
        """From the lowest known value to the highest."""
        low, high = (float(each.reduce(self.channels, axis=None)) for each in (np.fmin, np.fmax))
        return high - low if high > low else 0.0

    def pages(self) -> list[Region]:
        """The index of each page of the core, as in `channels[:, *page]`."""
        if len(self.shape) == 2:
            return [()]
        spans = ([slice(z, z + 1) for z in range(s.start, s.stop)] for s in self.core[:-2])
        return list(product(*spans))

    def cut(self, region: Region, core: Region | None = None) -> "Block":
        """A view of a part. `core` is counted from that part's corner."""
        corner = np.pad([span.start for span in region], (len(self.origin) - len(region), 0))
        return replace(
            self,
            channels=self.channels[:, *region],
            origin=tuple((corner + self.origin).tolist()),
            core=core or everything(lengths(region)),
            weights=cut(self.weights, region),
            guide=cut(self.guide, np.s_[:, *region]),
        )

    def plane(self, index: int) -> "Block":
        one = slice(index, index + 1)
        return replace(self, channels=self.channels[one], guide=cut(self.guide, one))
