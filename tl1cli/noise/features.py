"""What the network is told about an image: local power spectra, and a few other statistics.

The image is cut into blocks of 16x16 pixels, each of 2x2 cells. No feature depends on the image's
gain or offset: powers are logarithms relative to the image's typical power.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core import kernels
from tl1cli.core.dct import dct_basis
from tl1cli.core.penalties import Floats

CELL = 8
BLOCK = 16
AREA = CELL * CELL
ORDER = np.indices((CELL, CELL)).sum(axis=0).ravel()
"""Of each DCT frequency of a cell: 0 is its mean, 1 its slopes, 14 a checkerboard."""
LOW = (ORDER > 0) & (ORDER < CELL)
HIGH = ORDER >= CELL
"""A picture lies mostly in the low band. White noise is as strong in the high one."""
CORNER = ORDER > 9
"""The finest frequencies, which compression removes first."""
MIDDLE = (ORDER >= 2) & (ORDER <= 6)
"""Where a method has to tell noise from picture."""
CELL_FEATURES = 46
BLOCK_FEATURES = 18

_BIN = 4  # pixels each way, whose means show the frequencies below a cell's
_FLAT = 1e-30  # a power this small is none, in an image that spans 1
_FAINTEST = 1e-5  # of the typical power; less is not told apart
_LOG_SCALE = 0.25  # brings logarithms to a size near 1
_MOST_CELLS = 1024  # in an image that the network was fitted on


class Cells(NamedTuple):
    """Statistics of (N, rows, columns, 4) cells. Values are shares of the image's span."""

    power: Floats
    """(C, ..., 64): each plane's squared DCT coefficients, with 0 for the mean."""
    coarse: Floats
    """(C, N, rows, columns, 16): the same of each block's 4x4 means."""
    brightness: Floats
    """Of the first plane, like all that follow."""
    sizes: Floats
    """(..., 5): mean absolute coefficients and steps. Beside the powers they show heavy tails."""
    shares: Floats
    """(..., 5): of equal neighbours, of black, white and hidden pixels; and the skewness."""
    fourth_moment: Floats
    live: NDArray[np.bool_]
    """Whether a cell is mostly visible and not flat, so that it can show noise."""

    @property
    def clipped(self) -> Floats:
        return self.shares[..., 1] + self.shares[..., 2]

    @property
    def hidden(self) -> Floats:
        return self.shares[..., 3]

    def flattened(self, where: NDArray[np.bool_]) -> "Cells":
        """As if these cells had one value each."""
        kept = ~where[..., None]
        shares = np.where(kept, self.shares, np.array([1, 0, 0, 0, 0], np.float32))
        return self._replace(
            power=self.power * kept, sizes=self.sizes * kept, shares=shares, live=self.live & ~where
        )


class Norms(NamedTuple):
    """What features are relative to. Tiles of an image take them from its sample."""

    level: float
    """The geometric mean of the cells' fine detail, be it noise or texture."""
    darkest: float
    brightness: float
    contrast: float
    cells: int

    @classmethod
    def of(cls, cells: Cells) -> "Norms":
        """At least one cell must be live."""
        fine = (cells.power[0] @ _averages(ORDER >= CELL // 2))[cells.live]
        level = float(np.exp(np.log(fine + _FLAT).mean() / 2))
        brightness = cells.brightness[cells.live]
        darkest = brightness.min()
        mean = brightness.mean()
        contrast = brightness.std() + level
        return cls(level, float(darkest), float(mean), float(contrast), len(fine))


def band_levels(spectra: Floats, band: NDArray[np.bool_]) -> Floats:
    """The root mean square of each (8, 8) spectrum of levels, within a band."""
    power = np.square(spectra, dtype=np.float64).reshape(len(spectra), -1)
    return np.asarray(np.sqrt(power @ band / np.count_nonzero(band)))


def band_means(power: Floats, *bands: NDArray[np.bool_]) -> Floats:
    """(bands, count): the mean of (count, 64) powers in each band, a mask of frequencies."""
    return (power @ _averages(*bands).reshape(AREA, -1)).T


def power_spectra(cells: Floats) -> Floats:
    """The squared DCT coefficients of (..., 64) cells, with 0 for the mean."""
    return np.square((cells - cells[..., :1]) @ _basis())


def block_pixels(length: int) -> NDArray[np.intp]:
    """The pixels of each block along an axis, in a row. The last one overlaps, if it has to."""
    if length < BLOCK:
        return np.add.outer([0, length - CELL], np.arange(CELL)).ravel()
    starts = np.minimum(np.arange(0, length, BLOCK), length - BLOCK)
    return np.add.outer(starts, np.arange(BLOCK)).ravel()


def cut(windows: Floats) -> Floats:
    """(..., h, w) float32 as a new array of (..., rows, columns, 4, 64) cells."""
    for axis in (-2, -1):
        if windows.shape[axis] % BLOCK:
            windows = windows.take(block_pixels(windows.shape[axis]), axis)
    *leading, height, width = windows.shape
    rows = height // BLOCK
    columns = width // BLOCK
    lines = np.ascontiguousarray(windows).view(f"V{CELL * windows.itemsize}")  # copy faster
    cells = lines.reshape(-1, rows, 2, CELL, columns, 2).transpose(0, 1, 4, 2, 5, 3).copy()
    return np.asarray(cells.view(windows.dtype).reshape(*leading, rows, columns, 4, AREA))


def measure_cells(planes: Floats, low: float, high: float) -> Cells:
    """Of (C, N, h, w) float32 planes, with NaN where hidden. The first runs from low to high."""
    cells = cut(planes)
    grid = cells.shape[1:-1]
    cells = cells.reshape(len(planes), -1, AREA)
    first = cells[0]
    black = _share(first <= low)
    white = _share(first >= high)
    hidden = _share(np.isnan(first))
    if len(gaps := np.flatnonzero(hidden)):
        cells[:, gaps] = _filled(cells[:, gaps])

    corner = cells[..., :1].copy()
    corner[0] -= low
    statistics = _transform(cells.reshape(-1, AREA), 1 / (high - low)).reshape(*cells.shape[:2], -1)
    power = cells
    sizes = statistics[0, :, 4:9]
    equal, third, fourth = statistics[0, :, 9:].T
    binned = statistics[..., :4] + corner / np.float32(high - low)
    coarse = np.square(binned.reshape(len(planes), -1, BLOCK) @ _coarse_basis())
    variance = power[0] @ _averages(ORDER >= 0)
    skewness = np.tanh(third / (variance * np.sqrt(variance) + _FLAT))
    return Cells(
        power.reshape(-1, *grid, AREA),
        coarse.reshape(-1, *grid[:-1], BLOCK),
        (binned[0] @ np.full(4, 1 / 4, np.float32)).reshape(grid),
        sizes.reshape(*grid, -1),
        np.stack([equal, black, white, hidden, skewness], axis=1).reshape(*grid, -1),
        fourth.reshape(grid),
        ((variance > _FLAT) & (hidden <= 1 / 2)).reshape(grid),
    )


def describe(cells: Cells, norms: Norms) -> tuple[Floats, Floats]:
    """The features of each cell, and those of each block. Chroma's are 0 in a grey image."""
    unit = np.float32(1 / norms.level)

    def logs(power: Floats, bands: Floats | None = None) -> Floats:
        if bands is not None:
            power = (power.reshape(-1, len(bands)) @ bands).reshape(*power.shape[:-1], -1)
        relative = power * unit
        relative *= unit
        relative += _FAINTEST
        np.log(relative, out=relative)
        relative *= _LOG_SCALE
        return relative

    brightness = cells.brightness
    fine = np.zeros((*brightness.shape, CELL_FEATURES), np.float32)
    fine[..., :24] = logs(cells.power[0], _bands(0, 1, 2, 4, 6, CELL))
    fine[..., 24:29] = logs(np.square(cells.sizes))
    fine[..., 29:34] = cells.shares
    fine[..., 34] = cells.live
    fine[..., 35] = np.arcsinh((brightness - norms.brightness) / norms.contrast)
    for index, black in ((36, 0), (37, norms.darkest)):
        fine[..., index] = 2 * _LOG_SCALE * np.log1p(np.maximum(brightness - black, 0) * unit)
    coarse = np.zeros((*brightness.shape[:-1], BLOCK_FEATURES), np.float32)
    coarse[..., :8] = logs(cells.coarse[0], _bands(0, 1, 2, _BIN))
    coarse[..., 8] = _LOG_SCALE * np.log(min(norms.cells / _MOST_CELLS, 1))
    if len(cells.power) > 1:
        fine[..., 38:] = logs(cells.power[1] + cells.power[2], _bands(0, 1, 4, CELL) / 2)
        coarse[..., 9:17] = logs(cells.coarse[1:].mean(axis=0), _bands(0, 1, 2, _BIN))
        coarse[..., 17] = 1
    return fine, coarse


def _transform(cells: Floats, scale: float) -> Floats:
    """Overwrites (count, 64) cells with the power spectra of their values times `scale`.

    Returns (count, 12): each quarter's mean over the first pixel, `Cells.sizes`, the share of
    equal neighbours, and the third and fourth central moments.
    """
    if kernels.available():
        from tl1cli.core.kernels import _cells

        statistics = np.empty((len(cells), 12), np.float32)
        _cells.transform(cells, scale, statistics)
        return statistics
    pixels = (cells - cells[:, :1]) * np.float32(scale)  # leaves a flat cell exactly 0
    coefficients = np.abs(pixels @ _basis())
    steps = np.abs(pixels @ _steps())
    np.square(coefficients, out=cells)
    gaps = pixels - pixels.mean(axis=1, keepdims=True)
    squares = gaps * gaps
    moments = (np.einsum("ij,ij->i", squares, each) / AREA for each in (gaps, squares))
    sizes = coefficients @ _rings(), steps @ _step_directions()
    return np.column_stack([pixels @ _binning(), *sizes, _share(steps == 0), *moments])


def _share(flags: NDArray[np.bool_]) -> Floats:
    """Of each row of 64 flags, which are counted as the bits of one word."""
    words = np.packbits(flags.ravel()).view(np.uint64)
    return np.asarray(np.bitwise_count(words) / np.float32(AREA))


def _filled(cells: Floats) -> Floats:
    """Each hidden pixel as a mean of its cell's visible ones, by their nearness."""
    visible = ~np.isnan(cells)
    known = np.where(visible, cells, 0)
    guess = known @ _nearness() / (visible.astype(np.float32) @ _nearness() + _FLAT)
    return np.where(visible, cells, guess)


def _averages(*bands: NDArray[np.bool_]) -> Floats:
    """A product with this takes the mean over each band."""
    return np.array([band / band.sum() for band in bands], np.float32).T.squeeze()


@cache
def _bands(*edges: int) -> Floats:
    """Rectangles of frequencies between these edges, but for the mean."""
    along = np.digitize(np.arange(edges[-1]), edges) - 1
    labels = np.add.outer(along * (len(edges) - 1), along).ravel()
    return _averages(*(labels == label for label in range(1, labels.max() + 1)))


@cache
def _rings() -> Floats:
    return _averages(*(np.digitize(ORDER, (1, 5, 9)) == ring for ring in (1, 2, 3)))


@cache
def _basis() -> Floats:
    basis = np.kron(dct_basis(CELL), dct_basis(CELL)).T.copy()
    basis[:, 0] = 0
    return basis


@cache
def _binning() -> Floats:
    half = np.eye(2, dtype=np.float32).repeat(_BIN, axis=0) / _BIN
    return np.kron(half, half)


@cache
def _coarse_basis() -> Floats:
    """For means in the order of their cells, and scaled so that white noise keeps its power."""
    basis = _BIN * np.kron(dct_basis(_BIN), dct_basis(_BIN)).T
    return basis.reshape(2, 2, 2, 2, BLOCK).swapaxes(1, 2).reshape(BLOCK, BLOCK)


@cache
def _steps() -> Floats:
    """Differences within 32 pairs of pixels across, and 32 down."""
    pairs = np.kron(np.eye(CELL // 2), [[1], [-1]])
    return np.hstack([np.kron(np.eye(CELL), pairs), np.kron(pairs, np.eye(CELL))], dtype="f4")


@cache
def _step_directions() -> Floats:
    across = np.arange(AREA) < AREA // 2
    return _averages(across, ~across)


@cache
def _nearness() -> Floats:
    places = np.indices((CELL, CELL)).reshape(2, AREA)
    squared = np.square(places[:, None] - places[..., None]).sum(axis=0)
    return np.asarray(1 / np.maximum(squared, 1) ** 2, np.float32)
