"""JPEG's quantisation as the data term of a model, for deblocking.

An encoder averages groups of pixels (for chroma), takes the DCT of each 8x8 block of those means,
and rounds each coefficient to a multiple of its step. So the file says in which interval each
coefficient lies, and the pictures that it allows form a convex set (Bredies and Holler 2012).

A *plane* is one 2-D channel, luma or chroma, and a *sample* is one of those means of pixels.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.dct import dct_basis
from tl1cli.frozen import frozen

BLOCK_SIDE = 8
"""The side of JPEG's blocks, in samples."""


def block_dct(plane: Floats) -> Floats:
    """(H / 8, W / 8, 8, 8): the orthonormal DCT of each 8x8 block of an (H, W) plane."""
    block_rows = len(plane) // BLOCK_SIDE
    # (block row, block column, y, x)
    blocks = plane.reshape(block_rows, BLOCK_SIDE, -1, BLOCK_SIDE).swapaxes(1, 2)
    coefficients = blocks.reshape(-1, BLOCK_SIDE**2) @ _block_basis().T  # (block, 64)
    return np.reshape(coefficients, blocks.shape)


def inverse_block_dct(coefficients: Floats) -> Floats:
    """The (H, W) plane whose 8x8 blocks have these (H / 8, W / 8, 8, 8) DCT coefficients."""
    pixels = coefficients.reshape(-1, BLOCK_SIDE**2) @ _block_basis()  # (block, 64)
    blocks = np.reshape(pixels, coefficients.shape)  # (block row, block column, y, x)
    height = len(blocks) * BLOCK_SIDE
    return blocks.swapaxes(1, 2).reshape(height, -1)  # from (block row, y, block column, x)


@cache
def _block_basis() -> Floats:
    """(64, 64): the 2-D DCT of a flattened block, with one basis function in each row.

    One large product by this matrix is several times faster than many products of 8x8.
    """
    return np.kron(dct_basis(BLOCK_SIDE), dct_basis(BLOCK_SIDE))


def upsampled(plane: Floats, subsampling: tuple[int, int]) -> Floats:
    """A subsampled plane at the full size, with each sample repeated over (rows, columns)."""
    if subsampling == (1, 1):
        return plane
    down, across = subsampling
    return plane.repeat(across, axis=1).repeat(down, axis=0)


@frozen(eq=False)
class Quantisation:
    """The sampling S of a JPEG's component, and the intervals that hold its coefficients.

    Write C for `coefficients`, and n for the number of pixels that one sample stands for. Then
    S = sqrt(n weights) C. For a plane u and the file's decoding f, the errors are e = C (u - f),
    and the data term is

        |S (u - f)|^2 = n sum of weights e^2   if all |e| <= half_widths,   and otherwise infinite.

    Planes have the picture's full size, and must hold whole blocks of samples.
    """

    weights: Floats
    """(8, 8): the weight of each frequency's squared error."""
    half_widths: Floats
    """(8, 8): the largest error allowed at each frequency; at most half of its quantiser's step."""
    subsampling: tuple[int, int] = (1, 1)
    """How many rows and columns of pixels one sample stands for."""

    def coefficients(self, plane: Floats) -> Floats:
        """C: the (rows, columns, 8, 8) DCT coefficients that an encoder has before it rounds them.

        They are those of the subsampled plane, in which each sample is the mean of its pixels.
        """
        down, across = self.subsampling
        total = sum(plane[y::down, x::across] for y, x in np.ndindex(down, across))
        return block_dct(np.asarray(total) / self._pixels_per_sample)

    def apply(self, v: Floats) -> Floats:
        """S v: the weighted coefficients of an (H, W) plane, as (rows, columns, 8, 8)."""
        return self._root_weights * self.coefficients(v)

    def adjoint(self, samples: Floats) -> Floats:
        """S^T: from weighted coefficients, as `apply` gives them, to an (H, W) plane.

        The transpose of a mean of n pixels repeats the value over them, divided by n.
        """
        return self._plane_of(self._root_weights * samples) / self._pixels_per_sample

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The map from a residual r = f - guess to the move x that the data give the guess.

            x = argmin of  trust |S (x - r)|^2 + |x|^2   with  |C (x - r)| <= half_widths

        So guess + x is the prox of the data term, and `trust` is the data's weight against the
        guess. The best x is constant over each sample and the DCT is orthonormal, so that
        |x|^2 = n |C x|^2. Then n cancels, and each error e = C r is solved by itself:

            remaining = e / (1 + trust weight), clipped to +-half_width,     C x = e - remaining.
        """
        remaining_share = self._remaining_share(trust)

        def move(residual: Floats) -> Floats:
            errors = self.coefficients(residual)
            remaining = np.clip(remaining_share * errors, -self.half_widths, self.half_widths)
            return self._plane_of(errors - remaining)

        return move

    def pulled(self, guess: Floats, f: Floats, trust: float, *, native: bool) -> Floats:
        """The (H, W) guess after `pull` has moved it towards the data f, and into the intervals.

        With a trust of 0 this is the projection onto the intervals. Deblocking uses it to keep a
        smoothed or filtered plane consistent with the file.
        """
        if not native:
            return guess + self.pull(trust)(f - guess)
        # With u = v = target = guess, the dual is 0, and the kernel's step is a single pull of v.
        v, target = np.array([guess, guess], np.float32)
        self.native_step(trust)(guess, f, v, target)
        return np.asarray(v)

    def native_step(self, trust: float, relaxation: float = 1) -> Callable[..., None]:
        """The data's half of an ADMM step, in C: kernels/quantisation.c has its equations.

        The function takes the float32 planes (u, f, v, target), and updates the last two in place.
        v is the copy of u on which the data act, and the target is v less the scaled dual of v = u.
        """
        from tl1cli.core.kernels import _quantisation  # the kernel may not have been built

        basis = dct_basis(BLOCK_SIDE)
        remaining_share = self._remaining_share(trust)
        # (4, 8, 8): `Tables` in kernels/quantisation.c.
        tables = np.array([basis, basis.T, remaining_share, self.half_widths], np.float32)

        def step(u: Floats, f: Floats, v: Floats, target: Floats) -> None:
            _quantisation.step((u, f, v, target), tables, self.subsampling, relaxation)

        return step

    def _remaining_share(self, trust: float) -> Floats:
        """(8, 8): the share of each coefficient's error that `pull` leaves, before it clips."""
        return 1 / (1 + trust * self.weights)

    def _plane_of(self, coefficients: Floats) -> Floats:
        """The full-size plane that has these coefficients, and is constant over each sample."""
        return upsampled(inverse_block_dct(coefficients), self.subsampling)

    @property
    def _pixels_per_sample(self) -> int:
        down, across = self.subsampling
        return down * across

    @property
    def _root_weights(self) -> Floats:
        """(8, 8): sqrt(n weights), since a sample's error counts once for each of its n pixels."""
        return np.sqrt(self._pixels_per_sample * self.weights)
