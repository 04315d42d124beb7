"""The ADMM step for denoising; see admm.c. Values in the state are in units of the threshold."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# (state array, axes, width, weight along z, kind of last field); see `Grid` in admm_state.h
_Grid: TypeAlias = tuple[NDArray[Any], int, int, float, int]

def start(grid: _Grid, f: NDArray[Any], scale: float, /) -> None:
    """Fills the state: the data and u are scale f, d = D u, and b = 0."""

def set_data(grid: _Grid, f: NDArray[Any], scale: float, /) -> None:
    """Replaces the data by scale f, and leaves u, d and b as they are."""

def advance(
    grid: _Grid, steps: int, step: tuple[float, ...], measures: bool, /
) -> tuple[float, float, float]:
    """Takes ADMM steps, with the constants of `Step` in admm_state.h.

    If it `measures`, it returns |u - previous u|^2, |D u - d|^2 and |u - f|^2 for the last.
    """

def read_image(grid: _Grid, u: NDArray[Any], scale: float, /) -> None:
    """Writes scale times the current image into u."""

def lanes() -> int:
    """The floats in a vector of the instruction set that the kernels use on this CPU."""
