"""The passes of tl1-patch, after the collaborative filtering of Dabov et al. (2007).

Each pass stacks similar blocks into groups, shrinks each group, and averages the overlapping
results. The first shrinks transform coefficients by the TL1 prox. The second takes that estimate
as its pilot: it groups by the pilot, and applies a Wiener filter built from it. Any further pass
puts back part of what was removed, and shrinks singular values by the TL1 prox.

Stacks are (C, Z, H, W), in units of the first channel's noise. Groups are found on that channel.
A `field`, (Z, H, W), multiplies the noise at each place; a group takes that of its reference.
"""

import math

import numpy as np

from tl1cli.core import halving
from tl1cli.core.blur import gaussian
from tl1cli.core.patch import filtering, matching
from tl1cli.core.patch.blocks import Floats, Grouping, Groups, block_noise
from tl1cli.core.patch.filtering import Filtered, Noise, Prox
from tl1cli.core.patch.margins import Margins
from tl1cli.core.patch.plans import Plan
from tl1cli.core.penalties import TL1

_WIENER_NOISE = 0.85  # the pilot is shrunk, so it is weighed against a little less noise
_HALVED_NOISE = 0.85  # a halved picture is denser in detail, so it is shrunk less
_HALVED_BLUR = 1.3  # in its pixels: what is finer than this is better at the full size

# In units of the largest singular value that noise alone would have.
_LOW_RANK = Prox(TL1(1.0), TL1(1.0).tau_for(1.05))


class Passes:
    """Denoises stacks whose noise has these (C, 8, 8) levels."""

    def __init__(self, levels: Floats, plan: Plan, prox: Prox, *, native: bool) -> None:
        self._levels, self._plan, self._prox, self._native = levels, plan, prox, native
        self._find_groups = matching.find_groups
        self._shrink_coefficients = filtering.shrink_coefficients
        self._shrink_singular_values = filtering.shrink_singular_values
        if native:
            from tl1cli.core.patch import native as twins

            self._find_groups = twins.find_groups
            self._shrink_coefficients = twins.shrink_coefficients
            self._shrink_singular_values = twins.shrink_singular_values

    def denoise(
        self, noisy: Floats, field: Floats | None = None, variance: Floats | None = None
    ) -> Floats:
        """If `variance` is given, it is filled with the noise that the second pass let through."""
        estimate = np.empty(noisy.shape, np.float32)
        if self._plan.keeps_first:
            estimate[0] = noisy[0]
        self._threshold(noisy, field, estimate)
        if self._plan.second:
            self._wiener(noisy, field, estimate, self._plan.second, variance)
        for grouping, share in self._plan.low_rank:
            self._low_rank(noisy, field, estimate, grouping, share)
        if self._plan.halved:
            self._take_low_frequencies(self._plan.halved, noisy, field, estimate)
        return estimate

    @property
    def _channels(self) -> range:
        """Those that are filtered."""
        return range(1 if self._plan.keeps_first else 0, len(self._levels))

    def _take_low_frequencies(
        self, plan: Plan, noisy: Floats, field: Floats | None, estimate: Floats
    ) -> None:
        """Gives the estimate those of one that is made at half the size."""
        gain = 2  # keeps white noise at its level, in which the distances of blocks are measured
        levels = halving.halved_spectrum(self._levels) * np.float32(gain * _HALVED_NOISE)
        passes = Passes(levels, plan, self._prox, native=self._native)
        half = passes.denoise(gain * halving.halved(noisy), halving.halved_map(field)) / gain
        change = gaussian(half - halving.halved(estimate), _HALVED_BLUR)
        estimate += halving.doubled(change, estimate.shape)

    def _threshold(self, noisy: Floats, field: Floats | None, estimate: Floats) -> None:
        grouping = self._plan.first
        margins, groups, factors = self._group(noisy[0], field, grouping)
        levels = block_noise(self._levels, grouping.block) * np.float32(self._plan.caution)
        for channel in self._channels:
            padded = margins.pad(noisy[channel])
            if channel == 1:
                groups, factors = _thinned(grouping, padded.shape, groups, factors)
            filtered = self._shrink_coefficients(
                padded, groups, Noise(levels[channel], factors), grouping.window, self._prox
            )
            _average(filtered, margins, estimate[channel])
            del padded, filtered  # before the next channel's are made

    def _wiener(
        self,
        noisy: Floats,
        field: Floats | None,
        estimate: Floats,
        grouping: Grouping,
        variance: Floats | None,
    ) -> None:
        margins, groups, factors = self._group(
            _mix(estimate[0], noisy[0], self._plan.noisy_share), field, grouping
        )
        levels = block_noise(self._levels, grouping.block) * np.float32(_WIENER_NOISE)
        for channel in self._channels:
            level = levels[channel]
            padded, pilot = margins.pad(noisy[channel]), margins.pad(estimate[channel])
            if channel == 1 and variance is None:
                groups, factors = _thinned(grouping, padded.shape, groups, factors)
            filtered = self._shrink_coefficients(
                padded, groups, Noise(level, factors), grouping.window, pilot
            )
            _average(filtered, margins, estimate[channel])
            if variance is not None:
                pixels = grouping.size * level.size
                variance[channel] = margins.per_pixel(
                    filtered.variances / pixels / _WIENER_NOISE**2
                )
            del padded, pilot, filtered

    def _low_rank(
        self,
        noisy: Floats,
        field: Floats | None,
        estimate: Floats,
        grouping: Grouping,
        share: float,
    ) -> None:
        margins, groups, factors = self._group(
            _mix(estimate[0], noisy[0], self._plan.noisy_share), field, grouping
        )
        # The edge of the Marchenko-Pastur law, for the noise that is put back.
        edge = share * (math.sqrt(grouping.size) + math.sqrt(grouping.window.size))
        levels = block_noise(self._levels, grouping.block) * np.float32(edge)
        for stack, level, out in zip(noisy, levels, estimate, strict=True):
            padded = margins.pad(_mix(out, stack, share))
            filtered = self._shrink_singular_values(
                padded, groups, Noise(level, factors), grouping.window, _LOW_RANK
            )
            _average(filtered, margins, out)

    def _group(
        self, guide: Floats, field: Floats | None, grouping: Grouping
    ) -> tuple[Margins, Groups, Floats]:
        """With each group's factor on the noise."""
        margins = Margins(guide.shape, grouping)
        groups = self._find_groups(margins.pad(guide), grouping)
        if field is None:
            return margins, groups, np.ones(len(groups), np.float32)
        padded = margins.pad(field)
        centre = np.ravel_multi_index([side // 2 for side in grouping.block], padded.shape)
        return margins, groups, padded.ravel()[groups[:, 0] + centre]


def _thinned(
    grouping: Grouping, shape: tuple[int, ...], groups: Groups, factors: Floats
) -> tuple[Groups, Floats]:
    """For chroma, which has little detail: a checkerboard of the references, if that covers it."""
    if 2 * grouping.step > grouping.block[-1]:
        return groups, factors
    kept = np.indices(grouping.references(shape)).sum(axis=0) % 2 == 0
    kept[:, [0, -1]] = kept[:, :, [0, -1]] = True
    return groups[kept.ravel()], factors[kept.ravel()]


def _mix(estimate: Floats, noisy: Floats, share: float) -> Floats:
    if not share:
        return estimate
    mixed = noisy - estimate
    mixed *= share
    mixed += estimate
    return mixed


def _average(filtered: Filtered, margins: Margins, out: Floats) -> None:
    np.divide(margins.crop(filtered.sums), margins.crop(filtered.weights), out=out)
