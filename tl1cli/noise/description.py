"""A noise model in words, for the JSON, `tl1 inspect` and the report."""

import math
from collections.abc import Iterator

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.model import NoiseModel


def describe(noise: NoiseModel) -> str:
    """Such as "level by place; white spectrum; from a second exposure"."""
    source = [f"from a {noise.guide}"] if noise.guide else []
    return "; ".join([_level(noise), *_texture(noise), *source])


def _level(noise: NoiseModel) -> str:
    causes = {"brightness": noise.vst, "place": noise.level_map, "page": noise.page_levels}
    found = [cause for cause, is_used in causes.items() if is_used]
    words = f"level by {' and '.join(found)}" if found else "one level"
    return f"{words}, over a Rician floor" if noise.kind == "rician" else words


def _texture(noise: NoiseModel) -> Iterator[str]:
    if noise.spectrum is None:
        yield "white spectrum"
    else:
        power = np.square(noise.spectrum[0] / noise.sigma)
        across, down = (_neighbour_correlation(power.mean(axis=axis)) for axis in (0, 1))
        yield f"measured spectrum, with correlation {across:z.2f} along x and {down:z.2f} along y"
    luma, *chroma = noise.levels
    if chroma and luma:
        yield f"chroma {math.hypot(*chroma) / math.sqrt(len(chroma)) / luma:.1f} times luma"
    if noise.between_pages.correlation:
        yield f"correlation {noise.between_pages.correlation:.2f} between pages"
    if noise.kurtosis:
        yield "heavy tails"


def _neighbour_correlation(power: Floats) -> float:
    """From the powers of a line's n DCT frequencies, which weigh on its n - 1 squared steps."""
    count = len(power)
    steps = power @ (2 - 2 * np.cos(np.pi * np.arange(count) / count)) / (count - 1)
    return float(1 - steps / (2 * power.mean())) if power.any() else 0.0
