"""A noise model in words, for the JSON, `tl1 inspect` and the report."""

import math
from collections.abc import Iterator

from tl1cli.noise.features import HIGH, LOW, band_levels
from tl1cli.noise.model import NoiseModel


def describe(noise: NoiseModel) -> str:
    """Such as "level varies with place; white spectrum; from a second exposure"."""
    source = [f"from a {noise.guide}"] if noise.guide else []
    return "; ".join([_level(noise), *_texture(noise), *source])


def _level(noise: NoiseModel) -> str:
    causes = {"brightness": noise.vst, "place": noise.level_map, "page": noise.page_levels}
    found = [cause for cause, is_used in causes.items() if is_used]
    words = f"level varies with {' and '.join(found)}" if found else "one level"
    return f"{words}, over a Rician floor" if noise.kind == "rician" else words


def _texture(noise: NoiseModel) -> Iterator[str]:
    if noise.spectrum is None:
        yield "white spectrum"
    else:
        coarse, fine = (band_levels(noise.by_frequency(), band)[0] for band in (LOW, HIGH))
        yield f"measured spectrum, coarse {coarse / fine:.1f} times fine"
    luma, *chroma = noise.levels
    if chroma and luma:
        yield f"chroma {math.hypot(*chroma) / math.sqrt(len(chroma)) / luma:.1f} times luma"
    if noise.between_pages.correlation:
        yield f"correlation {noise.between_pages.correlation:.1f} between pages"
    if noise.kurtosis:
        yield "heavy tails"
