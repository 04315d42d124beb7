"""Deblurring with a known point spread function (PSF).

Light from beyond the edges has reached the picture, so the grid has a margin of unknown pixels
(Almeida and Figueiredo 2013). Photon counts must also stay above zero, and keep their total.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from tl1cli.core.operators import Blur, Operator, Selection
from tl1cli.core.penalties import Floats
from tl1cli.degradations.clipping import Bounded, glare
from tl1cli.degradations.detail import Amplitudes, NoiseGuess, behind_blur, faintest_noise
from tl1cli.degradations.lossy import CONTEXT, Lossy
from tl1cli.degradations.psf import check_fits
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import WHOLE, Block, Footprint, Mask, Pixels
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.pixels.regions import Region
from tl1cli.pixels.scale import Scale
from tl1cli.settings import Boundary, Settings
from tl1cli.stages.fill import FillHoles
from tl1cli.tuning.holdout import Validation, hold_out

_TAIL = 0.05  # of a PSF's light, at each end
_VOLUME_TILE = 2  # times a page's
_LARGEST_WRAPPED = 1 << 20  # times that: a larger image is not solved in one piece on a guess
# How much rougher than the lines beside it a seam may be. Photographs' real edges give 15 or more.
_SEAM = 4
_ROUNDING = 4e-6  # of float32, through the colour transform
_NOTABLE_LOSS = 0.005


@frozen(eq=False)
class Blurring(Lossy):
    psf: Floats
    """From `psf.prepare`."""
    boundary: Boundary | None = None
    """"periodic" if the blur wrapped around, and so needs no margin. None lets the edges tell."""
    by_channel: Sequence[Floats] = ()
    """A PSF for each channel, if they differ. `psf` is then the first."""
    top: float | None = None
    """The stored value at which the sensor clipped, if it did."""

    @classmethod
    def of(cls, psfs: Sequence[Floats], boundary: Boundary | None) -> Self:
        Settings(boundary=boundary)  # checks the name
        are_alike = all(np.array_equal(psf, psfs[0]) for psf in psfs)
        return cls(psfs[0], boundary, () if are_alike else psfs)

    @property
    def spreads(self) -> bool:
        return True

    @property
    def is_alike_in_channels(self) -> bool:
        return not self.by_channel

    def of_channel(self, index: int, count: int) -> Self:
        if self.by_channel and len(self.by_channel) != count:
            raise ImageError(f"it has {count} channel(s), but the PSF has {len(self.by_channel)}")
        return replace(self, psf=self.by_channel[index], by_channel=()) if self.by_channel else self

    @property
    def footprint(self) -> Footprint:
        axes = self.psf.ndim
        halo = max(self.extent(axes)) + CONTEXT // (axes - 1)
        halos = (WHOLE if self.boundary == "periodic" else halo,) * axes
        if axes == 2:
            return Footprint((0, *halos), size=1)
        return Footprint(halos, size=_VOLUME_TILE, in_turn=True)

    def asked_by(self, settings: Settings) -> Self:
        return replace(self, denoise=True)

    def prepared_for(self, given: Pixels) -> tuple[Self, Mask | None]:
        pixels = given.at(0) if self.psf.ndim == 2 else given
        hidden = pixels.hidden()
        high = Clipping.of(pixels.values if hidden is None else pixels.values[~hidden]).high
        top = high if 0 < high < math.inf else None
        lamps = glare(pixels, top, self.psf, self.extent(self.psf.ndim)) if top else None
        return replace(self, top=top), None if lamps is None else lamps.reshape(
            given.values.shape[:-1]
        )

    def why_unchanged(self, whole: Block, settings: Settings) -> str | None:
        check_fits(self.psf, whole.shape)
        if not whole.spread:
            return "it is blank"
        return None if settings.strength else "--strength is 0"

    def fit(self, whole: Block, noise: NoiseModel) -> Self:
        levels = np.maximum(noise.levels, faintest_noise(whole)).tolist()
        boundary = self.boundary
        size = self.footprint.size or 1
        if not boundary and math.prod(whole.shape) <= size * _LARGEST_WRAPPED:
            luma = to_luma_chroma(FillHoles().forward(whole).channels)[0]
            boundary = "periodic" if _wraps(luma, levels[0]) else None
        # A z-stack is taken to hold counts, whatever its noise.
        may_count = noise.kind == "poisson" or len(whole.shape) == 3
        return replace(self, boundary=boundary, counts=may_count and _is_light(whole, max(levels)))

    def extent(self, axes: int) -> tuple[int, ...]:
        """Without the faint tails."""
        light = [
            np.abs(self.psf).swapaxes(0, axis).sum(tuple(range(1, axes))) for axis in range(axes)
        ]
        shares = [np.cumsum(line) / line.sum() for line in light]
        return tuple(1 + int(np.sum((share > _TAIL) & (share < 1 - _TAIL))) for share in shares)

    def amplitudes(self, blocks: list[Block], noise: NoiseGuess) -> Amplitudes:
        return behind_blur([block.channels[0] for block in blocks], self.psf, noise)

    def validation(self, block: Block) -> Validation:
        return hold_out(Blurring(self.psf), block)  # a window does not wrap around

    def forward(self, block: Block) -> Block:
        f = block.channels
        if self.boundary != "periodic":
            for axis, size in enumerate(self.psf.shape, 1):
                f = _with_margin(f, axis, size)
        weights = np.zeros(f.shape[1:], f.dtype)
        inside = _inside(f, block)
        weights[inside] = block.weights
        sampling = Selection(weights)
        if self.top is not None:
            bounds = np.zeros_like(weights)
            bounds[inside] = weights[inside] * self._is_clipped(block)
            sampling = Bounded(weights - bounds, bounds)
        operator = Operator(sampling, Blur(self.psf, weights.shape))
        return replace(block, channels=f, core=inside, weights=weights, operator=operator)

    def _is_clipped(self, block: Block) -> Mask:
        """In every channel, since a bound on one says nothing of luma's."""
        assert self.top is not None
        stored = block.units.to_stored(to_channels(block.channels).copy())
        return np.asarray((stored > self.top - self.top * _ROUNDING).all(axis=-1))

    def inverse(self, result: Floats, block: Block) -> Floats:
        return result[:, *_inside(result, block)]

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """The block is the whole image here, since filling its holes needs that."""
        values = block.units.to_stored(result)
        hidden = given.hidden()
        known = np.ones(values.shape[:-1], bool) if hidden is None else ~hidden
        zero, direction = block.units.zero
        if self.counts:
            for channel in range(values.shape[-1]):
                after, before = (each[..., channel][known] for each in (values, given.values))
                light = _with_total(direction * (after - zero), direction * (before - zero))
                stored = zero + direction * light
                stored = _round_keeping_total(stored) if block.units.quantum else stored
                values[..., channel][known] = stored
                block.log.warnings += _overflow(stored, light.sum(), block.units.scale)
        elif (direction * (given.values[known] - zero) >= 0).all():
            (np.maximum if direction > 0 else np.minimum)(values, zero, out=values)
        return self._rounded(values, block, given)


def _inside(planes: Floats, block: Block) -> Region:
    """Where the block lies in planes that have a margin."""
    sizes = zip(planes.shape[1:], block.shape, strict=True)
    return tuple(slice((grid - own) // 2, (grid + own) // 2) for grid, own in sizes)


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


def _wraps(plane: Floats, noise: float) -> bool:
    """Whether opposite edges join as smoothly as neighbouring lines, as a simulated blur's do."""
    for axis, length in enumerate(plane.shape):
        steps = np.diff(plane.take([-2, -1, 0, 1], axis, mode="wrap"), axis=axis)
        before, seam, after = np.square(steps).swapaxes(0, axis).reshape(3, -1).mean(axis=1)
        beside = max(before, after)
        if length < 4 or seam > 1.3 * beside + _SEAM * max(beside - 2 * noise**2, 0):
            return False
    return True


def _is_light(whole: Block, noise: float) -> bool:
    """Whether only noise reaches below zero."""
    light = np.nan_to_num(whole.channels + whole.units.offset)
    darkest = ndimage.uniform_filter(light, (1, *[3] * (light.ndim - 1))).min()
    return bool(light.sum(dtype=np.float64) > 0 and darkest > -3 * noise)


def _with_total(values: Floats, given: NDArray[Any]) -> NDArray[np.float64]:
    light: NDArray[np.float64] = np.maximum(values, 0, dtype=np.float64)
    total = given.sum(dtype=np.float64)
    return light * (total / light.sum()) if total > 0 and light.any() else light


def _overflow(stored: NDArray[np.float64], total: float, scale: Scale) -> list[str]:
    lost = np.maximum(stored - scale.ceiling, 0).sum() / (total or 1)
    warning = (
        f"sharpened peaks overflow {scale.dtype}, which cuts {lost:.1%} off the total; "
        "convert the image to floats or more bits first"
    )
    return [warning] if lost > _NOTABLE_LOSS else []


def _round_keeping_total(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rounds up those with the largest remainders. Plain rounding would erase a dim background."""
    rounded = np.floor(values)
    if short := round(values.sum() - rounded.sum()):
        rounded[np.argpartition(rounded - values, short - 1)[:short]] += 1
    return rounded
