"""--despeckle, and the hint that asks for it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise import bilevel, hits, impulses
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block, Footprint, Mask
from tl1cli.pixels.filling import fill
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage

HINT = "has specks or hot pixels, which are left in; --despeckle removes them, and stars too"


@frozen
class Despeckle(Stage):
    """Fills the hits and the impulses of each page, or flips the specks of a bilevel scan back."""

    salts: tuple[tuple[impulses.Salt, ...], ...]
    """For each channel, with values counted from zero."""
    has_hits: tuple[bool, ...]
    """For each channel."""
    is_bilevel: bool
    levels: tuple[float, ...] = ()
    """For each channel, the noise level above which impulses stand. By default, each tile's own."""

    @property
    def footprint(self) -> Footprint:
        halo = hits.HALO if any(self.has_hits) else impulses.HALO
        return Footprint(halo=(0, halo, halo))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "Despeckle":
        sample = Sample.of(blocks).pages
        quantum = blocks[0].units.quantum
        salts = [_moved(impulses.find_salts(each), sample.offset) for each in sample.channels]
        # On a dark picture the pepper hardly shows, and the salt would pass for hits.
        has_hits = (
            len(found) < 2 and hits.is_strewn_with_hits(windows, quantum)
            for found, windows in zip(salts, sample.channels, strict=True)
        )
        return cls(tuple(salts), tuple(has_hits), _is_bilevel(sample))

    def fixed(self, sample: Sample) -> Self:
        return replace(self, levels=tuple(map(impulses.typical_level, sample.channels)))

    def forward(self, block: Block) -> Block:
        channels = block.channels.copy()
        pages = channels.reshape(len(channels), -1, *block.shape[-2:]).swapaxes(0, 1)
        found = np.reshape([self._clean(page, block) for page in pages], block.shape)
        block.log.impulses.append(int(found[block.core].sum()))
        return replace(block, channels=channels)

    def _clean(self, page: Floats, block: Block) -> Mask:
        """In place. Returns where."""
        low, high = (extreme.reduce(page, axis=None) for extreme in (np.fmin, np.fmax))
        if self.is_bilevel and _takes_only(page, low, high):
            bits = page[0] == high
            flips: Mask = bilevel.find_flips(bits) & ~np.isnan(page[0])
            page[:, flips] = np.where(bits[flips], low, high)
            return flips
        units = block.units
        where = np.zeros(page.shape, bool)
        for channel, image in enumerate(page):
            if self.has_hits[channel]:
                where[channel] = hits.find_hits(image, units.quantum)
                fill(image, np.nonzero(where[channel]))
            salts = _held(image, _moved(self.salts[channel], -units.offset))
            level = self.levels[channel] if self.levels else None
            where[channel] |= impulses.fill_impulses(image, salts, units.quantum, level)
        # Values that the file cannot hold would make a clean drawing look noisy.
        filled = page[where].clip(low, high)
        page[where] = np.rint(filled / units.quantum) * units.quantum if units.quantum else filled
        return np.asarray(where.any(axis=0))


def has_specks(sample: Sample, noise: NoiseModel) -> bool:
    """Whether they are plain enough for the hint, beside this noise."""
    if _is_bilevel(sample):
        if noise.kind == "poisson":  # its lone pixels are the counts
            return False
        bits = sample.channels[0] == sample.extremes[1]
        return bilevel.flip_rate(bits.reshape(-1, bits.shape[-1])) > bilevel.PLAIN_RATE
    return any(impulses.has_impulses(windows, noise.sigma) for windows in sample.channels)


def _moved(salts: Sequence[impulses.Salt], by: float) -> tuple[impulses.Salt, ...]:
    return tuple(salt._replace(value=salt.value + by) for salt in salts)


def _held(image: Floats, salts: Sequence[impulses.Salt]) -> list[impulses.Salt]:
    """Each with the very float that stands for it in this image, which has an offset of its own."""
    held = []
    for salt in salts if not np.isnan(image).all() else ():
        nearest = float(image.flat[np.nanargmin(np.abs(image - salt.value))])
        is_same = np.isclose(nearest, salt.value, rtol=1e-6, atol=1e-6)
        held.append(salt._replace(value=nearest) if is_same else salt)
    return held


def _is_bilevel(sample: Sample) -> bool:
    glance = sample.channels[..., ::8, ::8]
    return sample.spread > 0 and all(
        _takes_only(part, *sample.extremes) for part in (glance, sample.channels)
    )


def _takes_only(channels: Floats, low: float, high: float) -> bool:
    """Whether every visible pixel is `low` in all channels, or `high` in all."""
    is_either = (channels == low).all(axis=0) | (channels == high).all(axis=0)
    return bool((is_either | np.isnan(channels[0])).all())
