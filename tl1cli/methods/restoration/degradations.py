"""The three ways in which a picture was degraded, each as an operator on a piece of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from tl1cli.core.operators import Blur, Operator, Reduction, Selection
from tl1cli.core.penalties import Floats
from tl1cli.methods.restoration.detail import Levels, NoiseGuess, behind_blur, in_plain_sight
from tl1cli.methods.restoration.fill import fill_smoothly
from tl1cli.pixels.planes import Region

_CONTEXT = 32  # beyond the operator's reach, a tile's edge has no visible effect this far in
_HELD_OUT = 0.1
_SHRUNK_DOUBT = 0.2  # shrinking makes any picture more like a drawing
_TAIL = 0.05  # of a PSF's light, at each end


class Piece(NamedTuple):
    """A part of the input."""

    planes: Floats
    """(C, ...), with a guess at the unknown pixels."""
    weights: Floats
    """0 at unknown pixels; elsewhere the typical noise level over the pixel's own."""

    def cut(self, region: Region) -> "Piece":
        return Piece(self.planes[:, *region], self.weights[region])

    def plane(self, index: int) -> "Piece":
        return Piece(self.planes[index : index + 1], self.weights)


class Observation(NamedTuple):
    """A piece as the solvers see it."""

    f: Floats
    """(C, ...), on the grid of the result. The data are what the operator's sampling keeps."""
    operator: Operator
    window: Region
    """The part of that grid which is the picture."""


class Rehearsal(NamedTuple):
    """A harder problem whose answer is known, on which to compare methods."""

    observation: Observation
    error: Callable[[Floats], float]
    doubt: float = 0.0
    """The share of the error by which the rehearsal may mislead."""


class Degradation(Protocol):
    @property
    def scale(self) -> int:
        """How many times larger the result is, along each axis."""

    def extent(self, axes: int) -> tuple[int, ...]:
        """Over how many pixels of the input one point is spread."""

    def measure(self, pieces: list[Piece], noise: NoiseGuess) -> Levels:
        """From pieces of one plane."""

    def observe(self, piece: Piece) -> Observation: ...

    def rehearse(self, piece: Piece) -> Rehearsal: ...


@dataclass(frozen=True, eq=False)
class Blurring:
    """Light from beyond the edges has reached the picture, so the grid has a margin of unknown
    pixels. A blur that is `periodic` wrapped around instead, and needs none.
    """

    psf: Floats
    periodic: bool = False
    scale = 1

    @property
    def halo(self) -> int:
        """How far a tile must read beyond what it writes."""
        return max(self.extent(self.psf.ndim)) + _CONTEXT // (self.psf.ndim - 1)

    def extent(self, axes: int) -> tuple[int, ...]:
        """Without the faint tails."""
        light = [
            np.abs(self.psf).swapaxes(0, axis).sum(tuple(range(1, axes))) for axis in range(axes)
        ]
        shares = [np.cumsum(line) / line.sum() for line in light]
        return tuple(1 + int(np.sum((share > _TAIL) & (share < 1 - _TAIL))) for share in shares)

    def measure(self, pieces: list[Piece], noise: NoiseGuess) -> Levels:
        return behind_blur([piece.planes[0] for piece in pieces], self.psf, noise)

    def observe(self, piece: Piece) -> Observation:
        f = piece.planes
        if not self.periodic:
            for axis, size in enumerate(self.psf.shape, 1):
                f = _with_margin(f, axis, size)
        lengths = zip(f.shape[1:], piece.weights.shape, strict=True)
        window = tuple(slice((grid - own) // 2, (grid + own) // 2) for grid, own in lengths)
        weights = np.zeros(f.shape[1:], f.dtype)
        weights[window] = piece.weights
        return Observation(f, Operator(Selection(weights), Blur(self.psf, weights.shape)), window)

    def rehearse(self, piece: Piece) -> Rehearsal:
        return _hold_out(Blurring(self.psf), piece)  # a piece does not wrap around


class _Sharp:
    """What is known of the picture is not blurred."""

    def extent(self, axes: int) -> tuple[int, ...]:
        return (1,) * axes

    def measure(self, pieces: list[Piece], noise: NoiseGuess) -> Levels:
        known = [np.where(piece.weights, piece.planes[0], np.nan) for piece in pieces]
        return in_plain_sight(known, noise.level)


class Holes(_Sharp):
    scale, halo = 1, _CONTEXT

    def observe(self, piece: Piece) -> Observation:
        everything = tuple(map(slice, piece.weights.shape))
        return Observation(piece.planes, Operator(Selection(piece.weights)), everything)

    def rehearse(self, piece: Piece) -> Rehearsal:
        return _hold_out(self, piece)


@dataclass(frozen=True)
class Shrinking(_Sharp):
    scale: int
    halo = _CONTEXT // 2

    def observe(self, piece: Piece) -> Observation:
        reduction = Reduction(self.scale)
        f = np.stack([reduction.least_norm(plane) for plane in piece.planes])
        return Observation(f, Operator(reduction), tuple(map(slice, f.shape[1:])))

    def rehearse(self, piece: Piece) -> Rehearsal:
        """Halves the piece once more, to be enlarged to what it was."""
        edges = [(0, 0), *((0, length % 2) for length in piece.weights.shape)]
        truth = np.pad(piece.planes, edges, "edge")
        half = np.stack([Reduction(2).apply(plane) for plane in truth])
        observation = Shrinking(2).observe(Piece(half, np.ones_like(half[0])))
        return Rehearsal(observation, lambda u: float(np.abs(u - truth).sum()), _SHRUNK_DOUBT)


def _hold_out(degradation: Degradation, piece: Piece) -> Rehearsal:
    """Hides some known pixels, to be predicted from the rest."""
    held = piece.weights * (np.random.default_rng(0).random(piece.weights.shape) < _HELD_OUT)
    weights = piece.weights - held
    planes = np.stack([fill_smoothly(plane, weights > 0) for plane in piece.planes])
    observation = degradation.observe(Piece(planes, weights))

    def error(u: Floats) -> float:
        predicted = np.stack([observation.operator.blurred(plane) for plane in u])
        return float(np.abs(held * (predicted[:, *observation.window] - piece.planes)).sum())

    return Rehearsal(observation, error)


def _with_margin(planes: Floats, axis: int, psf_size: int) -> Floats:
    """Puts a fade from the last line to the first around them, wide enough to keep the two apart.

    A PSF as large as the picture gets half of that: its far tails are faint.
    """
    length = planes.shape[axis]
    least = min(psf_size + 3, math.ceil(max(psf_size, length) / 2))
    count = fft.next_fast_len(length + least, real=True) - length
    fade = np.linspace(planes.take(-1, axis), planes.take(0, axis), count + 2, axis=axis)
    _, after, before, _ = np.split(fade, [1, count + 1 - count // 2, count + 1], axis)
    return np.concatenate([before, planes, after], axis, dtype=planes.dtype)
