"""Removes stripes, curtains and rings: `fit` makes every choice, and `Stripes.remove` obeys.

Images are float32 (channel, row, column), with NaN at hidden pixels. Horizontal stripes are
vertical ones of the transposed image, and rings are those of its polar form.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import diagonal_boxes, evenly_spaced
from tl1cli.core.stripes import REACH
from tl1cli.frozen import frozen
from tl1cli.noise.striping import BAND, Evidence, banded, is_text, known_mean, roughness
from tl1cli.pixels import columns
from tl1cli.pixels.clipping import Clipping
from tl1cli.stages.lone_lines import find_lone_lines
from tl1cli.stages.ring_evidence import has_rings_throughout, strong_rings
from tl1cli.stages.rings import Polar, find_centre
from tl1cli.stages.stripe_glance import STRAIGHT, Box, Direction, Page, turned
from tl1cli.stages.stripe_layers import Curtains, Layer, Sample, fit_layers

_BOX, _BOXES = 1024, 4  # what lengths and levels are measured on
_STRIP_PIXELS = 1 << 21  # what a pattern is estimated from, in strips as wide as the page
_FEWEST_STRIPS, _MOST_STRIPS, _THINNEST = 16, 64, 2 * BAND
_STRONG_LINE = 4  # times the roughness
_FEWEST_LINES, _LINE_BLOCK = 3, 16  # of each sign, in blocks of columns of their own
_RING_PAGES, _RING_SEARCH = 8, 2048
_RING_ARC = 1 / 6  # of a circle. A scan of 180 degrees leaves half rings, which end abruptly.
_ALL_ROUND = 0.6  # of a circle: clearly more than a half ring, yet noise takes little from it


@frozen
class ArrayPage:
    """A page that is in memory."""

    channels: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels.shape[1], self.channels.shape[2]

    def read(self, box: Box) -> Floats:
        return self.channels[:, box[0], box[1]]


@frozen
class Family:
    """The stripes of one direction."""

    direction: Direction
    layers: tuple[Layer, ...]
    dead: tuple[int, ...]
    """Columns that are filled. Here and below, rows for horizontal stripes and radii for rings."""
    kept: tuple[int, ...] = ()
    """Columns of lone lines that stay, as a part of the scene."""
    doubtful: tuple[int, ...] = ()
    """Columns of lone lines that might be the scene's or the sensor's, whether kept or not."""

    def __str__(self) -> str:
        """For people, such as "vertical: a pattern of gains, 2 dead"."""
        parts = [str(layer) for layer in self.layers]
        if count := len(columns.runs(self.kept)):
            parts.append("1 line kept" if count == 1 else f"{count} lines kept")
        if self.dead:
            parts.append(f"{len(self.dead)} dead")
        return f"{self.direction}: {', '.join(parts) or 'none'}"


@frozen
class Stripes:
    families: tuple[Family, ...]
    clipping: Clipping
    polar: Polar | None = None

    @property
    def halo(self) -> tuple[int | None, int | None]:
        """The rows and columns of context that a box needs. None asks for all of them."""
        if self.polar:
            return None, None
        total = np.zeros(2)
        for family in self.families:
            solved = [layer for layer in family.layers if isinstance(layer, Curtains)]
            along = sum(layer.reach for layer in solved)
            across = REACH * len(solved) + 2 * columns.TOO_WIDE
            total += (along, across) if family.direction == "vertical" else (across, along)
        down, right = (None if math.isinf(side) else int(side) for side in total)
        return down, right

    def remove(self, channels: Floats, origin: tuple[int, int] = (0, 0)) -> Floats:
        """For a box whose first pixel lies at `origin` in its page."""
        if self.polar:
            return self._without_rings(channels, self.polar)
        result = channels
        for family in self.families:
            is_turned = family.direction == "horizontal"
            corner = (origin[1], origin[0]) if is_turned else origin
            pair = turned(result, is_turned), turned(channels, is_turned)
            result = turned(self._without(family, *pair, corner), is_turned)
        return result

    def _without(
        self, family: Family, image: Floats, stored: Floats, origin: tuple[int, int]
    ) -> Floats:
        places = origin[1] + np.arange(image.shape[2])
        dead = np.flatnonzero(np.isin(places, family.dead))
        kept = np.flatnonzero(np.isin(places, family.kept))
        hidden = self.clipping.marks(stored)
        hidden[..., dead] = True
        hidden[..., kept] = True
        result = image.copy()
        for layer in family.layers:
            result = layer.remove(result, origin, hidden)
        _settle_clipped(result, stored, self.clipping)
        result[..., kept] = image[..., kept]
        columns.fill_columns(result, dead)
        return result

    def _without_rings(self, channels: Floats, polar: Polar) -> Floats:
        (family,) = self.families
        layers = family.layers
        clipped = self.clipping.marks(channels)
        filled = polar.fill_dead_rings(_unclipped(channels, self.clipping))
        unwrapped = polar.evened(filled)
        # The angles close up, so each end is continued by the other.
        reach = sum(layer.reach for layer in layers if isinstance(layer, Curtains))
        margin = 0 if math.isinf(reach) else int(min(reach, polar.shape[0] // 2))
        before = after = np.pad(unwrapped, ((0, 0), (margin, margin), (0, 0)), "wrap")
        is_kept = np.isin(np.arange(polar.shape[1]), family.kept)
        for layer in layers:
            after = layer.remove(after, (0, 0), np.isnan(before) | is_kept)
        rings = (before - after)[:, margin : margin + polar.shape[0]] / polar.damping
        rings[..., is_kept] = 0
        return np.where(clipped, channels, filled - polar.wrap(rings, ArrayPage(channels).shape))


def fit(pages: Sequence[Page], direction: Direction, zero: float = 0.0) -> Stripes | None:
    """Measures the stripes of a stack, or returns None if there are none to remove.

    `zero` is the value that stands for no light, which stripes that multiply leave alone.
    """
    if direction == "rings":
        return _fit_rings(pages)
    shape = pages[0].shape
    count = min(max(len(pages), math.ceil(max(shape) / _BOX)), _BOXES)
    spans = diagonal_boxes(shape, (_BOX, _BOX), count)
    reads = zip(evenly_spaced(pages, count), spans, strict=True)
    boxes = np.stack([page.read(span) for page, span in reads], axis=1)
    clipping = Clipping.of(boxes)
    unclipped_boxes = _unclipped(boxes, clipping)
    families = []
    for way in STRAIGHT:
        if direction in (way, "auto"):
            is_turned = way == "horizontal"
            # Clipped pixels count here, since blank paper looks clipped.
            if direction == "auto" and is_text(banded(turned(boxes.mean(0), is_turned))):
                continue
            strips = list(_strips(pages, is_turned))
            stored = np.concatenate([banded(strip) for strip in strips], axis=1)
            is_dead = np.logical_or.reduce([columns.dead_columns(plane) for plane in stored])
            sample = Sample(
                np.concatenate([banded(_unclipped(strip, clipping)) for strip in strips], axis=1),
                banded(turned(unclipped_boxes, is_turned)),
                np.array([np.r_[span[0 if is_turned else 1]] for span in spans]),
                len(pages),
            )
            if direction == way or _has_stripes(sample, is_dead):
                families.append(_fit_family(way, sample, is_dead, zero, direction == way))
    found = tuple(family for family in families if family.layers or family.dead)
    return Stripes(found, clipping) if found else None


def _fit_family(
    way: Direction, sample: Sample, is_dead: NDArray[np.bool_], zero: float, is_asked_for: bool
) -> Family:
    """The stripes of one straight direction, without the lone lines that belong to the scene.

    Whoever names the direction knows of bad columns, so then all sharp lines are taken for those.
    """
    sample = sample.hiding(is_dead)
    lone = find_lone_lines(sample.rows, zero)
    is_kept = lone.soft if is_asked_for else lone.soft | lone.sharp
    is_doubtful = (lone.sharp | lone.single) & ~lone.soft
    layers = fit_layers(sample.hiding(is_kept), zero, is_asked_for=is_asked_for)
    return Family(way, layers, _places(is_dead), _places(is_kept), _places(is_doubtful))


def _places(is_marked: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(np.flatnonzero(is_marked).tolist())


def _has_stripes(sample: Sample, is_dead: NDArray[np.bool_]) -> bool:
    channels = [Evidence(boxes) for boxes in sample.boxes]
    if any(each.likely or each.faint for each in channels):
        return True
    # A few bad columns count too, but not in a drawing, nor where a frame would be.
    rough = roughness(sample.boxes)
    if not rough or any(each.is_print for each in channels):
        return False
    inside = slice(2 * columns.TOO_WIDE, -2 * columns.TOO_WIDE)
    lines = sum(columns.lines(rows, _STRONG_LINE * rough)[inside] for rows in sample.rows)
    # Ruled lines are all dark or all light, whereas a sensor errs both ways, and here and there.
    places = (np.flatnonzero(sign * lines > 0) // _LINE_BLOCK for sign in (1, -1))
    return bool(is_dead[inside].any() or min(len(set(at)) for at in places) >= _FEWEST_LINES)


def _fit_rings(pages: Sequence[Page]) -> Stripes | None:
    chosen = evenly_spaced(pages, min(len(pages), _RING_PAGES))
    shape = pages[0].shape
    (box,) = diagonal_boxes(shape, (_RING_SEARCH, _RING_SEARCH), 1)
    middles = np.stack([page.read(box) for page in chosen], axis=1)
    clipping = Clipping.of(middles)
    row, column = find_centre(middles.mean(axis=(0, 1)))
    polar = Polar.around((row + box[0].start, column + box[1].start), shape)
    is_found = False
    is_strong = np.zeros(polar.shape[1], bool)
    evened = []
    for page in chosen:
        whole = _unclipped(page.read((slice(0, shape[0]), slice(0, shape[1]))), clipping)
        for bands in banded(polar.unwrap(whole)):
            is_found |= has_rings_throughout(bands)
            is_strong |= strong_rings(bands)
        evened.append(banded(polar.evened(polar.fill_dead_rings(whole))))
    if not (is_found or is_strong.any()):
        return None
    boxes = np.stack(evened, axis=1)
    places = np.broadcast_to(np.arange(polar.shape[1]), (len(chosen), polar.shape[1]))
    rows = boxes.reshape(len(boxes), -1, polar.shape[1])
    is_wall = _walls(rows, is_strong)
    sample = Sample(rows, boxes, places, len(pages)).hiding(is_wall)
    layers = fit_layers(sample, None, is_asked_for=True, length=_RING_ARC * boxes.shape[2])
    return Stripes((Family("rings", layers, (), _places(is_wall)),), clipping, polar)


def _walls(rows: Floats, is_strong_ring: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The radii of a tube or a coating: lone lines that go all round, and have only one lobe."""
    lone = find_lone_lines(rows, None, _ALL_ROUND)
    is_wall = lone.soft | lone.sharp
    for line in columns.runs(_places(is_wall)):
        is_wall[line] = not is_strong_ring[line].any()
    return is_wall


def _strips(pages: Sequence[Page], is_turned: bool) -> Iterator[Floats]:
    """Whole pages if they fit the budget, or else strips of them that cross all the stripes."""
    height, width = pages[0].shape[:: -1 if is_turned else 1]
    count = len(pages)
    if count * height * width > _STRIP_PIXELS:
        count = min(max(count, _FEWEST_STRIPS), _MOST_STRIPS, _STRIP_PIXELS // width // _THINNEST)
        count = max(count, _FEWEST_STRIPS)
        height = max(_STRIP_PIXELS // width // count // BAND * BAND, _THINNEST)
    size = (width, height) if is_turned else (height, width)
    for page, box in zip(
        evenly_spaced(pages, count), diagonal_boxes(pages[0].shape, size, count), strict=True
    ):
        yield turned(page.read(box), is_turned)


def _unclipped(image: Floats, clipping: Clipping) -> Floats:
    return np.where(clipping.marks(image), np.nan, image)


def _settle_clipped(result: Floats, stored: Floats, clipping: Clipping) -> None:
    """A clipped pixel shows only a part of its stripe, or none. So it follows its neighbours,
    between its stored value and what removing the whole stripe would give."""
    at = np.nonzero(clipping.marks(stored))
    level, removed = stored[at], result[at]
    result[at] = level
    beside = np.clip(at[2] + np.array([[-2], [-1], [1], [2]]), 0, result.shape[2] - 1)
    wanted = known_mean(result[at[0], at[1], beside], axis=0)
    is_top = level == clipping.high
    farthest = np.where(is_top, np.minimum(level, removed), np.maximum(level, removed))
    settled = np.clip(wanted, np.minimum(level, farthest), np.maximum(level, farthest))
    result[at] = np.where(np.isnan(settled), level, settled)
