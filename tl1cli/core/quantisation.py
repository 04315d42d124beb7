"""JPEG's quantisation as a sampling: the data say in which cell each DCT coefficient lies.

The pictures that a file allows form a convex set (Bredies and Holler 2012).
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from tl1cli.core.dct import dct_basis
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen

BLOCK = 8


def to_blocks(plane: Floats) -> Floats:
    """The DCT of each block, as (rows, columns, 8, 8)."""
    blocks = plane.reshape(len(plane) // BLOCK, BLOCK, -1, BLOCK).swapaxes(1, 2)
    return np.reshape(blocks.reshape(-1, BLOCK**2) @ _block_basis().T, blocks.shape)


def from_blocks(coefficients: Floats) -> Floats:
    """The inverse of `to_blocks`."""
    blocks = np.reshape(coefficients.reshape(-1, BLOCK**2) @ _block_basis(), coefficients.shape)
    return blocks.swapaxes(1, 2).reshape(len(blocks) * BLOCK, -1)


@cache
def _block_basis() -> Floats:
    """(64, 64). One large product is several times faster than many of 8x8."""
    return np.kron(dct_basis(BLOCK), dct_basis(BLOCK))


def repeated(plane: Floats, subsampling: tuple[int, int]) -> Floats:
    """With each sample in place of all the pixels that it stands for."""
    down, across = subsampling
    return plane if down == across == 1 else plane.repeat(across, axis=1).repeat(down, axis=0)


@frozen(eq=False)
class Quantisation:
    """Takes the means of groups of pixels, and the DCT of each 8x8 block of those means.

    With e the errors of those coefficients, the data term is sum of weights e^2 within
    |e| <= reach, and infinite beyond. A plane must hold whole blocks.
    """

    weights: Floats
    """(8, 8)"""
    reach: Floats
    """(8, 8): at most half of the quantiser's steps."""
    subsampling: tuple[int, int] = (1, 1)
    """The height and width of a group."""

    def apply(self, v: Floats) -> Floats:
        return self._gains * self.coefficients(v)

    def adjoint(self, samples: Floats) -> Floats:
        down, across = self.subsampling
        return self._plane_of(self._gains * samples) / (down * across)

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The DCT is orthogonal, so each error shrinks by itself, and is then held to its cell."""
        kept = self._kept_share(trust)

        def move(r: Floats) -> Floats:
            errors = self.coefficients(r)
            return self._plane_of(errors - np.clip(kept * errors, -self.reach, self.reach))

        return move

    def pulled(self, guess: Floats, f: Floats, trust: float, *, native: bool) -> Floats:
        """The guess after `pull` has moved it towards the data f, and so into the cells."""
        if not native:
            return guess + self.pull(trust)(f - guess)
        v, target = np.array([guess, guess], np.float32)
        self.native_step(trust)(guess, f, v, target)
        return np.asarray(v)

    def native_step(self, trust: float, relaxation: float = 1) -> Callable[..., None]:
        """The kernel that takes (u, f, v, target), and updates the last two: see quantisation.c."""
        from tl1cli.core.kernels import _quantisation

        basis = dct_basis(BLOCK)
        tables = np.array([basis, basis.T, self._kept_share(trust), self.reach], np.float32)
        return lambda *planes: _quantisation.step(planes, tables, self.subsampling, relaxation)

    def _kept_share(self, trust: float) -> Floats:
        """(8, 8): how much of each error `pull` leaves, within the cell."""
        return 1 / (1 + trust * self.weights)

    def coefficients(self, plane: Floats) -> Floats:
        """As an encoder has them before it rounds."""
        down, across = self.subsampling
        members = (plane[y::down, x::across] for y, x in np.ndindex(down, across))
        return to_blocks(np.asarray(sum(members)) / (down * across))

    def _plane_of(self, coefficients: Floats) -> Floats:
        return repeated(from_blocks(coefficients), self.subsampling)

    @property
    def _gains(self) -> Floats:
        """A coefficient's error counts once for each pixel of a group."""
        down, across = self.subsampling
        return np.sqrt(down * across * self.weights)
