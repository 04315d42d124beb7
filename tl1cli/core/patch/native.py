"""The C twins of the functions in matching.py and filtering.py, which have the formulas.

A *block* is a small square or cube of a (Z, H, W) stack. *Reference* blocks lie on a grid, `step`
pixels apart, and each has a *group* of similar blocks, at most `reach` pixels away along y and x.

These lay out the arrays for kernels/patch.c. The two backends agree but for rounding, which can
swap two equally near blocks and so move a few pixels slightly.
"""

import math

import numpy as np

from tl1cli.core.kernels import _patch
from tl1cli.core.patch.blocks import HAAR_SIZE, BlockSearch, Floats, Groups
from tl1cli.core.patch.filtering import Filtered, GroupNoise, Prox

_MAX_LANES = 16  # the most floats in one of the kernel's vectors, as in kernels/patch_types.h


def find_groups(guide: Floats, search: BlockSearch) -> Groups:
    """The group of each reference block of a (Z, H, W) stack, as `matching.find_groups` has it."""
    reference_count = math.prod(search.reference_counts(guide.shape))
    groups = np.empty((reference_count, search.group_size), np.int32)
    _patch.match(
        _bordered_and_interleaved(guide, search),
        search.reach,
        guide.shape,
        search.block,
        search.steps,
        search.offsets,
        search.distance_bias,
        search.group_size,
        groups,
    )
    return groups


def _bordered_and_interleaved(guide: Floats, search: BlockSearch) -> Floats:
    """The stack as the kernel reads it: in a border of infinite pixels, with each row reordered.

    The border, along y and x, puts any block that crosses it at an infinite distance. A row holds
    first the pixels with x % step == 0, then those with x % step == 1, and so on. Corresponding
    pixels of neighbouring references thus lie side by side, and one vector load fetches them all.
    """
    depth, height, width = guide.shape
    reach = search.reach
    step = search.step
    # The spare columns let a whole vector be loaded at the last reference.
    steps_per_row = math.ceil((width + 2 * reach) / step) + _MAX_LANES
    bordered = np.full((depth, height + 2 * reach, steps_per_row * step), np.inf, np.float32)
    bordered[:, reach : reach + height, reach : reach + width] = guide
    # (rows of all pages, x % step, x // step)
    by_remainder = bordered.reshape(-1, steps_per_row, step).swapaxes(1, 2).copy()
    return by_remainder.reshape(bordered.shape)


def shrink_coefficients(
    noisy: Floats, groups: Groups, noise: GroupNoise, window: Floats, rule: Prox | Floats
) -> Filtered:
    """Shrinks each group's DCT-Haar coefficients, as `filtering.shrink_coefficients` does."""
    assert groups.shape[1] == HAAR_SIZE
    return _filter(noisy, groups, noise, window, rule, low_rank=False)


def shrink_singular_values(
    noisy: Floats, groups: Groups, noise: GroupNoise, window: Floats, rule: Prox
) -> Filtered:
    """Shrinks each group's singular values, as `filtering.shrink_singular_values` does."""
    return _filter(noisy, groups, noise, window, rule, low_rank=True)


def _filter(
    noisy: Floats,
    groups: Groups,
    noise: GroupNoise,
    window: Floats,
    rule: Prox | Floats,
    *,
    low_rank: bool,
) -> Filtered:
    """Has the kernel shrink and add up all groups of a (Z, H, W) stack.

    `rule` is a proximal map, or a *pilot*: an earlier estimate of the stack, from which a Wiener
    filter takes its gains. With `low_rank` the map acts on singular values, and otherwise on
    transform coefficients.
    """
    if isinstance(rule, Prox):
        pilot = np.empty(0, np.float32)  # an empty pilot tells the kernel to use the prox
        prox = (rule.penalty.a, rule.tau, rule.threshold)
    else:
        pilot = rule
        prox = (0.0, 0.0, 0.0)  # not read
    group_count, group_size = groups.shape
    sums, weights = np.zeros((2, *noisy.shape), np.float32)
    variances = np.empty(group_count, np.float32)
    _patch.filter(
        np.ascontiguousarray(noisy),
        np.ascontiguousarray(pilot),
        groups,
        group_size,
        np.ascontiguousarray(noise.levels),
        np.ascontiguousarray(noise.factors),
        window,
        prox,
        low_rank,
        sums,
        weights,
        variances,
    )
    return Filtered(sums, weights, variances)
