"""Measures a result against its input and their noise, with no clean image.

Both are stabilised and cut into 8x8 blocks, and their luma is compared at low frequencies, where a
method has to tell noise from picture. Powers are multiples of the noise's own there.
"""

from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import HIGH, ORDER, SIDE, blocks, transform
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.planes import to_luma_chroma
from tl1cli.pixels.sample import Sample

_COARSE, _DETAIL = (ORDER > 0) & (ORDER <= 3), (ORDER > 0) & (ORDER < SIDE)
_FEWEST_BLOCKS = 36
_FLAT_SHARE, _BUSY_SHARE = 0.2, 0.25
_LEAST_VARIANCE = 0.02  # as a share of its mean
_QUIET = 0.35  # of white noise's power; such a block is clipped, blank or compressed
_SPECK_HEIGHTS = (1.5, 6)  # in noise levels; a higher one is a star or a dot
_SPECK_SURROUNDINGS = 0.15  # their spread, as a share of the speck's height


class Evidence(NamedTuple):
    calming: float
    """The power that the flattest blocks lost: 1 if their noise has gone."""
    specks: float
    """The share of the result's pixels that stand alone on flat ground."""
    detail_removed: float
    """The power removed from the busiest blocks. What exceeds 1 cannot be noise."""
    shading_removed: float
    """Likewise from the means of all blocks."""
    block_count: int
    is_white: bool


def gather(before: Sample, after: Sample, noise: NoiseModel) -> Evidence | None:
    """From the same windows of both images. None if they show too little noise to go by."""
    if not (level := noise.levels[0]):
        return None
    # Linear in what was removed, since a curved map would give skewed noise a mean.
    variance = noise.variance(after.channels, after.offset) / noise.sigma**2
    change = (before.channels - after.channels) / np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    result = noise.stabilise(after.channels, after.offset)[0] / level
    lumas = result + to_luma_chroma(change)[0] / level, result
    given, kept = (transform(blocks(luma, SIDE, SIDE)) for luma in lumas)
    noisy = _power(given, ORDER > 0) > _QUIET / 10  # which hidden blocks are not
    white = _power(given, HIGH) > _QUIET
    is_white = noise.spectrum is None and white.sum() > noisy.sum() / 2
    given, kept = (each[white if is_white else noisy] for each in (given, kept))
    if len(given) < _FEWEST_BLOCKS:
        return None

    flat_given, flat_kept = _in_flattest(given, kept)
    unit = 1 if is_white else flat_given
    removed = given - kept
    busiest = np.argsort(_power(kept, _DETAIL))[-int(_BUSY_SHARE * len(kept)) :]
    return Evidence(
        calming=(flat_given - flat_kept) / min(unit, flat_given),
        specks=_speck_share(result),
        detail_removed=float(_power(removed[busiest], _COARSE).mean()) / unit,
        shading_removed=float(_power(removed, ORDER == 0).mean()) / unit,
        block_count=len(given),
        is_white=bool(is_white),
    )


def _power(coefficients: Floats, band: np.ndarray) -> Floats:
    power: Floats = np.square(coefficients[:, band]).mean(axis=1)
    return power


def _in_flattest(given: Floats, kept: Floats) -> tuple[float, float]:
    """The coarse power of each. Half of the frequencies rank the blocks and the other half is
    measured, so that blocks whose noise happens to be weak are not favoured.
    """
    powers = []
    for half in (ORDER % 2 == 0, ORDER % 2 == 1):
        flattest = np.argsort(_power(given, _DETAIL & ~half))[: int(_FLAT_SHARE * len(given))]
        powers.append([_power(each[flattest], _COARSE & half).mean() for each in (given, kept)])
    before, after = np.mean(powers, axis=0).tolist()
    return before, after


def _speck_share(windows: Floats) -> float:
    """A nonconvex penalty that is too weak clears flat areas, but for their highest peaks."""
    centre = windows[:, 1:-1, 1:-1]
    height = np.abs(centre - windows[:, :-2, 1:-1])
    low, high = _SPECK_HEIGHTS
    window, y, x = np.nonzero((low < height) & (height < high))
    around = windows[window, np.add.outer((0, 2, 1, 1), y), np.add.outer((1, 1, 0, 2), x)]
    is_alone = np.ptp(around, axis=0) < _SPECK_SURROUNDINGS * height[window, y, x]
    return np.count_nonzero(is_alone) / centre.size
