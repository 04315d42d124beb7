"""The answers that the network should give, measured from the repeats of a simulated exposure.

An exposure is several copies (repeats) of one picture, which differ only by their noise.

As in tl1cli/noise/cell_grid.py, an image is cut into rows and columns of blocks, each of 4 cells of
8x8 pixels. A cell is live if it is mostly visible and not flat, so that it can show noise. A noise
level is a standard deviation in the pixels' own units. The floor is the level below which noise
counts as none. The first plane is luma, or the only channel of a grey image.
"""

from typing import NamedTuple

import numpy as np

from fitting.draws import Array
from fitting.simulator.exposure import Exposure
from tl1cli.core.dct import dct_basis
from tl1cli.noise import cell_grid
from tl1cli.pixels.colour import to_luma_chroma

# A product with this takes a flattened 8x8 cell to its 64 orthonormal DCT coefficients.
_CELL_DCT = np.kron(dct_basis(8), dct_basis(8)).T

# These constants are all set by judgement.
# Added to each pixel's weight of 1 (noisy) or 0 (covered), so that a covered cell has a level too.
_COVERED_PIXEL_WEIGHT = 1e-3
# A share of the noise level. It bounds the log spectrum where a filter has left no noise.
_MIN_SPECTRUM_AMPLITUDE = 0.03
# Noise counts in full if JPEG leaves 1 / 2.5 of its level or more, and below that in proportion.
_SURVIVAL_GAIN = 2.5
# The most that the blocks' log levels may vary, as a standard deviation, in noise that is even.
_MAX_EVEN_DEVIATION = 0.09
# The most that the log spectrum may vary in white noise is the first of these, plus the second over
# the image's side in pixels. That term allows for sampling error, which falls as 1 / side.
_MAX_WHITE_DEVIATION = 0.035
_WHITE_SAMPLING_ALLOWANCE = 4

# These keep the powers of an image without noise from a division by 0 and from log(0).
_MIN_RELATIVE_POWER = 1e-12
_MIN_VARIANCE = 1e-20


class Targets(NamedTuple):
    """The true noise of one image."""

    levels: Array
    """(1, rows, columns, 4): the level of each cell of the first plane. It is that before the file
    clips, rounds or compresses, but lowered if JPEG has removed nearly all the noise."""
    log_spectra: Array
    """(2, 2, 64): the log of each DCT frequency's amplitude, over the level before JPEG. The first
    axis is before and after JPEG, and the second is the first plane and chroma."""
    traits: tuple[bool, ...]
    """Whether each of `network.TRAITS` holds: noisy, white, even (of one level everywhere), signal
    dependent and Rician."""


def measure_targets(
    exposure: Exposure, after_jpeg: Array | None, is_uncovered: Array, live: Array, floor: float
) -> Targets:
    """The levels, spectra and traits of the noise in a square exposure.

    `after_jpeg` is its first two repeats as (2, C, h, w) decoded pixels, or None if the file was
    lossless. `is_uncovered` is the (h, w) mask of the pixels that hold noise, and `live` is the
    (1, rows, columns, 4) mask of the live cells.
    """
    planes = _to_planes(exposure.repeats)  # (C, repeats, h, w)
    levels = _cell_levels(planes[0], is_uncovered)

    power_before = _relative_power(planes, levels, live, floor)
    power_after = power_before
    if after_jpeg is not None:
        power_after = _relative_power(_to_planes(after_jpeg), levels, live, floor)
    # Scale both so that the first plane has a mean power of 1 before JPEG. The log of an amplitude
    # is half that of its power. The axes are those of `Targets.log_spectra`.
    mean_power = power_before[0].mean()
    powers = np.stack([power_before, power_after]) / (mean_power + _MIN_RELATIVE_POWER)
    log_spectra = np.log(powers + _MIN_SPECTRUM_AMPLITUDE**2) / 2

    overall_level = np.sqrt(np.mean(levels[live] ** 2))
    if exposure.is_even:
        levels[:] = overall_level  # free of each cell's sampling error
    if after_jpeg is not None:
        # Noise that compression has all but removed counts as none.
        surviving_share = np.sqrt(powers[1, 0].mean())  # of the first plane's level, after JPEG
        counted_share = min(_SURVIVAL_GAIN * surviving_share, 1)
        levels *= counted_share
        overall_level = overall_level * counted_share

    is_noisy = overall_level > floor
    is_white = _is_white(log_spectra[0, 0], side=len(is_uncovered))  # first plane, before JPEG
    is_even = exposure.is_even or _log_level_deviation(levels, live) < _MAX_EVEN_DEVIATION
    # A dependence on the brightness shows only if the level varies, or the values are whole counts.
    shows_dependence = not is_even or exposure.count_step > 0  # it is 0 unless they are counts
    is_signal_dependent = exposure.is_signal_dependent and shows_dependence
    traits = (is_noisy, is_white, is_even, is_signal_dependent, exposure.is_rician)
    return Targets(levels, log_spectra, traits)


def _to_planes(repeats: Array) -> Array:
    """(repeats, C, h, w) channels as (C, repeats, h, w) planes of luma and chroma."""
    return to_luma_chroma(repeats.swapaxes(0, 1))


def _cell_levels(plane_repeats: Array, is_uncovered: Array) -> Array:
    """The (1, rows, columns, 4) noise level of each cell, from (REPEATS, h, w) copies of a plane.

    It is the root of the mean, over the cell's uncovered pixels, of the variance between repeats.
    """
    # Both are (1, rows, columns, 4, 64), with a cell's pixels along the last axis.
    variances = cell_grid.cut(plane_repeats.var(axis=0, ddof=1)[None])
    weights = cell_grid.cut(is_uncovered.astype(np.float32)[None]) + _COVERED_PIXEL_WEIGHT
    return np.sqrt((variances * weights).sum(axis=-1) / weights.sum(axis=-1))


def _relative_power(planes: Array, levels: Array, live: Array, floor: float) -> Array:
    """The (2, 64) power of the noise at each DCT frequency: in the first plane, and in chroma.

    `planes` is (C, repeats, h, w). The noise is the difference of the first two repeats over
    sqrt(2). `levels` has each 8x8 cell's noise level, and `live` marks those that can show noise.
    Each of those is divided by its level, so that all count alike in the mean. The levels are the
    first plane's, so white noise has a power near 1 there, and chroma's power is relative to it.
    A grey image's one plane also stands in for chroma.
    """
    noise = (planes[:, :1] - planes[:, 1:2]) / np.float32(2**0.5)
    cells = cell_grid.cut(noise)[:, live]  # (C, live cells, 64)
    # A tenth of the floor, by judgement, keeps a cell without noise from dividing by 0.
    normalised = cells / (levels[live, None] + floor / 10)
    power_of_plane = np.square(normalised @ _CELL_DCT).mean(axis=1)  # (C, 64)
    chroma_power = power_of_plane[-2:].mean(axis=0)  # the two chroma planes, or the one grey plane
    return np.stack([power_of_plane[0], chroma_power])


def _is_white(log_spectrum: Array, side: int) -> bool:
    """Whether 64 log amplitudes, measured on an image of `side` pixels, are flat enough for white.

    They are those of an 8x8 DCT, row by row. They are first averaged in 16 bands of 2x2
    frequencies, which halves their sampling error.
    """
    # The split is (band down, frequency in the band, band across, frequency in the band).
    bands = log_spectrum.reshape(4, 2, 4, 2).mean(axis=(1, 3))
    return bool(np.std(bands) < _MAX_WHITE_DEVIATION + _WHITE_SAMPLING_ALLOWANCE / side)


def _log_level_deviation(levels: Array, live: Array) -> float:
    """The standard deviation of the log noise level, over the blocks that have a live cell.

    Both arrays are (1, rows, columns, 4). A block's level is the root mean square of its cells'.
    """
    block_variances = np.square(levels).mean(axis=-1)
    has_live_cell = live.any(axis=-1)
    log_variances = np.log(block_variances[has_live_cell] + _MIN_VARIANCE)
    return log_variances.std() / 2  # log(level) = log(variance) / 2
