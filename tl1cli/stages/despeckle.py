"""The stage for --despeckle, and the test behind the warning that suggests it.

*Specks* are of three kinds, each with its own detector. They are replaced before the noise is
measured, and are not put back.

- *Hits* are the clusters that radiation leaves (noise/hits.py).
- *Impulses* are single outliers (noise/impulses.py). A *salt* is a value that they keep taking,
  whether bright (salt) or dark (pepper).
- *Flips* are the wrong pixels of a *bilevel*, or black-and-white, scan (noise/bilevel.py).

A stage's `forward` prepares a *block*, a tile of the image, for the solver. A `Sample` is N windows
that stand for the whole image, as (C, N, h, w). Both hold floats with NaN at hidden pixels. Adding
their `offset` gives the distance from true zero. `quantum` is one grey level, or 0 for float files.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.frozen import frozen
from tl1cli.noise import bilevel, hits, impulses
from tl1cli.noise.impulses import Salt
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.filling import fill
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.units import Units
from tl1cli.stages import Stage

SPECKS_WARNING = (
    "has specks or hot pixels, which are left in; --despeckle removes them, and stars too"
)

_WARNING_FLIP_RATE = 0.002  # of a bilevel scan's pixels; by judgement, above that of clean print
_ROUNDING_TOLERANCE = 1e-6  # derived: a few roundings of float32, on the [0, 1] scale
_QUICK_STRIDE = 8  # pixels between those of a first, quick test


@frozen
class Despeckle(Stage):
    """Fills the hits and the impulses of each page, or flips the specks of a bilevel scan back."""

    salts: tuple[tuple[Salt, ...], ...]
    """For each channel, the values of its salt and pepper. They are counted from true zero, so that
    they hold for blocks with any offset."""
    has_hits: tuple[bool, ...]
    """For each channel, whether hits are sought in it."""
    is_bilevel: bool
    """Whether the sample had only two values."""
    levels: tuple[float, ...] = ()
    """For each channel, the noise's sigma, by which impulses are judged. If this is empty, each
    tile measures its own."""

    @property
    def footprint(self) -> Footprint:
        halo = hits.HALO if any(self.has_hits) else impulses.HALO
        return Footprint(halo=(0, halo, halo))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "Despeckle":
        """The stage for the kinds of speck that these blocks of an image show."""
        sample = Sample.of(blocks).pages
        quantum = blocks[0].units.quantum
        salts = []
        has_hits = []
        for windows in sample.channels:
            found = impulses.find_salts(windows)
            salts.append(_shifted(found, sample.offset))
            # No hits are sought among salt and pepper: on a dark picture the pepper hardly shows,
            # and the salt alone would pass for hits.
            has_salt_and_pepper = len(found) == 2
            has_hits.append(not has_salt_and_pepper and hits.is_strewn_with_hits(windows, quantum))
        return cls(tuple(salts), tuple(has_hits), _is_bilevel(sample))

    def fixed(self, sample: Sample) -> Self:
        """A copy that holds every tile to this sample's noise levels, and measures none itself."""
        levels = tuple(impulses.typical_level(windows) for windows in sample.channels)
        return replace(self, levels=levels)

    def forward(self, block: Block) -> Block:
        """The block without specks. Its log gets the number of pixels that were replaced.

        Only those of its core are counted, since the rest of it overlaps other tiles.
        """
        channels = block.channels.copy()
        # A view as (pages, C, h, w), through which the copy is cleaned.
        pages = channels.reshape(len(channels), -1, *block.shape[-2:]).swapaxes(0, 1)
        masks = [self._clean_page(page, block.units) for page in pages]
        is_replaced = np.reshape(masks, block.shape)
        block.log.impulses.append(int(is_replaced[block.core].sum()))
        return replace(block, channels=channels)

    def _clean_page(self, page: Floats, units: Units) -> Mask:
        """Replaces the specks of a (C, h, w) page in place, and returns their (h, w) mask."""
        low = np.fmin.reduce(page, axis=None)
        high = np.fmax.reduce(page, axis=None)
        if self.is_bilevel and _has_only(page, low, high):
            return _undo_flips(page, low, high)

        is_filled = np.zeros(page.shape, bool)
        for channel, image in enumerate(page):
            is_filled[channel] = self._fill_channel(image, channel, units)

        # Filled pixels are kept within the page's range, and rounded to whole grey levels. Values
        # that the file cannot hold would make a clean drawing look noisy.
        values = page[is_filled].clip(low, high)
        if units.quantum:
            values = np.rint(values / units.quantum) * units.quantum
        page[is_filled] = values
        return np.asarray(is_filled.any(axis=0))

    def _fill_channel(self, image: Floats, channel: int, units: Units) -> Mask:
        """Fills the hits and then the impulses of one 2-D channel in place; returns their mask."""
        is_hit = np.zeros(image.shape, bool)
        if self.has_hits[channel]:
            is_hit = hits.find_hits(image, units.quantum)
            fill(image, np.nonzero(is_hit))
        salts = _snapped_to_image(_shifted(self.salts[channel], -units.offset), image)
        level = self.levels[channel] if self.levels else None
        return is_hit | impulses.fill_impulses(image, salts, units.quantum, level)


def has_specks(sample: Sample, noise: NoiseModel) -> bool:
    """Whether a sample of pages has specks that stand out enough to merit SPECKS_WARNING."""
    if not _is_bilevel(sample):
        return any(impulses.has_impulses(windows, noise.sigma) for windows in sample.channels)
    if noise.kind == "poisson":  # counts of 0 and 1, whose lone pixels are photons
        return False
    _, white = sample.extremes
    is_white = sample.channels[0] == white
    stacked_windows = is_white.reshape(-1, is_white.shape[-1])  # (N h, w), as one tall page
    # The flip rate is the estimated share of the pixels that are wrong.
    return bilevel.flip_rate(stacked_windows) > _WARNING_FLIP_RATE


def _undo_flips(page: Floats, black: float, white: float) -> Mask:
    """Flips back the specks of a (C, h, w) page of two values, in place; returns their mask."""
    is_white = page[0] == white
    is_flip: Mask = bilevel.find_flips(is_white) & ~np.isnan(page[0])
    page[:, is_flip] = np.where(is_white[is_flip], black, white)
    return is_flip


def _shifted(salts: Sequence[Salt], offset: float) -> tuple[Salt, ...]:
    """The salts, with `offset` added to their values."""
    return tuple(salt._replace(value=salt.value + offset) for salt in salts)


def _snapped_to_image(salts: Sequence[Salt], image: Floats) -> list[Salt]:
    """The salts, each with the image's nearest value if that differs from its own by rounding only.

    Salt is found by exact equality, which a change of offset can break. An image that is all hidden
    has no salts.
    """
    if np.isnan(image).all():
        return []
    snapped = []
    for salt in salts:
        nearest = float(image.flat[np.nanargmin(np.abs(image - salt.value))])
        is_same = np.isclose(
            nearest, salt.value, rtol=_ROUNDING_TOLERANCE, atol=_ROUNDING_TOLERANCE
        )
        snapped.append(salt._replace(value=nearest) if is_same else salt)
    return snapped


def _is_bilevel(sample: Sample) -> bool:
    """Whether the sample has exactly two values, with all the channels of a pixel alike."""
    if not sample.spread:  # its highest value less its lowest
        return False
    low, high = sample.extremes
    few_pixels = sample.channels[..., ::_QUICK_STRIDE, ::_QUICK_STRIDE]  # these rule out most
    return _has_only(few_pixels, low, high) and _has_only(sample.channels, low, high)


def _has_only(channels: Floats, low: float, high: float) -> bool:
    """Whether every visible pixel of (C, ...) channels is `low` in them all, or `high` in all."""
    is_low = (channels == low).all(axis=0)
    is_high = (channels == high).all(axis=0)
    is_hidden = np.isnan(channels[0])
    return bool((is_low | is_high | is_hidden).all())
