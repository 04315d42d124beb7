"""Finds the stripes, curtains or rings of a stack, and makes every choice about their removal.

`fit` takes these steps for each direction:

1. It reads a sample of the pages, turned so that the stripes run down the columns. For rings that
   is the polar form (stages/stripes/polar.py).
2. It decides whether there are stripes at all (noise/stripe_evidence.py,
   stages/stripes/ring_evidence.py).
3. It sets aside dead columns (pixels/columns.py), and strong lines that belong to the scene
   (stages/stripes/lone_lines.py).
4. It fits the layers of the stripes to the rest (stages/stripes/layer_fit.py).

The result removes them from any box (stages/stripes/removal.py). The terms are:

- A *page* is one 2-D image of the stack, as float32 (channel, row, column) with NaN where hidden.
  A *box* is a rectangle of it, and a *strip* is a box that crosses all its stripes.
- *Upright* means turned as in step 1. A *band* is the mean of a few upright rows.
- The stripes of one direction are a *family*. It has up to two *layers*: a *pattern*, which is the
  same in all rows and pages, and *curtains*, which change along a stripe or between pages.
- A *dead* column does not follow the scene. The *roughness* is the strength of texture and noise.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import diagonal_boxes, evenly_spaced
from tl1cli.noise.stripe_lookalikes import is_text
from tl1cli.noise.stripe_statistics import roughness
from tl1cli.pixels import columns
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.row_bands import BAND_ROWS, to_bands
from tl1cli.stages.stripes.layer_fit import StripeSample, fit_layers
from tl1cli.stages.stripes.lone_lines import find_lone_lines
from tl1cli.stages.stripes.pages import STRAIGHT_DIRECTIONS, Box, Direction, ReadablePage, upright
from tl1cli.stages.stripes.polar import Polar
from tl1cli.stages.stripes.removal import Family, Stripes, hide_clipped
from tl1cli.stages.stripes.ring_centre import find_centre
from tl1cli.stages.stripes.ring_evidence import has_rings_throughout, strong_rings

# These bound how much of a large stack is read. They are set by judgement.
_BOX_SIDE = 1024  # pixels, of the boxes on which the stripes' length and strength are measured
_MAX_BOXES = 4
_STRIP_BUDGET = 2**21  # pixels in all the strips from which a pattern is estimated
_MIN_STRIPS = 16  # if the pages exceed that budget
_MAX_STRIPS = 64
_MIN_STRIP_ROWS = 2 * BAND_ROWS
_MAX_RING_PAGES = 8
_CENTRE_SEARCH_SIDE = 2048  # pixels, of the middle box in which the rings' centre is sought

# These must separate a sensor with a few bad columns from a ruled page. They are set by judgement.
_MIN_LINE_ROUGHNESS = 4  # times the scene's roughness, by which a bad column stands out
_LINE_BLOCK_WIDTH = 16  # columns; lines within one block count once, as they may be one object
_MIN_LINE_BLOCKS = 3  # that hold a light line, and as many that hold a dark one

# Shares of a circle, set by judgement. A scan of 180 degrees leaves half rings, which end abruptly.
_RING_LENGTH = 1 / 6  # the length of the curtains that model rings; short enough for those ends
_MIN_WALL_SHARE = 0.6  # that a wall must cover: clearly over a half ring, with room for noise


class _Boxes(NamedTuple):
    """A few boxes of equal size from the pages of a stack."""

    pixels: Floats
    """(channel, box, row, column)"""
    places: list[Box]
    """Where each lies in its page."""


def fit(pages: Sequence[ReadablePage], direction: Direction, zero: float = 0.0) -> Stripes | None:
    """The stripes of a stack of pages of one shape, or None if there are none to remove.

    "auto" tests both straight directions, and needs more evidence than a direction that is named.
    `zero` is the value that stands for no light, which stripes that multiply leave alone.
    """
    if direction == "rings":
        return _fit_rings(pages)
    is_asked_for = direction != "auto"
    directions = (direction,) if is_asked_for else STRAIGHT_DIRECTIONS
    boxes = _read_boxes(pages)
    clipping = Clipping.of(boxes.pixels)
    unclipped_boxes = hide_clipped(boxes.pixels, clipping)

    families = []
    for straight in directions:
        # The test for text sees the clipped pixels, since blank paper looks clipped.
        if not is_asked_for and is_text(to_bands(upright(boxes.pixels.mean(axis=0), straight))):
            continue
        strips = _read_strips(pages, straight)
        is_dead = _dead_in_any_channel(strips)
        sample = StripeSample(
            strips=_joined_bands(hide_clipped(strip, clipping) for strip in strips),
            boxes=to_bands(upright(unclipped_boxes, straight)),
            box_columns=_upright_columns(boxes.places, straight),
            page_count=len(pages),
        )
        if is_asked_for or _has_stripes(sample, is_dead):
            family = _fit_family(straight, sample, is_dead, zero, is_asked_for=is_asked_for)
            if family.layers or family.dead:
                families.append(family)
    return Stripes(tuple(families), clipping) if families else None


def _read_boxes(pages: Sequence[ReadablePage]) -> _Boxes:
    """A few boxes, spread evenly over the pages and along a page's diagonal."""
    shape = pages[0].shape
    boxes_per_page = math.ceil(max(shape) / _BOX_SIDE)
    count = min(max(len(pages), boxes_per_page), _MAX_BOXES)
    places = diagonal_boxes(shape, (_BOX_SIDE, _BOX_SIDE), count)
    return _Boxes(np.stack(_read_across_pages(pages, places), axis=1), places)


def _read_strips(pages: Sequence[ReadablePage], direction: Direction) -> list[Floats]:
    """Strips that cross all stripes of this direction, each as upright (channel, row, column).

    They are the whole pages if those fit the budget of pixels.
    """
    shape = pages[0].shape
    if direction == "vertical":
        count, rows = _strip_count_and_rows(len(pages), height=shape[0], width=shape[1])
        size = (rows, shape[1])
    else:
        count, rows = _strip_count_and_rows(len(pages), height=shape[1], width=shape[0])
        size = (shape[0], rows)
    places = diagonal_boxes(shape, size, count)
    return [upright(strip, direction) for strip in _read_across_pages(pages, places)]


def _strip_count_and_rows(page_count: int, height: int, width: int) -> tuple[int, int]:
    """How many strips of the full width to read from upright pages, and of how many rows each.

    Pages that fit the budget are read whole. Otherwise there is one strip for each page, held
    between `_MIN_STRIPS` and `_MAX_STRIPS`, and the strips share the budget. Very wide pages exceed
    it, since the least count and the least height take precedence.
    """
    if page_count * height * width <= _STRIP_BUDGET:
        return page_count, height
    row_budget = _STRIP_BUDGET // width
    affordable_count = min(page_count, _MAX_STRIPS, row_budget // _MIN_STRIP_ROWS)
    count = max(affordable_count, _MIN_STRIPS)
    bands_per_strip = row_budget // count // BAND_ROWS
    return count, max(bands_per_strip * BAND_ROWS, _MIN_STRIP_ROWS)


def _read_across_pages(pages: Sequence[ReadablePage], places: list[Box]) -> list[Floats]:
    """The pixels of each box, from evenly spaced pages in turn. A page may supply several."""
    chosen = evenly_spaced(pages, len(places))
    return [page.read(box) for page, box in zip(chosen, places, strict=True)]


def _upright_columns(places: list[Box], direction: Direction) -> NDArray[np.intp]:
    """(box, column): the boxes' indices across the stripes, which are rows for horizontal ones."""
    axis = 0 if direction == "horizontal" else 1
    return np.array([np.arange(box[axis].start, box[axis].stop) for box in places])


def _dead_in_any_channel(strips: list[Floats]) -> NDArray[np.bool_]:
    """For each column of the (channel, row, column) strips, whether any channel of it is dead.

    The strips must include their clipped pixels, since a dead column is often stuck at an extreme.
    """
    by_channel = [columns.dead_columns(plane) for plane in _joined_bands(strips)]
    return np.asarray(np.any(by_channel, axis=0))


def _joined_bands(strips: Iterable[Floats]) -> Floats:
    """(channel, band, column): the bands of all the strips, one strip below the other."""
    return np.concatenate([to_bands(strip) for strip in strips], axis=1)


def _has_stripes(sample: StripeSample, is_dead: NDArray[np.bool_]) -> bool:
    """Whether "auto" should act: there are stripes in some channel, or a few bad columns."""
    evidence = sample.evidence()
    if any(each.is_likely or each.has_thin_whole_stripes for each in evidence):
        return True

    # Thin lines are no fault in a drawing, which has no roughness, nor in a bar code.
    scene_roughness = roughness(sample.boxes)
    if scene_roughness == 0 or any(each.is_bar_pattern for each in evidence):
        return False
    # This leaves out a few columns at each side, where a frame would be.
    inside = slice(columns.WIDE_REACH, -columns.WIDE_REACH)
    if is_dead[inside].any():
        return True

    # Ruled lines are all dark or all light, whereas a sensor errs both ways, in scattered places.
    threshold = _MIN_LINE_ROUGHNESS * scene_roughness
    by_channel = [columns.line_levels(plane, threshold)[inside] for plane in sample.strips]
    # For each column, how much lighter it is than its neighbours; 0 unless it is a thin line.
    offsets = np.sum(by_channel, axis=0)
    return min(_count_blocks(offsets > 0), _count_blocks(offsets < 0)) >= _MIN_LINE_BLOCKS


def _count_blocks(is_line: NDArray[np.bool_]) -> int:
    """How many blocks of columns hold at least one of the marked columns."""
    return len(set(np.flatnonzero(is_line) // _LINE_BLOCK_WIDTH))


def _fit_family(
    direction: Direction,
    sample: StripeSample,
    is_dead: NDArray[np.bool_],
    zero: float,
    *,
    is_asked_for: bool,
) -> Family:
    """The stripes of one straight direction, fitted without the dead columns and the scene's lines.

    A lone line is a strong one with no counterparts of the other sign, so it may be the scene's:

    - A soft one (broad or blurred) is kept.
    - A sharp one is kept unless the user named the direction, and so knows of bad columns.
    - A single column is removed with the stripes.

    The last two kinds are marked as doubtful, so that the user is told of them.
    """
    live_sample = sample.hiding(is_dead)
    lone = find_lone_lines(live_sample.strips, zero)
    is_kept = lone.soft if is_asked_for else lone.soft | lone.sharp
    is_doubtful = (lone.sharp | lone.single) & ~lone.soft
    return Family(
        direction,
        layers=fit_layers(live_sample.hiding(is_kept), zero, is_asked_for=is_asked_for),
        dead=_indices(is_dead),
        kept=_indices(is_kept),
        doubtful=_indices(is_doubtful),
    )


def _fit_rings(pages: Sequence[ReadablePage]) -> Stripes | None:
    """The rings of a stack of slices, all around one centre, or None if there are none.

    A few slices are read whole. It is enough that one channel of one of them shows rings.
    """
    chosen = evenly_spaced(pages, min(len(pages), _MAX_RING_PAGES))
    polar, clipping = _polar_grid_and_clipping(chosen)
    height, width = pages[0].shape
    radius_count = polar.shape[1]

    has_rings = False
    is_strong_ring = np.zeros(radius_count, bool)
    damped_slices = []  # in polar form, with the inner rings weakened to match the outer ones
    for page in chosen:
        channels = hide_clipped(page.read((slice(0, height), slice(0, width))), clipping)
        # Each channel in turn, as (band of angles, radius).
        for bands in to_bands(polar.unwrap(channels)):
            has_rings |= has_rings_throughout(bands)
            is_strong_ring |= strong_rings(bands)
        damped_slices.append(to_bands(polar.unwrap_damped(polar.fill_dead_rings(channels))))
    if not (has_rings or is_strong_ring.any()):
        return None

    # Each slice serves both as a box and as a strip, since it holds all radii.
    boxes = np.stack(damped_slices, axis=1)  # (channel, slice, band of angles, radius)
    channel_count, slice_count, band_count, _ = boxes.shape
    sample = StripeSample(
        strips=boxes.reshape(channel_count, -1, radius_count),  # the slices one below the other
        boxes=boxes,
        box_columns=np.broadcast_to(np.arange(radius_count), (slice_count, radius_count)),
        page_count=len(pages),
    )
    is_wall = _walls(sample.strips, is_strong_ring)
    length = _RING_LENGTH * band_count
    layers = fit_layers(sample.hiding(is_wall), zero=None, is_asked_for=True, length=length)
    family = Family("rings", layers, dead=(), kept=_indices(is_wall))
    return Stripes((family,), clipping, polar)


def _polar_grid_and_clipping(pages: Sequence[ReadablePage]) -> tuple[Polar, Clipping]:
    """The polar grid around the rings' centre, and the clipping levels, from the pages' middles."""
    shape = pages[0].shape
    (box,) = diagonal_boxes(shape, (_CENTRE_SEARCH_SIDE, _CENTRE_SEARCH_SIDE), count=1)  # centred
    middles = np.stack([page.read(box) for page in pages], axis=1)  # (channel, page, row, column)
    row_in_box, column_in_box = find_centre(middles.mean(axis=(0, 1)))
    centre = (row_in_box + box[0].start, column_in_box + box[1].start)
    return Polar.around(centre, shape), Clipping.of(middles)


def _walls(strips: Floats, is_strong_ring: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each radius of (channel, band, radius), whether it lies in a tube's wall or a coating.

    Such walls are lone lines (see `_fit_family`) that go most of the way round. A line that touches
    a radius in `is_strong_ring` is no wall: it has a light and a dark lobe, as only artefacts do.
    """
    lone = find_lone_lines(strips, zero=None, min_share=_MIN_WALL_SHARE)
    is_wall = lone.soft | lone.sharp
    for line in columns.runs(_indices(is_wall)):
        if is_strong_ring[line].any():
            is_wall[line] = False
    return is_wall


def _indices(is_marked: NDArray[np.bool_]) -> tuple[int, ...]:
    return tuple(np.flatnonzero(is_marked).tolist())
