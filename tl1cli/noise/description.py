"""Puts a noise model into words, for the JSON, `tl1 inspect` and the report.

A level is a standard deviation of the noise, and a spectrum holds one for each frequency of an
orthonormal 8x8 DCT. Both are given for each plane: luma or grey first, and then any of chroma.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise.model import NoiseModel


def describe(noise: NoiseModel) -> str:
    """The model in one line, such as "level by place; white spectrum; from a second exposure"."""
    phrases = [_level_phrase(noise), _spectrum_phrase(noise)]
    luma_level, *chroma_levels = noise.levels
    if chroma_levels and luma_level:
        rms_chroma_level = math.hypot(*chroma_levels) / math.sqrt(len(chroma_levels))
        phrases.append(f"chroma {rms_chroma_level / luma_level:.1f} times luma")
    if noise.between_pages.correlation:
        phrases.append(f"correlation {noise.between_pages.correlation:.2f} between pages")
    if noise.kurtosis:
        phrases.append("heavy tails")
    if noise.guide:
        phrases.append(f"from a {noise.guide}")
    return "; ".join(phrases)


def _level_phrase(noise: NoiseModel) -> str:
    """Says what the noise level depends on, such as "level by brightness and page"."""
    parts = {"brightness": noise.vst, "place": noise.level_map, "page": noise.page_levels}
    causes = [cause for cause, part in parts.items() if part]
    phrase = f"level by {' and '.join(causes)}" if causes else "one level"
    return f"{phrase}, over a Rician floor" if noise.kind == "rician" else phrase


def _spectrum_phrase(noise: NoiseModel) -> str:
    """Says that the noise is white, or else how neighbours in the first plane are correlated."""
    if noise.spectrum is None:
        return "white spectrum"
    power = np.square(noise.spectrum[0] / noise.sigma)  # (frequency along y, frequency along x)
    across = _neighbour_correlation(power.mean(axis=0))
    down = _neighbour_correlation(power.mean(axis=1))
    return f"measured spectrum, with correlation {across:z.2f} along x and {down:z.2f} along y"


def _neighbour_correlation(power: Floats) -> float:
    """The correlation of neighbouring pixels in a line, from its power at its n DCT frequencies.

    For a variance v and a correlation r, the mean squared difference of neighbours is
    d = 2 v (1 - r), so r = 1 - d / (2 v). Here v is the mean power. The DCT diagonalises the sum of
    the n - 1 squared differences, so d = sum over k of power[k] (2 - 2 cos(pi k / n)) / (n - 1).
    """
    if not power.any():
        return 0.0
    length = len(power)
    eigenvalues = 2 - 2 * np.cos(np.pi * np.arange(length) / length)
    mean_squared_difference = power @ eigenvalues / (length - 1)
    return float(1 - mean_squared_difference / (2 * power.mean()))
