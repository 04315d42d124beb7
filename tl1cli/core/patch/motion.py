"""Motion between pages, in whole pixels, by matching the cells of one page in the next."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.patch.blocks import Floats

Moves = NDArray[np.intp]
"""(2, rows, columns): how far each cell moves down and across."""

CELL = 16  # the side of the squares that move as one
REACH = 12  # the furthest that they move from one page to the next

# Added to a cell's squared distance, in noise variances, times the root of the length of the move.
# Without it, a still cell would follow the noise that is left in the pages.
_INERTIA = 30


def find_motion(page: Floats, following: Floats) -> Moves:
    """The pages are denoised, and in units of the noise."""
    costs = _distances(page, following)
    for _ in range(2):  # one cell often holds too little detail, so its neighbours have a say
        padded = np.concatenate([costs[:1], costs, costs[-1:]])
        costs = ((padded[:-2] + padded[2:]) / 4 + costs / 2).swapaxes(0, 1)
    moves = np.indices(costs.shape[2:]).reshape(2, -1) - REACH
    costs = costs.reshape(*costs.shape[:2], -1) + _INERTIA * np.sqrt(np.hypot(*moves))
    return moves[:, costs.argmin(axis=-1)]


def move_back(planes: Floats, moves: Moves) -> Floats:
    """Fills each cell of (C, H, W) planes from where it has moved to."""
    _, height, width = planes.shape
    down, across = moves.repeat(CELL, axis=1).repeat(CELL, axis=2)[:, :height, :width]
    rows = np.clip(down + np.arange(height)[:, None], 0, height - 1)
    columns = np.clip(across + np.arange(width), 0, width - 1)
    return np.asarray(planes.reshape(len(planes), -1).take(rows * width + columns, axis=1))


def _distances(page: Floats, following: Floats) -> NDArray[np.float64]:
    """(rows, columns, down, across): |cell - moved|^2 - |cell|^2, which is |moved|^2 less twice a
    correlation. Each is taken without its mean, since lamps flicker and specimens bleach."""
    extra = [(0, -length % CELL) for length in page.shape]
    span, moves = CELL + 2 * REACH, 2 * REACH + 1
    around = np.pad(following.astype(np.float64), np.add(extra, REACH), "symmetric")
    energies = _cell_sums(np.square(around)) - np.square(_cell_sums(around)) / CELL**2
    distances = _windows(energies, moves).copy()
    cells = _windows(np.pad(page.astype(np.float64), extra, "symmetric"), CELL)
    for row, own, near in zip(distances, cells, _windows(around, span), strict=True):
        spectra = np.fft.rfft2(own - own.mean(axis=(1, 2), keepdims=True), (span, span))
        row -= 2 * np.fft.irfft2(np.fft.rfft2(near) * spectra.conj())[:, :moves, :moves]
    return distances


def _windows(page: NDArray[np.float64], side: int) -> NDArray[np.float64]:
    """One for each cell."""
    return sliding_window_view(page, (side, side))[::CELL, ::CELL]


def _cell_sums(page: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of a cell at every position."""
    for _ in range(2):
        running = np.pad(page, [(1, 0), (0, 0)]).cumsum(axis=0)
        page = (running[CELL:] - running[:-CELL]).T
    return page
