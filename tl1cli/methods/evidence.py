"""Measures a result against its input and their noise, with no clean image.

Both are stabilised and cut into 8x8 blocks, and their luma is compared at low frequencies, where a
method has to tell noise from picture. Powers are multiples of the noise's own there.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import HIGH, ORDER, SIDE, band_means, blocks, transform
from tl1cli.noise.model import NoiseModel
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
    change = before.channels - after.channels
    stable = noise.stabilised(after).channels
    if noise.stabiliser:  # linear in the change, since the curved map would give it a mean
        variance = noise.variance(after.channels, after.offset) / noise.sigma**2
        change /= np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    to_luma = 1 / (level * math.sqrt(len(change)))
    result = stable.sum(axis=0) * to_luma
    kept, removed = (transform(blocks(x, SIDE, SIDE)) for x in (result, change.sum(axis=0) * to_luma))
    given, kept, removed = map(np.square, (kept + removed, kept, removed))
    noisy = _mean(given, ORDER > 0) > _QUIET / 10  # which hidden blocks are not
    white = _mean(given, HIGH) > _QUIET
    is_white = noise.spectrum is None and white.sum() > noisy.sum() / 2
    given, kept, removed = (power[white if is_white else noisy] for power in (given, kept, removed))
    if len(given) < _FEWEST_BLOCKS:
        return None

    flat_given, flat_kept = _in_flattest(given, kept)
    unit = 1 if is_white else flat_given
    busiest = np.argsort(_mean(kept, _DETAIL))[-int(_BUSY_SHARE * len(kept)) :]
    return Evidence(
        calming=(flat_given - flat_kept) / min(unit, flat_given),
        specks=_speck_share(result),
        detail_removed=float(_mean(removed[busiest], _COARSE).mean()) / unit,
        shading_removed=float(_mean(removed, ORDER == 0).mean()) / unit,
        block_count=len(given),
        is_white=bool(is_white),
    )


def _mean(power: Floats, band: NDArray[np.bool_]) -> Floats:
    return band_means(power, band).ravel()


def _in_flattest(given: Floats, kept: Floats) -> tuple[float, float]:
    """The coarse power of each. Half of the frequencies rank the blocks and the other half is
    measured, so that blocks whose noise happens to be weak are not favoured.
    """
    powers = []
    for half in (ORDER % 2 == 0, ORDER % 2 == 1):
        flattest = np.argsort(_mean(given, _DETAIL & ~half))[: int(_FLAT_SHARE * len(given))]
        powers.append([_mean(each[flattest], _COARSE & half).mean() for each in (given, kept)])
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
