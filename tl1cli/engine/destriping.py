"""An image without its stripes. They go before anything is measured, as if it was stored so."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.engine import tiler
from tl1cli.engine.image import Image
from tl1cli.frozen import frozen
from tl1cli.pixels.block import WHOLE, Footprint, Pixels, Units
from tl1cli.pixels.columns import runs
from tl1cli.pixels.regions import Region, lengths, within
from tl1cli.pixels.scale import Scale
from tl1cli.stages.stripe_glance import Direction

if TYPE_CHECKING:
    from tl1cli.stages.stripes import Stripes

_HELD_BYTES = 128 << 20
_AXES = {"vertical": "x", "horizontal": "y"}
_MOST_LISTED = 8  # lines, so that a warning stays short


@frozen
class StripedPage:
    """One page, as stages/stripes.py reads it."""

    image: Image

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.extent[1], self.image.extent[2]

    def read(self, box: tuple[slice, slice]) -> Floats:
        pixels = self.image.read((slice(0, 1), *box)).at(0)
        return _units(self.image, pixels).to_floats(pixels)


@dataclass
class Destriper:
    """Cuts each page into the same cells whatever is read, so the result is that of any reader."""

    stripes: "Stripes | None"
    """None if none were found."""
    shape: tuple[int, ...]
    """(Y, X, C) of the pages that it is for."""
    full_scale: float | None
    """Of the units in which the stripes were measured."""
    _held: OrderedDict[Any, NDArray[Any]] = field(default_factory=OrderedDict, init=False)
    _turn: Any = field(default_factory=Lock, init=False)

    @classmethod
    def fit(cls, image: Image, direction: Direction) -> "Destriper":
        from tl1cli.stages import stripes

        stacks = map(image.stack, range(image.shape[0]))
        pages = [StripedPage(stack.page(z)) for stack in stacks for z in range(image.shape[1])]
        return cls(stripes.fit(pages, direction), image.shape[2:], image.full_scale)

    def __reduce__(self) -> tuple[Any, ...]:
        return Destriper, (self.stripes, self.shape, self.full_scale)

    def __str__(self) -> str:
        return "; ".join(map(str, self.stripes.families)) if self.stripes else "none found"

    def warnings(self, period: int) -> Iterator[str]:
        """Where the strong lines lie that might be the scene's or the sensor's, and their fate.

        `period` is that of the mosaic whose planes they were found in, or else 1.
        """
        for family in self.stripes.families if self.stripes else ():
            way = family.direction
            if removed := {*family.dead, *family.doubtful}.difference(family.kept):
                where = _named(removed, way, period)
                yield f"has strong lines at {where}, which are removed as faults of the sensor"
            if kept := set(family.doubtful).intersection(family.kept):
                where = _named(kept, way, period)
                advice = f"--destripe {way} removes them"
                yield f"has strong lines at {where}, which are left in; {advice}"

    @property
    def footprint(self) -> Footprint:
        halo = self.stripes.halo if self.stripes else (0, 0)
        return Footprint((0, *(WHOLE if side is None else side for side in halo)), size=4)

    def of(self, image: Image) -> Image:
        if not self.stripes:
            return image
        cells = tiler.split((1, *self.shape[:2]), self.footprint)

        def source(t: int, box: Region) -> Pixels:
            given = image.source(t, box)
            values = np.empty_like(given.values)
            for z, cell in product(range(box[0].start, box[0].stop), cells):
                core = (slice(z, z + 1), *cell.core[1:])
                common = tuple(
                    slice(max(a.start, b.start), min(a.stop, b.stop))
                    for a, b in zip(core, box, strict=True)
                )
                if min(lengths(common)) > 0:
                    cleaned = self._cell(image, t, z, cell)
                    values[within(box, common)] = cleaned[within(core, common)]
            if image.guide == "second exposure":  # it has the sensor's stripes too
                removed = np.subtract(given.values, values, dtype=float)
                return Pixels(values, given.visible, given.guide - removed)
            return given._replace(values=values)

        return replace(image, source=source)

    def _cell(self, image: Image, t: int, z: int, cell: tiler.Tile) -> NDArray[Any]:
        """The sampler, the tiles and the doubts all read a page, so the latest cells are kept."""
        assert self.stripes
        key = (t, z, *(span.start for span in cell.core))
        if (held := self._held.get(key)) is not None:
            return held
        pixels = image.source(t, (slice(z, z + 1), *cell.padded[1:])).at(0)
        units = _units(replace(image, full_scale=self.full_scale), pixels)
        corner = (cell.padded[1].start, cell.padded[2].start)
        cleaned = units.to_stored(self.stripes.remove(floats := units.to_floats(pixels), corner))
        is_known = np.isfinite(cleaned)
        stored = units.scale.quantise(np.where(is_known, cleaned, 0))
        is_known &= ~np.isnan(np.moveaxis(floats, 0, -1))
        result = np.where(is_known, stored, pixels.values)[None][within(cell.padded, cell.core)]
        with self._turn:
            self._held[key] = result
            while len(self._held) > math.ceil(_HELD_BYTES / result.nbytes):
                self._held.popitem(last=False)
        return np.asarray(result)


def _named(places: set[int], direction: Direction, period: int) -> str:
    """Columns or rows for people, such as "x = 40-41, 130"."""
    places = {period * place + site for place in places for site in range(period)}
    lines = runs(sorted(places))
    names = [f"{line[0]}-{line[-1]}" if len(line) > 1 else str(line[0]) for line in lines]
    named = f"{_AXES[direction]} = {', '.join(names[:_MOST_LISTED])}"
    if len(names) > _MOST_LISTED:
        return f"{named} and {len(names) - _MOST_LISTED} more"
    return named


def _units(image: Image, pixels: Pixels) -> Units:
    """From the real zero, which stripes that multiply need, and the same for every box."""
    scale = Scale.of(pixels.values, image.full_scale)
    return Units(scale, image.zero.stored, np.dtype(np.float32), image.zero)
