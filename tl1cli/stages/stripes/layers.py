"""The two kinds of layer that vertical stripes are made of, and how each is removed.

A `Pattern` has one level for each column, the same in every row of every page, so it is solved for
once. `Curtains` are stripes that change down a page or between pages, and are solved for in each
box that is cleaned. stages/stripes/layer_fit.py fits both.

The stripes s of either layer add to the scene u or multiply it, as the layer's `zero` says:

    f = u + s                          if zero is None: the stripes are *offsets*,
    f = zero + (u - zero) * exp(s)     otherwise: they are *gains*, and zero stands for no light.

A *level* is a value of s. To *solve* is to separate s from u by core/stripes.py, which needs the
stripes' *amplitude* (their standard deviation) and the scene's *roughness* (the strength of its
texture and noise).

Images are (channel, row, column), with NaN at hidden pixels. A *page* is one image of a stack, a
*box* is a rectangle of it, and a *band* is the mean of a few rows (see pixels/row_bands.py).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.stripes import StripeLevel, separate
from tl1cli.frozen import frozen
from tl1cli.noise.stripe_statistics import roughness, stripe_covariance
from tl1cli.pixels.row_bands import BAND_ROWS, to_bands

# These are set by judgement.
_CONTEXT_LENGTHS = 2  # in lengths of the curtains: rows farther off do not visibly change them
_MIN_AMPLITUDE = 0.03  # of the roughness or the strongest component; less is not worth a solve
_MIN_KNOWN_SHARE = 0.5  # of the best channel's known pixels; a channel with fewer is solved alone


@frozen(eq=False)
class Pattern:
    """Stripes with one level for each column of the page."""

    zero: float | None
    """The value that gains leave alone, or None if the stripes are offsets."""
    levels: Floats
    """(channel, column): offsets, or the logarithms of gains."""

    def __str__(self) -> str:
        return f"a pattern of {_kind(self.zero)}"

    def remove(self, image: Floats, origin: tuple[int, int], hidden: NDArray[np.bool_]) -> Floats:
        """A box without the pattern. `origin` is the (row, column) of its corner in the page.

        `hidden` is not needed, since the levels are known.
        """
        left = origin[1]
        levels = self.levels[:, None, left : left + image.shape[2]]
        return without_levels(image, levels, self.zero)


class StripeComponent(NamedTuple):
    """A principal component of the stripes' colour.

    Each is solved for by itself. So stripes that are grey stay grey, and those of one channel stay
    in it.
    """

    colour: tuple[float, ...]
    """A unit vector, with an entry for each channel."""
    level: StripeLevel
    """The amplitude and the roughness along that colour."""


@frozen
class Curtains:
    """What is needed to solve for stripes that change down a page, or from page to page."""

    zero: float | None
    """The value that gains leave alone, or None if the stripes are offsets."""
    components: tuple[StripeComponent, ...]
    length: float
    """In rows; infinite for whole columns that differ from page to page."""
    bias: tuple[float, ...] | float = 0.0
    """For each channel, a constant that is added to the levels so that the image keeps its mean."""

    def __str__(self) -> str:
        extent = "for each page" if math.isinf(self.length) else f"{self.length:.0f} long"
        return f"{_kind(self.zero)} {extent}"

    @property
    def reach(self) -> float:
        """The rows of context that a box needs above and below: whole bands, or infinitely many."""
        if math.isinf(self.length):
            return math.inf
        return BAND_ROWS * math.ceil(_CONTEXT_LENGTHS * self.length / BAND_ROWS)

    def remove(self, image: Floats, origin: tuple[int, int], hidden: NDArray[np.bool_]) -> Floats:
        """A box without its curtains. `origin` is the (row, column) of its corner in the page.

        The curtains are solved for on bands, without the pixels that `hidden` marks. They are then
        interpolated to the rows, and removed from all pixels.
        """
        # Bands are counted from the top of the page, so that overlapping boxes have the same ones.
        rows_above = origin[0] % BAND_ROWS
        visible = np.where(hidden, np.nan, image)
        visible = np.pad(visible, ((0, 0), (rows_above, 0), (0, 0)), constant_values=np.nan)
        band_levels = self.levels(to_bands(visible))
        rows = np.arange(rows_above, visible.shape[1])
        return without_levels(image, _at_rows(band_levels, rows, image.dtype), self.zero)

    def levels(self, bands: Floats) -> Floats:
        """The curtains s of (channel, band, column), in that shape: offsets, or logs of gains."""
        values = additive_scale(bands, self.zero)
        stripes = separate_components(values, self.components, self.length / BAND_ROWS)
        # The bias as (channel, 1, 1), or as (1, 1, 1) if it is one number.
        return stripes + np.array(self.bias, stripes.dtype).reshape(-1, 1, 1)


Layer = Pattern | Curtains


def additive_scale(values: Floats, zero: float | None) -> Floats:
    """The values on a scale where the stripes add: as they are, or log(values - zero) for gains.

    A value that has no logarithm becomes NaN, and so is hidden.
    """
    if zero is None:
        return values
    return np.log(np.where(values > zero, values - zero, np.nan))


def without_levels(values: Floats, levels: Floats, zero: float | None) -> Floats:
    """The scene u, from the values f and the stripes' levels s, which broadcast against them."""
    if zero is None:
        return values - levels
    return np.asarray(zero + (values - zero) * np.exp(-levels))


def principal_components(values: Floats, length: float) -> tuple[StripeComponent, ...]:
    """The colours and strengths of the stripes in (channel, ..., band, column).

    The values are on the additive scale, and the stripes are `length` bands long. The colours are
    the eigenvectors of the stripes' covariance between channels, and the amplitudes are the roots
    of its eigenvalues. A component far weaker than the roughness, or than the strongest component
    of its group of channels, is left out.
    """
    components = []
    for group in _channel_groups(values):
        eigenvalues, eigenvectors = np.linalg.eigh(stripe_covariance(values[group], length))
        amplitudes = np.sqrt(eigenvalues.clip(0)).tolist()
        # (component, channel): the eigenvectors, with zeros for the channels outside the group.
        colours = (eigenvectors.T @ np.eye(len(values))[group]).tolist()
        for amplitude, colour in zip(amplitudes, colours, strict=True):
            scene_roughness = roughness(_projected(values, colour))
            if amplitude > _MIN_AMPLITUDE * max(scene_roughness, *amplitudes):
                level = StripeLevel(amplitude, scene_roughness)
                components.append(StripeComponent(tuple(colour), level))
    return tuple(components)


def separate_components(
    values: Floats, components: tuple[StripeComponent, ...], length: float
) -> Floats:
    """The stripes of (channel, band, column), in that shape, as the sum over their components.

    The values are on the additive scale, and the stripes are `length` bands long.
    """
    stripes = np.zeros(values.shape, values.dtype)
    for colour, level in components:
        plane = separate(_projected(values, colour), level, length)  # its stripes, (band, column)
        stripes += np.multiply.outer(np.array(colour, plane.dtype), plane)
    return stripes


def _channel_groups(values: Floats) -> list[NDArray[np.intp]]:
    """The indices of the channels of (channel, ...), in groups that may be mixed into components.

    A component is hidden wherever one of its channels is. So a channel with far fewer known pixels
    than the fullest, such as an empty or a clipped one, forms a group by itself. All the others
    form the first group.
    """
    known_counts = np.isfinite(values).reshape(len(values), -1).sum(axis=1)
    is_mostly_known = known_counts >= _MIN_KNOWN_SHARE * known_counts.max()
    alone = [np.array([channel]) for channel in np.flatnonzero(~is_mostly_known)]
    return [np.flatnonzero(is_mostly_known), *alone]


def _projected(values: Floats, colour: Sequence[float]) -> Floats:
    """The sum over the channels of colour[c] * values[c].

    Channels with a weight of 0 are left out, so that their NaNs do not spread.
    """
    used = np.flatnonzero(colour)
    return np.tensordot(np.array(colour, values.dtype)[used], values[used], axes=1)


def _at_rows(band_levels: Floats, rows: NDArray[np.intp], dtype: np.dtype[np.floating]) -> Floats:
    """(channel, row, column): levels of (channel, band, column), interpolated linearly to `rows`.

    A band's level belongs to its middle. Beyond the middles of the end bands, it stays constant.
    """
    first_middle = (BAND_ROWS - 1) / 2
    last_band = band_levels.shape[1] - 1
    position = np.clip((rows - first_middle) / BAND_ROWS, 0, last_band)  # in bands
    band_above = position.astype(np.intp)
    fraction = (position - band_above).astype(dtype)[:, None]  # (row, 1)
    change_to_next = np.diff(band_levels, axis=1, append=band_levels[:, -1:])
    return np.asarray(band_levels[:, band_above] + fraction * change_to_next[:, band_above])


def _kind(zero: float | None) -> str:
    return "offsets" if zero is None else "gains"
