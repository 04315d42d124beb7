"""Presents an image as if it had been stored without its stripes.

Stripes are removed whenever pixels are read, before anything else is measured. So the noise
estimate, the tiles and the checks of the result all see the same destriped image.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.engine import tiler
from tl1cli.engine.image import Image
from tl1cli.frozen import frozen
from tl1cli.pixels.columns import runs
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.pixels.regions import Region, lengths, within
from tl1cli.pixels.scale import Scale
from tl1cli.pixels.stored import Pixels
from tl1cli.pixels.units import Units
from tl1cli.stages.stripes.pages import Box, Direction

if TYPE_CHECKING:
    from tl1cli.stages.stripes.removal import Stripes

# These are set by judgement.
_CACHE_BYTES = 128 * 2**20  # for the latest destriped cells
_CELL_SIZE = 4  # in usual tiles; large, since the wide halo of each cell is solved for as well
_MAX_LISTED_LINES = 8  # so that a warning stays short

_AXIS_NAMES = {"vertical": "x", "horizontal": "y"}


@frozen
class ImagePage:
    """An image of one page, as the `ReadablePage` in which stripes are looked for."""

    image: Image

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.extent[1], self.image.extent[2]

    def read(self, box: Box) -> Floats:
        """The box as float32 (channel, row, column), with 0 for no light and NaN where hidden."""
        pixels = self.image.read((slice(0, 1), *box)).at(0)
        return _stripe_units(self.image, pixels).to_floats(pixels)


@dataclass
class Destriper:
    """The fitted stripes of an image, and the means to read the image without them.

    Each page is destriped in a fixed grid of *cells*, whichever box is asked for. So a pixel has
    the same value for every reader.
    """

    stripes: "Stripes | None"
    """None if none were found."""
    shape: tuple[int, ...]
    """The (Y, X, C) of the pages that it is for."""
    full_scale: float | None
    """The image's `full_scale` when the stripes were measured, which fixes their units."""
    _cache: OrderedDict[Any, NDArray[Any]] = field(default_factory=OrderedDict, init=False)
    _cache_lock: Any = field(default_factory=Lock, init=False)

    @classmethod
    def fit(cls, image: Image, direction: Direction) -> "Destriper":
        """Measures the stripes of all the image's pages together."""
        from tl1cli.stages.stripes.fit import fit  # slow to import, and few runs need it

        stack_count, pages_per_stack = image.shape[:2]
        pages = [
            ImagePage(image.stack(t).page(z))
            for t in range(stack_count)
            for z in range(pages_per_stack)
        ]
        return cls(fit(pages, direction), image.shape[2:], image.full_scale)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the fit for other processes, without the cache and its lock."""
        return Destriper, (self.stripes, self.shape, self.full_scale)

    def __str__(self) -> str:
        return "; ".join(map(str, self.stripes.families)) if self.stripes else "none found"

    def warnings(self, period: int) -> Iterator[str]:
        """Messages that name the strong lines which may have been misjudged, removed or kept.

        `period` is that of the colour mosaic whose planes they were found in, or else 1.
        """
        if not self.stripes:
            return
        for family in self.stripes.families:
            removed = {*family.dead, *family.doubtful} - set(family.kept)
            if removed:
                where = _listed(removed, family.direction, period)
                yield f"has strong lines at {where}, which are removed as faults of the sensor"
            kept = set(family.doubtful) & set(family.kept)
            if kept:
                where = _listed(kept, family.direction, period)
                advice = f"--destripe {family.direction} removes them"
                yield f"has strong lines at {where}, which are left in; {advice}"

    @property
    def footprint(self) -> Footprint:
        """The context that a cell needs along (z, y, x), and the best size of a cell."""
        halo = self.stripes.halo if self.stripes else (0, 0)
        rows, columns = (WHOLE_AXIS if side is None else side for side in halo)
        return Footprint(halo=(0, rows, columns), size=_CELL_SIZE)

    def destriped(self, image: Image) -> Image:
        """The image without its stripes. Nothing is computed until its pixels are read."""
        if not self.stripes:
            return image
        cells = tiler.split((1, *self.shape[:2]), self.footprint)
        return replace(image, source=lambda t, box: self._read(image, cells, t, box))

    def _read(self, image: Image, cells: list[tiler.Tile], t: int, box: Region) -> Pixels:
        """A (z, y, x) box of stack t without stripes, put together from the cells that it meets."""
        striped = image.source(t, box)
        values = np.empty_like(striped.values)
        pages = range(box[0].start, box[0].stop)
        for z, cell in product(pages, cells):
            core = (slice(z, z + 1), *cell.core[1:])
            overlap = _intersection(core, box)
            if min(lengths(overlap)) > 0:
                destriped = self._cached_cell(image, t, z, cell)
                values[within(box, overlap)] = destriped[within(core, overlap)]
        if image.guide == "second exposure":  # it has the sensor's stripes too
            removed = np.subtract(striped.values, values, dtype=float)
            return Pixels(values, striped.visible, striped.guide - removed)
        return striped._replace(values=values)

    def _cached_cell(self, image: Image, t: int, z: int, cell: tiler.Tile) -> NDArray[Any]:
        """The result of `_destriped_cell`. A page is read several times, so the latest are kept."""
        key = (t, z, *(span.start for span in cell.core))
        cached = self._cache.get(key)
        if cached is not None:
            return cached
        destriped = self._destriped_cell(image, t, z, cell)
        max_cells = math.ceil(_CACHE_BYTES / destriped.nbytes)
        with self._cache_lock:
            self._cache[key] = destriped
            while len(self._cache) > max_cells:
                self._cache.popitem(last=False)  # the oldest
        return destriped

    def _destriped_cell(self, image: Image, t: int, z: int, cell: tiler.Tile) -> NDArray[Any]:
        """A cell of page z of stack t without stripes, as (1, y, x, channel) in the stored type.

        It is solved with its halo, which is then cut off. Hidden pixels keep their stored values.
        """
        assert self.stripes
        _, rows, columns = cell.padded
        pixels = image.source(t, (slice(z, z + 1), rows, columns)).at(0)
        units = _stripe_units(replace(image, full_scale=self.full_scale), pixels)
        striped = units.to_floats(pixels)  # (channel, y, x)
        destriped = units.to_stored(self.stripes.remove(striped, (rows.start, columns.start)))

        has_result = np.isfinite(destriped)  # (y, x, channel)
        quantised = units.scale.quantise(np.where(has_result, destriped, 0))
        was_hidden = np.isnan(np.moveaxis(striped, 0, -1))
        with_halo = np.where(has_result & ~was_hidden, quantised, pixels.values)
        return np.asarray(with_halo[None][within(cell.padded, cell.core)])


def _intersection(first: Region, second: Region) -> Region:
    """The box that two boxes share. If they do not meet, one of its lengths is 0 or less."""
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def _listed(indices: set[int], direction: Direction, period: int) -> str:
    """Columns or rows as text for people, such as "x = 40-41, 130".

    An index in the planes of a colour mosaic stands for `period` columns or rows of the file.
    """
    stored = {period * index + offset for index in indices for offset in range(period)}
    lines = runs(sorted(stored))
    names = [f"{line[0]}-{line[-1]}" if len(line) > 1 else str(line[0]) for line in lines]
    listed = f"{_AXIS_NAMES[direction]} = {', '.join(names[:_MAX_LISTED_LINES])}"
    if len(names) > _MAX_LISTED_LINES:
        return f"{listed} and {len(names) - _MAX_LISTED_LINES} more"
    return listed


def _stripe_units(image: Image, pixels: Pixels) -> Units:
    """The map from stored values to the float32 values in which stripes are handled.

    It takes the level of no light to 0, as stripes that multiply need. It subtracts no typical
    value of these pixels, so that it is the same for every box.
    """
    scale = Scale.of(pixels.values, image.full_scale)
    return Units(scale, typical=image.zero.stored, dtype=np.dtype(np.float32), zero=image.zero)
