"""The network's reading of a sample, and the map that carries it to any tile of the image."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import thinned_pixels
from tl1cli.frozen import frozen
from tl1cli.noise import features, network
from tl1cli.noise.features import CELL, Cells, Norms
from tl1cli.noise.level import by_brightness, without_insets
from tl1cli.noise.level_function import Profile
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import Sample, Seen

_MAP_BLUR = 5  # pixels: enough to hide the cells
_MAP_REACH = 4  # times that, beyond which a cell no longer counts
# On a map, as multiples of the root mean square level.
_LOWEST = 0.1
_HIGHEST = 8
_FLAT_WEIGHT = 0.01  # a flat cell takes the level of its live neighbours
_STRIP = 128  # lines of a map that are interpolated at once
_GLANCE = 2000  # pixels
_STRAY = 30  # times the range of nearly all pixels
_RARE = 100  # one pixel in so many lies beyond each end of that range
_SAME = 1e-3  # of the typical detail


@frozen(eq=False)
class NetworkMap:
    """The network's map of the level. It holds no pixels, only what the sample showed."""

    low: float
    high: float
    """The sample's extremes in the first plane, as distances from zero."""
    norms: Norms
    summaries: tuple[Floats, ...]
    unit: float
    """The level that the map calls 1, in units of `norms.level`."""
    least: float

    def __call__(self, seen: Seen, page_levels: Floats) -> Floats:
        """Each pixel's relative level. Pages are read one by one, so their levels play no part."""
        if not isinstance(seen, Sample):
            return self._levels(seen)
        if self not in seen.level_maps:
            seen.level_maps[self] = self._levels(seen)
        return seen.level_maps[self]

    def _levels(self, seen: Seen) -> Floats:
        channels = seen.channels
        if min(channels.shape[-2:]) < CELL:
            return np.ones(channels.shape[1:], np.float32)
        shift = seen.offset * math.sqrt(len(channels))
        # In another offset, a clipped pixel is no longer the very same float.
        slack = _SAME * self.norms.level * (self.high - self.low)
        low = self.low - shift + slack
        high = self.high - shift - slack
        result = np.empty(channels.shape[1:], np.float32)
        for page in np.ndindex(channels.shape[1:-2]):
            planes = to_luma_chroma(channels[:, *page, None].astype(np.float32, copy=False))
            span = high - low
            cells = features.measure_cells(_clipped(planes, low - span, high + span), low, high)
            levels = _as_grid(_read(cells, self.norms, self.summaries).levels[0, 0])
            weights = _as_grid(cells.live[0] + np.float32(_FLAT_WEIGHT))
            logs = _at_pixels(weights * (levels - math.log(self.unit)), result.shape)
            logs /= _at_pixels(weights, result.shape)
            np.exp(logs, out=result[page])
        return result.clip(self.least, _HIGHEST, out=result)


@frozen(eq=False)
class Survey:
    """Of (C, N, h, w) planes. Levels are in their units."""

    cells: Cells
    norms: Norms
    reading: network.Reading
    low: float
    high: float

    @classmethod
    def of(cls, planes: Floats) -> "Survey | None":
        """None if every cell is flat or hidden."""
        low, high = (float(each.reduce(planes[0], axis=None)) for each in (np.fmin, np.fmax))
        if not high > low:
            return None
        least, most = _bounds(planes[0])
        if low < least or high > most:
            planes = _clipped(planes, least, most)
            low = max(low, least)
            high = min(high, most)
        cells = without_insets(features.measure_cells(planes, low, high))
        if not cells.live.any():
            return None
        norms = Norms.of(cells)
        return cls(cells, norms, _read(cells, norms), low, high)

    @property
    def span(self) -> float:
        return self.high - self.low

    @cached_property
    def levels(self) -> Floats:
        """Of each live cell of the first plane."""
        logs = self.reading.levels[0][self.cells.live]
        return np.asarray(np.exp(logs, dtype=np.float64) * (self.norms.level * self.span))

    @cached_property
    def level(self) -> float:
        """Their root mean square."""
        return float(np.sqrt(np.mean(np.square(self.levels))))

    @property
    def brightness(self) -> Floats:
        """Of each live cell."""
        return self.low + self.span * self.cells.brightness[self.cells.live].astype(np.float64)

    @cached_property
    def spectra(self) -> Floats:
        """(2, 2, 8, 8) multiples of `level`, as `Reading.spectra`."""
        spectra: Floats = np.exp(self.reading.spectra[0]).reshape(2, 2, CELL, CELL)
        spectra[:, 1] *= len(self.cells.power) > 1 and _has_colour(self.cells)
        return spectra

    @property
    def evened(self) -> Cells:
        """The cells as they would be if each had the typical level."""
        relative = (
            np.exp(2 * self.reading.levels[0]) * (self.norms.level * self.span / self.level) ** 2
        )
        return self.cells._replace(power=self.cells.power / relative[..., None])

    def odds(self, trait: str) -> float:
        """The log odds of one of `network.TRAITS`."""
        return float(self.reading.traits[0, network.TRAITS.index(trait)])

    @cached_property
    def profile(self) -> Profile:
        """Of the first plane."""
        shares = by_brightness(self.cells, self.levels / self.span, self.spectra[1, 0])
        brightness = self.low + self.span * shares.brightness
        return Profile(brightness, shares.variance * self.span**2, shares.cells)

    def level_map(self, offset: float, least: float | None = None) -> NetworkMap:
        """Relative to `level`; or to `least`, below which it then never falls."""
        shift = offset * math.sqrt(len(self.cells.power))
        unit = (least or self.level) / (self.norms.level * self.span)
        summaries = tuple(self.reading.summaries)
        lowest = 1 if least else _LOWEST
        return NetworkMap(self.low + shift, self.high + shift, self.norms, summaries, unit, lowest)


def _bounds(plane: Floats) -> tuple[float, float]:
    """Values beyond these are strays, beside which float32 would lose the rest."""
    values = np.sort(thinned_pixels(plane.ravel(), _GLANCE))
    values = values[~np.isnan(values)]
    if not len(values):
        return -math.inf, math.inf
    low = float(values[len(values) // _RARE])
    high = float(values[~(len(values) // _RARE)])
    reach = _STRAY * (high - low) or math.inf
    return low - reach, high + reach


def _clipped(planes: Floats, low: float, high: float) -> Floats:
    """With the first plane held within bounds. A pixel beyond them loses its colour."""
    is_stray = (planes[0] < low) | (planes[0] > high)
    if not is_stray.any():
        return planes
    return np.concatenate([planes[:1].clip(low, high), np.where(is_stray, 0, planes[1:])])


def _has_colour(cells: Cells) -> bool:
    """Not if a grey picture was stored as RGB."""
    return bool(cells.power[1:].max(initial=0) > _SAME**4 * cells.power[0].max())


def _read(cells: Cells, norms: Norms, summaries: tuple[Any, ...] = ()) -> network.Reading:
    weights = network.fitted(features.CELL_FEATURES, features.BLOCK_FEATURES)
    if len(cells.power) > 1 and not _has_colour(cells):
        cells = cells._replace(power=cells.power[:1], coarse=cells.coarse[:1])
    live = np.asarray(cells.live.any(axis=-1), np.float32)[None]
    return network.read(weights, *features.describe(cells, norms), live, summaries)


def _as_grid(cells: Floats) -> Floats:
    """(rows, columns, 4) as (2 rows, 2 columns)."""
    rows, columns, _ = cells.shape
    return cells.reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, -1)


def _at_pixels(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Gaussian sums of a grid of cells, at each pixel of the page whose size `shape` ends in."""
    *_, height, width = shape
    rows = np.empty((len(cells), width), np.float32)
    for pixels, near, weights in _interpolation(width):
        rows[:, pixels] = cells[:, near] @ weights.T
    page = np.empty((height, width), np.float32)
    for pixels, near, weights in _interpolation(height):
        np.matmul(weights, rows[near], out=page[pixels])
    return page


@lru_cache(16)
def _interpolation(length: int) -> list[tuple[slice, slice, Floats]]:
    """For each strip of an axis: its pixels, the cells near them, and (pixels, cells) weights."""
    centres = features.block_pixels(length).reshape(-1, CELL).mean(axis=1, dtype=np.float32)
    strips = []
    for start in range(0, length, _STRIP):
        places = np.arange(start, min(start + _STRIP, length), dtype=np.float32)
        distances = np.abs(places[:, None] - centres) / _MAP_BLUR
        counts = distances < _MAP_REACH
        first, last = np.flatnonzero(counts.any(axis=0))[[0, -1]]
        near = slice(first, last + 1)
        weights = np.exp(-np.square(distances[:, near].clip(max=_MAP_REACH)) / 2) * counts[:, near]
        strips.append((slice(start, start + len(places)), near, weights))
    return strips
