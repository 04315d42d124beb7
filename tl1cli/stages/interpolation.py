"""Undoes most of a smooth enlargement, such as a bicubic one.

Enlarged noise is too coarse for the noise estimator and for the methods. So the image is denoised
on a subsampled grid, where its noise is fine again, and the change is interpolated to all pixels.

Interpolated pixels are smoother between the original ones than at them, so the size of the second
differences rises and falls with the period of the enlargement (Gallagher 2005). That gives the
factor. A picture that is merely blurred has no such period, and is left alone.

A *block* is a tile of the image: (C, ..., Y, X) `channels`, with NaN at hidden pixels. Its *core*
is the part whose result is wanted, and its `guide` is a map of sigma or a second exposure, if the
user gave one. A stage's `forward` runs before the solver. Its `inverse` runs after it, and gets
the block that `forward` got.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.cubic import cubic_kernel
from tl1cli.core.sampling import stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.stages import Stage

_JPEG_PERIOD = 8  # pixels; the side of the squares that it codes

# The enlargements that are undone. Up to a factor of 3 the estimator finds the noise by itself, and
# subsampling makes clean sprites look noisy. A factor near 8 cannot be told from JPEG's grid.
_MIN_FACTOR = 3.2
_MAX_FACTOR = 7.2
# Subsampling by `step` leaves an enlargement of factor / step, which must be at least this. Set by
# judgement: with less, the fine detail would alias.
_MIN_FACTOR_LEFT = 1.45

# A quick test for smoothness, which spares most images the search for a period. The limit is on
# the mean |fourth difference| of adjacent pixels, divided by that of every fourth pixel. Noise that
# was enlarged three to seven times has 0.04 to 0.19, and a camera's own smoothing leaves more.
_MAX_FINE_TO_COARSE = 0.2
_COARSE_LAG = 4  # pixels
_QUICK_LINES = 48

# The search for the period. Set by judgement.
_MIN_SIDE = 96  # pixels; a smaller block has too few periods
_MIN_FFT_LENGTH = 2048  # zero padding, to resolve a fractional period
_MIN_PROMINENCE = 4  # a peak's height over the median of the spectrum around it
_PEAK_SURROUNDINGS = 0.05  # cycles per pixel, to either side

# A tile reads a halo around its core, and starts at a multiple of the alignment. Both are in pixels
# of the subsampled grid.
_HALO = 24
_ALIGNMENT = 8


@frozen
class UndoSmoothEnlargement(Stage):
    """Solves every `step`th row and column, and interpolates the change to the pixels between."""

    step: int

    @property
    def footprint(self) -> Footprint:
        halo = _HALO * self.step
        alignment = _ALIGNMENT * self.step
        return Footprint((0, halo, halo), (1, alignment, alignment))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "UndoSmoothEnlargement | None":
        """The stage for these blocks of an image, or None unless both axes were enlarged."""
        if min(blocks[0].channels.shape[-2:]) < _MIN_SIDE or not _is_very_smooth(blocks):
            return None
        factors = []
        for axis in (-1, -2):
            factor = _enlargement_factor(_lines(blocks, axis))
            if factor is None:
                return None
            factors.append(factor)
        return cls(step=int(min(factors) / _MIN_FACTOR_LEFT))

    def forward(self, block: Block) -> Block:
        """The block on the subsampled grid, with its core rounded outwards to that grid."""
        *leading, rows, columns = block.core
        core = (*leading, self._subsampled_span(rows), self._subsampled_span(columns))
        channels = self.reduced(block.channels, block)
        guide = None if block.guide is None else self.reduced(block.guide, block)
        return replace(block, channels=channels, core=core, guide=guide)

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The block's channels, plus the enlarged change that the solve made to their subsample.

        Enlarging the change, and not the result, keeps any detail that lies between the samples.
        Hidden pixels count as 0, so that their NaN does not spread to their neighbours.
        """
        change = np.nan_to_num(result - self.reduced(block.channels, block))
        return np.nan_to_num(block.channels) + self.enlarged(change, block)

    def reduced(self, channels: Floats, block: Block) -> Floats:
        """Every `step`th row and column.

        `block` is unused. The checks of quality pass it, since they subsample a result by this
        method or by `DropRepeatedLines.reduced`.
        """
        return np.ascontiguousarray(channels[..., :: self.step, :: self.step])

    def enlarged(self, values: Floats, block: Block) -> Floats:
        """Values on the subsampled grid, brought to the grid of `block` by cubic convolution."""
        for axis in (-2, -1):
            values = _upsampled(values, axis, self.step, block.channels.shape[axis])
        return values

    def _subsampled_span(self, span: slice) -> slice:
        """The span of the subsampled grid that covers this span of pixels."""
        stop_rounded_up = (span.stop + self.step - 1) // self.step
        return slice(span.start // self.step, stop_rounded_up)


def _upsampled(samples: Floats, axis: int, step: int, length: int) -> Floats:
    """`length` pixels along axis -2 or -1, by cubic convolution of samples `step` pixels apart.

    A pixel that lies a fraction t of the way from sample i to sample i + 1 gets the sum of
    kernel(t - k) * samples[i + k] for k from -1 to 2. The samples at the ends are repeated.
    """
    sample_before, pixels_past = np.divmod(np.arange(length), step)
    t = (pixels_past / step).astype(samples.dtype)
    if axis == -2:
        t = t[:, None]  # (rows, 1), the same for every column

    def term(k: int) -> Floats:
        return cubic_kernel(t - k) * samples.take(sample_before + k, axis, mode="clip")

    return term(-1) + term(0) + term(1) + term(2)


def _lines(blocks: Sequence[Block], axis: int, count: int | None = None) -> Floats:
    """The rows (axis -1) or columns (axis -2) of the first channel and page of each block.

    The shape is (blocks, lines, pixels). With a `count`, about that many lines are kept in all.
    """
    lines_by_block = []
    for block in blocks:
        first_of_leading_axes = (0,) * (block.channels.ndim - 2)
        page = block.channels[first_of_leading_axes]
        lines = page if axis == -1 else page.T
        if count:
            lines = lines[:: stride_for(len(lines) * len(blocks), count)]
        lines_by_block.append(lines)
    return np.stack(lines_by_block)


def _is_very_smooth(blocks: Sequence[Block]) -> bool:
    """Whether some rows have far less detail from pixel to pixel than over several pixels."""
    rows = _lines(blocks, axis=-1, count=_QUICK_LINES)
    fine = _mean_fourth_difference(rows)
    coarse = _mean_fourth_difference(rows[..., ::_COARSE_LAG])
    return fine < _MAX_FINE_TO_COARSE * coarse


def _mean_fourth_difference(lines: Floats) -> float:
    """The mean magnitude of the fourth differences along the last axis, which is 0 for a cubic."""
    return float(np.nan_to_num(np.abs(np.diff(lines, 4))).mean())


def _enlargement_factor(lines: Floats) -> float | None:
    """The factor by which (blocks, lines, pixels) were enlarged along their last axis.

    It is the period, of up to 8 pixels, at which |second difference| varies most strongly. The
    result is None if that period does not stand out, may be due to JPEG, or is out of range.
    """
    spectrum, fft_length = _second_difference_spectrum(lines)

    # Bin k has a period of fft_length / k pixels. Longer periods than JPEG's are the picture's own.
    jpeg_bin = round(fft_length / _JPEG_PERIOD)
    strongest_bin = jpeg_bin + int(spectrum[jpeg_bin:].argmax())
    if not _is_prominent(spectrum, strongest_bin, fft_length):
        return None

    # JPEG's 8x8 squares have a harmonic at a period of 4, which would pass for an enlargement. So
    # the peak is rejected if the period of 8 has a clear one too, of more than half its height.
    is_jpeg_comparable = spectrum[jpeg_bin] > spectrum[strongest_bin] / 2
    if is_jpeg_comparable and _is_prominent(spectrum, jpeg_bin, fft_length):
        return None

    factor = fft_length / strongest_bin
    return factor if _MIN_FACTOR < factor < _MAX_FACTOR else None


def _second_difference_spectrum(lines: Floats) -> tuple[Floats, int]:
    """The amplitude spectrum of |second difference| along the lines, and the length of its FFT.

    `lines` is (blocks, lines, pixels). Each block's lines are averaged into one profile, which is
    centred, tapered and zero-padded. Blocks start at different phases of the period, so it is the
    amplitudes of their spectra that are averaged, and not the profiles.
    """
    magnitudes = np.nan_to_num(np.abs(np.diff(lines, 2)))
    profiles = magnitudes.mean(axis=1, dtype=np.float64)  # (blocks, pixels - 2)
    profiles -= profiles.mean(axis=1, keepdims=True)
    profiles *= np.hanning(profiles.shape[1])
    fft_length = max(_MIN_FFT_LENGTH, profiles.shape[1])
    return np.abs(np.fft.rfft(profiles, fft_length)).mean(axis=0), fft_length


def _is_prominent(spectrum: Floats, index: int, fft_length: int) -> bool:
    """Whether this bin of a real FFT's amplitudes stands far above the median of those near it."""
    frequencies = np.fft.rfftfreq(fft_length)  # cycles per pixel
    is_near = np.abs(frequencies - frequencies[index]) < _PEAK_SURROUNDINGS
    nearby = np.sort(spectrum[is_near])
    median = nearby[len(nearby) // 2]
    return bool(spectrum[index] > _MIN_PROMINENCE * median)
