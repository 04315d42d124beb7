"""Motion between two pages in whole pixels, by exhaustive block matching.

A *page*, which is one frame of a time-lapse, is cut into square *cells*. A cell's *distance* for a
move is its sum of squared differences from the square of the next page to which it would move. Each
cell takes the move that minimises

    the distance, averaged with its neighbours' for the same move  +  penalty sqrt(move's length).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core.patch.blocks import Floats

Moves = NDArray[np.intp]
"""(2, cell rows, cell columns): how many pixels each cell moves down, and how many across."""
_Doubles = NDArray[np.float64]

# These three are set by judgement.
_CELL_SIDE = 16  # pixels: the side of the squares that move as one
_MAX_MOVE = 12  # pixels along each axis, from one page to the next
# In noise variances, times the square root of the move's length in pixels. Without it, a still cell
# in a flat area, such as the sky, would follow the noise that is left in the pages.
_MOVE_PENALTY = 30

_MOVES_PER_AXIS = 2 * _MAX_MOVE + 1


def find_motion(page: Floats, following: Floats) -> Moves:
    """The move that takes each cell of `page` to its best match in `following`.

    Both are (H, W), denoised, and divided by the standard deviation that their noise had.
    """
    distances = _with_neighbours(_distances(page, following))
    rows, columns = distances.shape[:2]
    # (2, moves): each (down, across), in the order of the last two axes of `distances`.
    all_moves = np.indices((_MOVES_PER_AXIS, _MOVES_PER_AXIS)).reshape(2, -1) - _MAX_MOVE
    lengths = np.hypot(all_moves[0], all_moves[1])
    costs = distances.reshape(rows, columns, -1) + _MOVE_PENALTY * np.sqrt(lengths)
    return all_moves[:, costs.argmin(axis=-1)]


def move_back(planes: Floats, moves: Moves) -> Floats:
    """A page's (C, H, W) channels, moved back: result[y, x] = planes[y + down, x + across].

    (down, across) is the move of the cell that holds (y, x). Beyond the page, its edge repeats.
    """
    channels, height, width = planes.shape
    pixel_moves = moves.repeat(_CELL_SIDE, axis=1).repeat(_CELL_SIDE, axis=2)
    down, across = pixel_moves[:, :height, :width]
    rows = np.clip(down + np.arange(height)[:, None], 0, height - 1)
    columns = np.clip(across + np.arange(width), 0, width - 1)
    return np.asarray(planes.reshape(channels, -1).take(rows * width + columns, axis=1))


def _distances(page: Floats, following: Floats) -> _Doubles:
    """(cell rows, cell columns, moves down, moves across): how badly each move fits each cell.

    With c a cell of `page` and m the square of `following` to which it would move, that is

        |c - m|^2 - |c|^2  =  |m|^2 - 2 <c, m>.

    |c|^2 is left out because it is the same for every move. Both c and m are taken less their own
    means, since lamps flicker and specimens bleach. Index 0 is a move of -_MAX_MOVE.
    """
    to_whole_cells = [(0, -length % _CELL_SIDE) for length in page.shape]
    searched = np.pad(following.astype(np.float64), np.add(to_whole_cells, _MAX_MOVE), "symmetric")
    distances = _window_per_cell(_centred_energies(searched), _MOVES_PER_AXIS).copy()  # |m|^2

    area_side = _CELL_SIDE + 2 * _MAX_MOVE  # of all that one cell's moves can cover
    areas = _window_per_cell(searched, area_side)
    padded_page = np.pad(page.astype(np.float64), to_whole_cells, "symmetric")
    cells = _window_per_cell(padded_page, _CELL_SIDE)
    for row in range(len(cells)):  # a row of cells at a time, to save memory
        # <c, m> for every move is a cross-correlation. Since c sums to 0, m's mean drops out. The
        # FFT pads c with zeros to the area's size, so the shifts that are kept do not wrap around.
        centred = cells[row] - cells[row].mean(axis=(1, 2), keepdims=True)
        cell_spectra = np.fft.rfft2(centred, (area_side, area_side))
        correlations = np.fft.irfft2(np.fft.rfft2(areas[row]) * cell_spectra.conj())
        distances[row] -= 2 * correlations[:, :_MOVES_PER_AXIS, :_MOVES_PER_AXIS]
    return distances


def _with_neighbours(distances: _Doubles) -> _Doubles:
    """The distances, smoothed by the weights (1, 2, 1) / 4 along both axes of the grid of cells.

    One cell often holds too little detail to show its motion.
    """
    for _ in range(2):  # along the first axis, and then swap the two
        padded = np.concatenate([distances[:1], distances, distances[-1:]])
        smoothed = (padded[:-2] + padded[2:]) / 4 + distances / 2
        distances = smoothed.swapaxes(0, 1)
    return distances


def _window_per_cell(page: _Doubles, side: int) -> _Doubles:
    """(cell rows, cell columns, side, side): a view of the squares that start a cell apart."""
    return sliding_window_view(page, (side, side))[::_CELL_SIDE, ::_CELL_SIDE]


def _centred_energies(page: _Doubles) -> _Doubles:
    """The sum of (pixel - mean)^2 over a square of a cell's size, at each position where it fits.

    For n pixels that is the sum of their squares, less the square of their sum over n.
    """
    return _cell_sized_sums(np.square(page)) - np.square(_cell_sized_sums(page)) / _CELL_SIDE**2


def _cell_sized_sums(page: _Doubles) -> _Doubles:
    """The sum over a square of a cell's size, at each position where it fits in the page."""
    for _ in range(2):  # along the first axis, and then swap the two
        running_sums = np.pad(page, [(1, 0), (0, 0)]).cumsum(axis=0)
        page = (running_sums[_CELL_SIDE:] - running_sums[:-_CELL_SIDE]).T
    return page
