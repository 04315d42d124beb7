"""The level of spatially correlated noise, per channel and frequency of an 8x8 DCT."""

import math

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.patch.blocks import BLOCK
from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import blocks, power_spectra

_MOST_BLOCKS = 12_000
_FLATTEST_SHARE = 0.02
_FEWEST_BLOCKS = 64  # that a level is averaged over, if the image has as many
_NO_NOISE = 1e-6  # of the image's spread: the result must be positive
_ORDER = np.indices((BLOCK, BLOCK)).sum(axis=0).ravel()  # 0 is a block's mean, 1 its slopes


def camera_spectrum(windows: Floats) -> NDArray[np.float32]:
    """(C, 8, 8) noise levels for tl1-patch to remove, from (N, C, h, w) windows, luma first.

    For white noise they are its standard deviation; for correlated noise, see `_with_margin`.
    """
    low, high = (float(f.reduce(windows, axis=None)) for f in (np.fmin, np.fmax))
    spread = high - low if high > low else 0.0
    levels = np.full((windows.shape[1], BLOCK**2), _NO_NOISE)
    if spread:
        levels = _with_margin(np.maximum(_measure(windows / spread - low / spread), levels))
    positive = np.maximum(levels * spread, np.finfo(np.float32).tiny)
    return np.asarray(positive, np.float32).reshape(-1, BLOCK, BLOCK)


def _measure(windows: Floats) -> Floats:
    """(C, 64) root mean square coefficients of the blocks whose luma is flattest.

    Blocks are ranked by one half of their frequencies and measured on the other half. Ranking by
    the measured coefficients would favour blocks whose noise happens to be weak.
    """
    # An odd stride meets a JPEG's own grid, where the noise is quantised away, at every phase.
    stride = int(math.sqrt(windows[:, 0].size / _MOST_BLOCKS)) + 1 | 1
    channels = [blocks(plane, BLOCK, stride) for plane in windows.swapaxes(0, 1)]
    usable = np.flatnonzero(_show_noise(channels))
    power = np.zeros((len(channels), BLOCK**2))
    if len(usable) <= len(channels[0]) // 50:  # a drawing's corners, not a photograph's noise
        return power
    luma = power_spectra(channels[0][usable])
    luma[:, 0] = 0
    count = max(int(_FLATTEST_SHARE * len(usable)), _FEWEST_BLOCKS)
    for parity in (0, 1):
        half = (parity == _ORDER % 2) & (_ORDER > 1)
        flattest = usable[np.argsort(luma[:, ~half].sum(axis=1))[:count]]
        for channel, pixels in enumerate(channels):
            power[channel, half] = power_spectra(pixels[flattest]).mean(axis=0)[half]
    # Even flat blocks have shading, so the lowest frequencies take the level of the next.
    power[:, _ORDER < 2] = power[:, _ORDER == 2].mean(axis=1, keepdims=True)
    return np.sqrt(power)


def _show_noise(channels: list[Floats]) -> NDArray[np.bool_]:
    """Which blocks are wholly visible, and not mostly saturated or constant."""
    luma = channels[0]
    across = (luma[:, :, 1:] == luma[:, :, :-1]).mean(axis=(1, 2))
    down = (luma[:, 1:] == luma[:, :-1]).mean(axis=(1, 2))
    visible = np.isfinite(sum(pixels.sum(axis=(1, 2)) for pixels in channels))
    usable: NDArray[np.bool_] = visible & ((across + down) / 2 < 0.6)
    return usable


def _with_margin(levels: Floats) -> Floats:
    """Raises measured levels, the more the further the noise is from white.

    The filter takes a group's blocks to have independent noise, which fails for correlated noise.
    A camera's noise is also stronger outside the flattest blocks, where compression has spared it.
    """
    margin = max(float(levels[0, 0] / np.sqrt(np.mean(levels[0] ** 2))), 1)
    raised = margin * levels
    raised[:, 0] *= margin  # blotches wider than a block all land here
    raised[1:] = margin * np.maximum(raised[1:], raised[0])  # compression hides chroma's noise
    return raised
