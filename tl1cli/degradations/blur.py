"""Deblurring with a known point spread function (PSF).

Light from beyond the edges has reached the picture, so the grid has a margin of unknown pixels
(Almeida and Figueiredo 2013). Photon counts must also stay above zero, and keep their total.
"""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from tl1cli.core.operators import Blur, Operator, Selection
from tl1cli.core.penalties import Floats
from tl1cli.degradations.clipping import Bounded, find_glare
from tl1cli.degradations.detail import faintest_noise
from tl1cli.degradations.lossy import CONTEXT, Adaptation, ChannelGroup, Lossy
from tl1cli.degradations.psf import check_fits, extent_of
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

_VOLUME_TILE = 2  # times a page's
_LARGEST_WRAPPED = 1 << 20  # times that: a larger image is not solved in one piece on a guess
# How much rougher than the lines beside it a seam may be. Photographs' real edges give 15 or more.
_SEAM = 4
_ROUNDING = 4e-6  # of float32, through the colour transform
_NOTABLE_LOSS = 0.005


@frozen(eq=False)
class Blurring(Lossy):
    """A known blur. Its noise is always removed with it, since deblurring would amplify that."""

    psfs: Sequence[Floats]
    """From `psf.prepare`: one for all channels, or one for each if they differ."""
    boundary: Boundary | None = None
    """"periodic" if the blur wrapped around, and so needs no margin. None lets the edges tell."""
    clipping_level: float | None = None
    """The stored value at which the sensor clipped its highlights, if it did."""
    denoise: bool = field(default=True, kw_only=True)

    @classmethod
    def of(cls, psfs: Sequence[Floats], boundary: Boundary | None) -> Self:
        """The blur by these PSFs. If all are equal one is kept, so colour is solved together."""
        Settings(boundary=boundary)  # checks the name
        are_alike = all(np.array_equal(psf, psfs[0]) for psf in psfs)
        return cls(psfs[:1] if are_alike else psfs, boundary)

    @property
    def psf(self) -> Floats:
        """The first channel's PSF. After `adapt`, each group of channels has only one."""
        return self.psfs[0]

    @property
    def footprint(self) -> Footprint:
        """A tile reads as far as the blur reaches, and further. A periodic blur is not tiled."""
        is_page = self.psf.ndim == 2
        context = CONTEXT if is_page else CONTEXT // 2  # a volume's halo costs far more
        halo = WHOLE if self.boundary == "periodic" else max(extent_of(self.psf)) + context
        if is_page:
            return Footprint((0, halo, halo), size=1)
        return Footprint((halo, halo, halo), size=_VOLUME_TILE, in_turn=True)

    def adapt(self, pixels: Pixels, groups: list[slice]) -> Adaptation:
        """Gives each channel its PSF, and finds clipped highlights and their glare."""
        stack_shape = pixels.values.shape[:-1]  # (Z, Y, X), even for a page
        if self.psf.ndim == 2:
            pixels = pixels.at(0)
        psf_by_group = self._psf_by_group(groups, pixels.values.shape[-1])
        for _, psf in psf_by_group:
            check_fits(psf, pixels.values.shape[:-1])

        level = _clipping_level(pixels)
        glare = None if level is None else find_glare(pixels, level, self.psf)
        if glare is not None:
            pixels = pixels._replace(visible=pixels.visible_samples & ~glare[..., None])

        adapted = []
        for channels, psf in psf_by_group:
            own = replace(self, psfs=[psf], clipping_level=level)
            why_unchanged = self._why_unchanged(pixels.of_channels(channels))
            adapted.append(ChannelGroup(channels, own, why_unchanged))
        return Adaptation(adapted, kept=None if glare is None else glare.reshape(stack_shape))

    def _psf_by_group(self, groups: list[slice], channel_count: int) -> list[tuple[slice, Floats]]:
        """The groups of channels, each with its PSF. Channels whose PSFs differ are parted."""
        if len(self.psfs) == 1:
            return [(channels, self.psf) for channels in groups]
        if len(self.psfs) != channel_count:
            raise ImageError(f"it has {channel_count} channel(s), but the PSF has {len(self.psfs)}")
        return [(slice(index, index + 1), psf) for index, psf in enumerate(self.psfs)]

    def _why_unchanged(self, pixels: Pixels) -> str | None:
        values = _visible_values(pixels)
        if not values.size or values.min() == values.max():
            return "it is blank"
        return None if self.denoise else "--strength is 0"  # nothing else turns denoising off

    def given_noise(self, whole: Block, noise: NoiseModel) -> Self:
        levels = np.maximum(noise.levels, faintest_noise(whole)).tolist()
        boundary = self.boundary
        size = self.footprint.size or 1
        if not boundary and math.prod(whole.shape) <= size * _LARGEST_WRAPPED:
            luma = to_luma_chroma(FillHoles().forward(whole).channels)[0]
            boundary = "periodic" if _wraps(luma, levels[0]) else None
        # A z-stack is taken to hold counts, whatever its noise.
        may_count = noise.kind == "poisson" or len(whole.shape) == 3
        return replace(self, boundary=boundary, counts=may_count and _is_light(whole, max(levels)))

    def validation(self, block: Block) -> Validation:
        return hold_out(Blurring(self.psfs), block)  # a window does not wrap around

    def forward(self, block: Block) -> Block:
        f = block.channels
        if self.boundary != "periodic":
            for axis, size in enumerate(self.psf.shape, 1):
                f = _with_margin(f, axis, size)
        weights = np.zeros(f.shape[1:], f.dtype)
        inside = _inside(f, block)
        weights[inside] = block.weights
        sampling = Selection(weights)
        if self.clipping_level is not None:
            bounds = np.zeros_like(weights)
            bounds[inside] = weights[inside] * self._is_clipped(block)
            sampling = Bounded(weights - bounds, bounds)
        operator = Operator(sampling, Blur(self.psf, weights.shape))
        return replace(block, channels=f, core=inside, weights=weights, operator=operator)

    def _is_clipped(self, block: Block) -> Mask:
        """In every channel, since a bound on one says nothing of luma's."""
        assert self.clipping_level is not None
        stored = block.units.to_stored(to_channels(block.channels).copy())
        return np.asarray(
            (stored > self.clipping_level - self.clipping_level * _ROUNDING).all(axis=-1)
        )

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


def _visible_values(pixels: Pixels) -> NDArray[Any]:
    hidden = pixels.hidden()
    return pixels.values if hidden is None else pixels.values[~hidden]


def _clipping_level(pixels: Pixels) -> float | None:
    """The highest stored value, if pixels pile up at it. A pile at or below 0 is no highlight."""
    level = Clipping.of(_visible_values(pixels)).high
    return level if 0 < level < math.inf else None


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
