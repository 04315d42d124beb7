"""Undoes most of a smooth enlargement, whose noise is too coarse for any measure or method.

Interpolated pixels are smoother between the original ones than at them, so the size of the second
differences rises and falls with the period of the enlargement (Gallagher 2005). That tells it from
a blur, whose texture is no noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from tl1cli.core.cubic import cubic_kernel
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block, Footprint
from tl1cli.stages import Stage

# The enlargements that are undone. Smaller ones need no help, and 8 is the period of JPEG's blocks.
_LEAST_FACTOR = 3.2
_MOST_FACTOR = 7.2
_JPEG_PERIOD = 8
_FACTOR_LEFT = 1.45  # with less, thinning the pixels would fold fine detail into coarse
_FEWEST_LINES = 96
_GLANCED_LINES = 48
# Fourth differences at a lag of 1, over those at a lag of 4. Noise enlarged three to seven times
# has 0.04 to 0.19, and a camera's own smoothing leaves more.
_SMOOTH = 0.2
_PROMINENCE = 4  # of a peak in the spectrum of the second differences, over the median around it
_AROUND = 0.05  # cycles per pixel
_FREQUENCIES = 2048
_HALO = 24  # pixels that are kept
_ALIGNMENT = 8


@frozen
class Interpolation(Stage):
    """Solves every `step`th row and column, and interpolates the change to them."""

    step: int

    @property
    def footprint(self) -> Footprint:
        halo = _HALO * self.step
        alignment = _ALIGNMENT * self.step
        return Footprint((0, halo, halo), (1, alignment, alignment))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "Interpolation | None":
        """None unless the rows and the columns show one enlargement."""
        if min(blocks[0].channels.shape[-2:]) < _FEWEST_LINES:
            return None
        rows = _lines(blocks, axis=-1, count=_GLANCED_LINES)
        if not _roughness(rows, 1) < _SMOOTH * _roughness(rows, 4):
            return None
        across = _factor(_lines(blocks, axis=-1))
        down = across and _factor(_lines(blocks, axis=-2))
        if not (across and down):
            return None
        return cls(int(min(across, down) / _FACTOR_LEFT))

    def forward(self, block: Block) -> Block:
        *leading, rows, columns = block.core
        area = (slice(s.start // self.step, -(-s.stop // self.step)) for s in (rows, columns))
        channels = self.reduced(block.channels, block)
        guide = None if block.guide is None else self.reduced(block.guide, block)
        return replace(block, channels=channels, core=(*leading, *area), guide=guide)

    def inverse(self, result: Floats, block: Block) -> Floats:
        change = np.nan_to_num(result - self.reduced(block.channels, block))
        return np.nan_to_num(block.channels) + self.enlarged(change, block)

    def reduced(self, channels: Floats, block: Block) -> Floats:
        return np.ascontiguousarray(channels[..., :: self.step, :: self.step])

    def enlarged(self, values: Floats, block: Block) -> Floats:
        """On the grid of `block`, by cubic convolution."""
        for axis in (-2, -1):
            # Each pixel lies a fraction t of the way from one kept pixel to the next.
            before, phase = np.divmod(np.arange(block.channels.shape[axis]), self.step)
            t = (phase / self.step).astype(values.dtype).reshape(-1, *[1] * (-1 - axis))
            terms = (
                cubic_kernel(t - offset) * values.take(before + offset, axis, mode="clip")
                for offset in (-1, 0, 1, 2)
            )
            values = reduce(np.add, terms)
        return values


def _lines(blocks: Sequence[Block], axis: int, count: int | None = None) -> Floats:
    """(blocks, lines, pixels along `axis`) of the first channel: all lines, or about `count`."""
    each = []
    for block in blocks:
        page = block.channels[(0,) * (block.channels.ndim - 2)]
        lines = page if axis == -1 else page.T
        each.append(lines[:: stride_for(len(lines) * len(blocks), count)] if count else lines)
    return np.stack(each)


def _roughness(lines: Floats, lag: int) -> float:
    """The mean size of the fourth differences at this lag, which vanish on a cubic."""
    return float(np.nan_to_num(np.abs(np.diff(lines[..., ::lag], 4))).mean())


def _factor(lines: Floats) -> float | None:
    """By how much (blocks, lines, pixels) were enlarged, if they were, and within the limits.

    That is the period, in pixels, at which the second differences rise and fall most strongly.
    """
    # For each block, the mean size of the second difference at each place along its lines.
    profiles = np.nan_to_num(np.abs(np.diff(lines, 2))).mean(axis=1, dtype=np.float64)
    profiles -= profiles.mean(axis=1, keepdims=True)
    profiles *= np.hanning(profiles.shape[1])
    size = max(_FREQUENCIES, profiles.shape[1])  # padded, to find a fractional period
    spectrum = np.abs(np.fft.rfft(profiles, size)).mean(axis=0)
    frequencies = np.fft.rfftfreq(size)  # cycles per pixel

    def is_peak(index: int) -> bool:
        around = np.sort(spectrum[np.abs(frequencies - frequencies[index]) < _AROUND])
        return bool(spectrum[index] > _PROMINENCE * around[len(around) // 2])

    # Longer periods than JPEG's are the picture's own.
    of_jpeg = round(size / _JPEG_PERIOD)
    strongest = of_jpeg + int(spectrum[of_jpeg:].argmax())
    factor = size / strongest
    # JPEG's blocks have a harmonic at a period of 4.
    has_blocks = is_peak(of_jpeg) and spectrum[of_jpeg] > spectrum[strongest] / 2
    is_enlarged = is_peak(strongest) and not has_blocks
    return factor if is_enlarged and _LEAST_FACTOR < factor < _MOST_FACTOR else None
