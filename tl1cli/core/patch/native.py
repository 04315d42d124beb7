"""The C twins of `matching.find_groups` and `filtering.filter_groups`."""

import numpy as np

from tl1cli.core.kernels import _patch
from tl1cli.core.patch.blocks import DCT, GROUP, REACH, STEP, WINDOW, Floats, Groups
from tl1cli.core.patch.filtering import Prox


def find_groups(guide: Floats, handicap: Floats) -> Groups:
    height, width = guide.shape
    groups = np.empty(((height // STEP - 1) * (width // STEP - 1), GROUP), np.int32)
    bordered = np.pad(guide, REACH, constant_values=np.inf)
    _patch.match(np.ascontiguousarray(bordered), handicap, groups)
    return groups


def filter_groups(
    noisy: Floats, groups: Groups, noise: Floats, rule: Prox | Floats
) -> tuple[Floats, Floats]:
    if isinstance(rule, Prox):
        pilot, prox = np.empty(0, np.float32), (rule.penalty.a, rule.tau, rule.threshold)
    else:
        pilot, prox = rule, (0.0, 0.0, 0.0)
    noisy, pilot, noise = map(np.ascontiguousarray, (noisy, pilot, noise))
    sums, weights = np.zeros((2, *noisy.shape), np.float32)
    _patch.filter(noisy, pilot, groups, noise, DCT, WINDOW, prox, sums, weights)
    return sums, weights
