"""Collaborative filtering and aggregation (Dabov et al. 2007), in NumPy. native.py has the C twins.

A *block* is a small square or cube of a (Z, H, W) stack. A *group* is a set of similar blocks,
given as the flat indices of their first corners. A *level* is a noise standard deviation.

The *spectra* of a group are a matrix, with a row for each block and a column for each frequency of
the block's DCT. Similar blocks make that matrix sparse after a Haar transform of its columns, and
also of low rank, whereas noise is neither. So each function here shrinks the matrix in one of
these two senses, turns it back into blocks, and adds them up where they came from. The *window*
weighs a block's pixels in that sum.

Both transforms are orthonormal, so a transpose inverts them. The blocks' noise is taken to be
independent, so the Haar transform leaves each frequency's level as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tl1cli.core.patch.blocks import Floats, Groups
from tl1cli.core.patch.transforms import block_basis, haar_basis
from tl1cli.core.penalties import TL1

_GROUPS_PER_BATCH = 128  # so few that their coefficients stay in the cache


class Prox(NamedTuple):
    """The proximal map of tau times the Transformed l1 penalty: eq. (9) of Choudhury, Jia and Lou.

    It sets small values to 0, and shrinks the others less and less as they grow.
    """

    penalty: TL1
    tau: float

    @property
    def threshold(self) -> float:
        """The magnitude up to which the prox gives 0: eq. (8)."""
        return self.penalty.threshold(self.tau)

    def gain(self, magnitudes: Floats) -> Floats:
        """prox(x) / x for each magnitude x >= 0: the factor, from 0 to 1, by which it shrinks.

        The prox is only evaluated for the few values above the threshold.
        """
        gain = np.zeros_like(magnitudes)
        is_above = magnitudes > self.threshold
        above = magnitudes[is_above]
        gain[is_above] = self.penalty.prox(above, self.tau) / above
        return gain


class GroupNoise(NamedTuple):
    """The noise's standard deviation in the groups: a level by frequency, times a local factor."""

    levels: Floats
    """Shaped like a block: the level at each frequency of its DCT."""
    factors: Floats
    """(groups,): the factor for each group. It is 1 where the noise is the same everywhere."""

    def sigmas(self, batch: slice) -> Floats:
        """(groups, 1, frequencies): the standard deviations for the spectra of these groups."""
        return self.factors[batch, None, None] * self.levels.ravel()


class Filtered(NamedTuple):
    """The result of a pass over all groups. The denoised stack is `sums / weights`."""

    sums: Floats
    """(Z, H, W): the sum of all block estimates, each times the window and its group's weight."""
    weights: Floats
    """(Z, H, W): the sum of those weighted windows alone."""
    variances: Floats
    """(groups,): a measure of the noise left in each group. Its inverse is the group's weight."""


_Shrink = Callable[[Groups, Floats], tuple[Floats, Floats]]
"""From a batch of groups and their sigmas, to their shrunk spectra and their `variances`."""


def shrink_coefficients(
    noisy: Floats, groups: Groups, noise: GroupNoise, window: Floats, rule: Prox | Floats
) -> Filtered:
    """Filters a (Z, H, W) stack by scaling each DCT-Haar coefficient x of each group by a gain.

    With sigma the coefficient's noise level, the gain depends on what `rule` is:

        a prox:                          prox(|x| / sigma) / (|x| / sigma)
        a pilot estimate of the stack:   p^2 / (p^2 + sigma^2)

    The second is the Wiener filter, where p is the same coefficient of the pilot. The variance
    left in a group is the sum of (gain sigma)^2. `window` has the shape of a block.
    """
    haar = haar_basis(groups.shape[1])

    def shrink(batch_groups: Groups, sigmas: Floats) -> tuple[Floats, Floats]:
        coefficients = haar @ _spectra(noisy, batch_groups, window.shape)
        if isinstance(rule, Prox):
            gain = rule.gain(np.divide(np.abs(coefficients), sigmas))
        else:
            pilot_coefficients = haar @ _spectra(rule, batch_groups, window.shape)
            signal_to_noise = np.square(pilot_coefficients / sigmas)
            gain = 1 - 1 / (1 + signal_to_noise)  # = p^2 / (p^2 + sigma^2)
        # The axes are (groups, Haar function, DCT frequency), so this is each group's mean. Keeping
        # it means that a constant which is added to the input is simply added to the result.
        gain[:, 0, 0] = 1
        variances = np.square(gain * sigmas).sum(axis=(1, 2))
        return haar.T @ (gain * coefficients), variances

    return _aggregate(shrink, noisy.shape, groups, noise, window)


def shrink_singular_values(
    noisy: Floats, groups: Groups, noise: GroupNoise, window: Floats, rule: Prox
) -> Filtered:
    """Filters a (Z, H, W) stack by applying a prox to the singular values of each group.

    With m the mean of a group's blocks and sigma the noise level, both by frequency:

        (spectra - m) / sigma = U S V^T   and   result = m + sigma U prox(S) V^T

    The caller's levels include the factor sqrt(blocks) + sqrt(frequencies). So the singular values
    of pure noise end near 1, and `rule` has the tau that puts its threshold just above that.

    In place of the variance left in a group, it counts the components that are kept: 1 for the
    mean, plus the sum of (prox(s) / s)^2 over the singular values s. `window` has a block's shape.
    """

    def shrink(batch_groups: Groups, sigmas: Floats) -> tuple[Floats, Floats]:
        spectra = _spectra(noisy, batch_groups, window.shape)
        mean = spectra.mean(axis=1, keepdims=True)
        whitened = (spectra - mean) / sigmas
        # With K components, u is (groups, blocks, K) and v_transposed is (groups, K, frequencies).
        u, singular_values, v_transposed = np.linalg.svd(whitened, full_matrices=False)
        gain = rule.gain(singular_values)  # (groups, K)
        shrunk_values = gain * singular_values
        low_rank = (u * shrunk_values[:, None]) @ v_transposed
        components_kept = 1 + np.square(gain).sum(axis=1)
        return mean + sigmas * low_rank, components_kept

    return _aggregate(shrink, noisy.shape, groups, noise, window)


def _spectra(stack: Floats, groups: Groups, block: tuple[int, ...]) -> Floats:
    """(groups, blocks, frequencies): the DCT of each block of these groups."""
    corners = np.unravel_index(groups, stack.shape)
    blocks = sliding_window_view(stack, block)[corners]  # (groups, blocks, *block)
    spectra = blocks.reshape(groups.size, -1) @ block_basis(block).T
    return spectra.reshape(*groups.shape, -1)


def _aggregate(
    shrink: _Shrink, shape: tuple[int, ...], groups: Groups, noise: GroupNoise, window: Floats
) -> Filtered:
    """Shrinks all groups, and adds their blocks into a stack of this shape.

    Each block has the weights window / (its group's variance), so that the groups with the least
    noise left count most.
    """
    sums, weights = np.zeros((2, np.prod(shape)), np.float32)
    variances = np.empty(len(groups), np.float32)
    group_size = groups.shape[1]
    # From a block's corner to each of its pixels, in the flattened stack.
    pixel_offsets = np.ravel_multi_index(tuple(np.indices(window.shape)), shape).ravel()
    for start in range(0, len(groups), _GROUPS_PER_BATCH):
        batch = slice(start, start + _GROUPS_PER_BATCH)
        spectra, variances[batch] = shrink(groups[batch], noise.sigmas(batch))
        # The inverse DCT of each block, and its weights: (blocks in the batch, pixels in a block).
        estimates = spectra.reshape(-1, window.size) @ block_basis(window.shape)
        pixel_weights = np.outer(np.repeat(1 / variances[batch], group_size), window)
        pixels = np.add.outer(groups[batch], pixel_offsets).ravel()
        np.add.at(sums, pixels, (pixel_weights * estimates).ravel())
        np.add.at(weights, pixels, pixel_weights.ravel())
    return Filtered(sums.reshape(shape), weights.reshape(shape), variances)
