"""The fitted stripes of a stack, and their removal from any box of any of its pages.

stages/stripes/fit.py has made every choice beforehand, so all boxes are treated alike. A *page* is
one image of the stack, as float32 (channel, row, column) with NaN at hidden pixels, and a *box* is
a rectangle of it. A *layer* of stripes is a fixed *pattern*, or *curtains* that are estimated anew
in each box (stages/stripes/layers.py). An image is *upright* if it is turned so that its stripes
run down the columns. A pixel is *clipped* if it lies at the value where the sensor saturates, at
either end.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.stripes import REACH
from tl1cli.frozen import frozen
from tl1cli.pixels import columns
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.row_bands import known_mean
from tl1cli.stages.stripes.layers import Curtains, Layer
from tl1cli.stages.stripes.pages import Direction, upright
from tl1cli.stages.stripes.polar import Polar

_NEIGHBOURS = (-2, -1, 1, 2)  # the columns that a clipped pixel follows, counted from its own


@frozen
class Family:
    """The stripes of one direction.

    Its "columns" are those of the image in which the stripes are upright. So they are rows of the
    page for horizontal stripes, and radii for rings.
    """

    direction: Direction
    layers: tuple[Layer, ...]
    """In the order of their removal."""
    dead: tuple[int, ...]
    """Columns that do not follow the scene, and are filled from their neighbours."""
    kept: tuple[int, ...] = ()
    """Columns of strong lines that stay as they are, as a part of the scene."""
    doubtful: tuple[int, ...] = ()
    """Columns of strong lines that might be the scene's or the sensor's, whether kept or not."""

    def __str__(self) -> str:
        """A summary for people, such as "vertical: a pattern of gains, 2 dead"."""
        parts = [str(layer) for layer in self.layers]
        kept_lines = len(columns.runs(self.kept))
        if kept_lines:
            parts.append("1 line kept" if kept_lines == 1 else f"{kept_lines} lines kept")
        if self.dead:
            parts.append(f"{len(self.dead)} dead")
        return f"{self.direction}: {', '.join(parts) or 'none'}"

    @property
    def reach_along(self) -> float:
        """The pixels of context that a box needs along the stripes; infinite for all there are."""
        return sum(curtains.reach for curtains in self._curtains)

    @property
    def reach_across(self) -> int:
        """The pixels of context that a box needs across the stripes, to remove them and to fill."""
        # Each solve for curtains sees REACH columns, and a fill is allowed WIDE_REACH more.
        return REACH * len(self._curtains) + columns.WIDE_REACH

    @property
    def _curtains(self) -> list[Curtains]:
        """The layers that are solved for in each box. A pattern is known, and needs no context."""
        return [layer for layer in self.layers if isinstance(layer, Curtains)]


@frozen
class Stripes:
    """All that is needed to destripe a stack: up to two straight families, or one of rings."""

    families: tuple[Family, ...]
    clipping: Clipping
    polar: Polar | None = None
    """The grid in which the rings are stripes; None for straight stripes."""

    @property
    def halo(self) -> tuple[int | None, int | None]:
        """The rows and columns of context that a box needs on each side. None asks for all."""
        if self.polar:
            return None, None
        # Each family works on the result of the one before, so their needs add up.
        halo_rows = halo_columns = 0.0
        for family in self.families:
            if family.direction == "vertical":
                halo_rows += family.reach_along
                halo_columns += family.reach_across
            else:
                halo_rows += family.reach_across
                halo_columns += family.reach_along
        return _finite_or_none(halo_rows), _finite_or_none(halo_columns)

    def remove(self, channels: Floats, origin: tuple[int, int] = (0, 0)) -> Floats:
        """A box without its stripes. `origin` is the (row, column) of its corner in the page.

        For rings, the box must be the whole page.
        """
        if self.polar:
            return self._without_rings(channels, self.polar)
        top, left = origin
        result = channels
        for family in self.families:
            direction = family.direction
            cleaned = self._without_family(
                family,
                image=upright(result, direction),
                stored=upright(channels, direction),
                origin=(left, top) if direction == "horizontal" else (top, left),
            )
            result = upright(cleaned, direction)
        return result

    def _without_family(
        self, family: Family, image: Floats, stored: Floats, origin: tuple[int, int]
    ) -> Floats:
        """A box without one family of straight stripes, which run down its columns.

        `stored` is the same box before any family was removed, which shows the clipped pixels.
        """
        page_columns = origin[1] + np.arange(image.shape[2])
        dead = np.flatnonzero(np.isin(page_columns, family.dead))
        kept = np.flatnonzero(np.isin(page_columns, family.kept))
        # Curtains are estimated without these pixels, since none of them shows its stripe truly.
        hidden = self.clipping.marks(stored)
        hidden[..., dead] = True
        hidden[..., kept] = True

        result = image.copy()
        for layer in family.layers:
            result = layer.remove(result, origin, hidden)
        _correct_clipped(result, stored, self.clipping)
        result[..., kept] = image[..., kept]
        columns.fill_columns(result, dead)
        return result

    def _without_rings(self, channels: Floats, polar: Polar) -> Floats:
        """A whole slice with its dead rings filled and the others subtracted.

        Clipped pixels stay as they are.
        """
        (family,) = self.families
        filled = polar.fill_dead_rings(hide_clipped(channels, self.clipping))
        # The layers were fitted to rings that are damped near the centre. The division undoes that.
        rings = _polar_rings(family, polar.unwrap_damped(filled)) / polar.damping
        slice_shape = (channels.shape[1], channels.shape[2])
        cleaned = filled - polar.wrap(rings, slice_shape)
        return np.where(self.clipping.marks(channels), channels, cleaned)


def hide_clipped(image: Floats, clipping: Clipping) -> Floats:
    """A copy of the image with NaN at its clipped pixels."""
    return np.where(clipping.marks(image), np.nan, image)


def _polar_rings(family: Family, unwrapped: Floats) -> Floats:
    """What the family's layers take from (channel, angle, radius); 0 at the radii that are kept."""
    _, angle_count, radius_count = unwrapped.shape
    # The angle is periodic, so the first rows get their context from the last, and vice versa.
    reach = family.reach_along
    is_same_all_round = math.isinf(reach)
    margin = 0 if is_same_all_round else int(min(reach, angle_count // 2))
    padded = np.pad(unwrapped, ((0, 0), (margin, margin), (0, 0)), "wrap")

    is_kept = np.isin(np.arange(radius_count), family.kept)
    hidden = np.isnan(padded) | is_kept
    cleaned = padded
    for layer in family.layers:
        cleaned = layer.remove(cleaned, (0, 0), hidden)
    rings = (padded - cleaned)[:, margin : margin + angle_count]
    rings[..., is_kept] = 0
    return rings


def _correct_clipped(result: Floats, stored: Floats, clipping: Clipping) -> None:
    """Corrects, in place, those pixels of a destriped `result` that are clipped in `stored`.

    A clipped pixel shows only a part of its stripe, or none, so removing the whole stripe would
    draw stripes into a blown highlight. The pixel takes the mean of its neighbours in the row
    instead, within limits.
    """
    clipped = np.nonzero(clipping.marks(stored))
    channel, row, column = clipped
    clip_level = stored[clipped]
    fully_destriped = result[clipped]

    result[clipped] = clip_level  # so that a clipped neighbour counts with its stored value
    last_column = result.shape[2] - 1
    # (neighbour, clipped pixel)
    neighbour_columns = np.clip(column + np.array(_NEIGHBOURS)[:, None], 0, last_column)
    neighbour_mean = known_mean(result[channel, row, neighbour_columns], axis=0)

    # A highlight may only darken, and a shadow only brighten, at most to its fully destriped value.
    is_highlight = clip_level == clipping.high
    lowest = np.where(is_highlight, np.minimum(clip_level, fully_destriped), clip_level)
    highest = np.where(is_highlight, clip_level, np.maximum(clip_level, fully_destriped))
    corrected = np.clip(neighbour_mean, lowest, highest)
    result[clipped] = np.where(np.isnan(corrected), clip_level, corrected)


def _finite_or_none(pixels: float) -> int | None:
    return None if math.isinf(pixels) else int(pixels)
