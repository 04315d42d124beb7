"""--despeckle, and the hint that asks for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.methods import tiles
from tl1cli.methods.recipe import Recipe
from tl1cli.noise import bilevel, impulses
from tl1cli.pixels.planes import Planes
from tl1cli.pixels.sample import Sample

_HINT = "has specks or hot pixels, which are left in; --despeckle removes them, and stars too"


def despeckle(planes: Planes, target: NDArray[Any], threads: int) -> int:
    """Fills the impulses of a page in `target`, a copy of it. Returns how many there were."""
    sample = Sample.of(planes)
    if _is_bilevel(sample) and (flips := _flip_back(planes, target, *sample.extremes)) is not None:
        return flips
    salts = [impulses.find_salts(windows) for windows in sample.channels]

    def fill(tile: tiles.Tile) -> int:
        channels = planes.read_channels(tile.padded)
        each = zip(channels, salts, strict=True)
        found = np.stack([impulses.fill_impulses(*pair, planes.quantum) for pair in each])
        inside = np.s_[:, *tile.core_in_padded]
        planes.write_at(target, tile.core, channels[inside], found[inside])
        return int(found[inside].any(axis=0).sum())

    layout = tiles.split(planes.shape, halo=impulses.HALO, alignment=1)
    return sum(tiles.run_tiles(fill, layout, threads))


def hints(sample: Callable[[], Sample], recipe: Recipe) -> list[str]:
    if recipe.noise is None or recipe.settings.despeckle:
        return []
    return [_HINT] if _has_specks(sample(), recipe.noise.sigma) else []


def _has_specks(sample: Sample, sigma: float) -> bool:
    if _is_bilevel(sample):
        bits = sample.channels[0] == sample.extremes[1]
        return bilevel.flip_rate(bits.reshape(-1, bits.shape[-1])) > bilevel.PLAIN_RATE
    return any(impulses.has_impulses(windows, sigma) for windows in sample.channels)


def _is_bilevel(sample: Sample) -> bool:
    glance = sample.channels[..., ::8, ::8]
    return sample.spread > 0 and all(
        _takes_only(part, *sample.extremes) for part in (glance, sample.channels)
    )


def _takes_only(channels: Floats, low: float, high: float) -> bool:
    """Whether every visible pixel is `low` in all channels, or `high` in all."""
    is_either = (channels == low).all(axis=0) | (channels == high).all(axis=0)
    return bool((is_either | np.isnan(channels[0])).all())


def _flip_back(planes: Planes, target: NDArray[Any], low: float, high: float) -> int | None:
    """None if the page has more levels than its sample."""
    bits, visible = np.empty((2, *planes.shape), bool)
    layout = tiles.split(planes.shape, halo=0, alignment=1)
    for tile in layout:
        channels = planes.read_channels(tile.core).astype(np.float32, copy=False)
        if not _takes_only(channels, low, high):
            return None
        bits[tile.core], visible[tile.core] = channels[0] == high, ~np.isnan(channels[0])
    flips = bilevel.find_flips(bits) & visible
    black, white = (
        target[np.unravel_index(np.argmax(visible & b), b.shape)] for b in (~bits, bits)
    )
    target[flips] = np.where(bits[flips, None], black, white)
    return int(flips.sum())
