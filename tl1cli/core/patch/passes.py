"""The passes of tl1-patch, after the collaborative filtering of BM3D (Dabov et al. 2007).

A *block* is a small square or cube of a (Z, H, W) *stack*. For each *reference* block on a regular
grid, a pass gathers the most similar blocks into a *group*. It shrinks each group, and averages the
results where they overlap. A `PassPlan` says which of these passes are made:

1. The first pass shrinks transform coefficients by the proximal map (prox) of the Transformed l1
   penalty, where BM3D has a hard threshold.
2. The Wiener pass takes that estimate as its *pilot*. It filters the noisy stack again, with gains
   that come from the pilot's coefficients.
3. Each low-rank pass puts back part of what was removed, and shrinks singular values by the prox.
4. Last, the lowest frequencies are replaced by those of a run at half the size.

A *level* is a noise standard deviation. `noisy` and `estimate` are (C, Z, H, W), in units of the
first channel's mean level. Groups are found on a *guide* that is made from that channel, which is
luma in a colour picture, and serve all channels. A `noise_map` is (Z, H, W), and multiplies the
level at each pixel; None stands for 1.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from tl1cli.core import halving
from tl1cli.core.blur import gaussian
from tl1cli.core.patch import filtering, matching
from tl1cli.core.patch.blocks import BlockSearch, Floats, Groups
from tl1cli.core.patch.filtering import Filtered, GroupNoise, Prox
from tl1cli.core.patch.margins import Margins
from tl1cli.core.patch.plans import LowRankPass, PassPlan
from tl1cli.core.patch.transforms import block_noise
from tl1cli.core.penalties import TL1

# The numbers below were tuned on Set12 and on crops of BSD68, Kodak and FMD.
# Multiplies the Wiener filter's noise level. The pilot is shrunk, so it understates the signal.
# Under white noise this gains over 0.1 dB.
_WIENER_NOISE_FACTOR = 0.85
# Multiplies the noise level at half the size, where detail is denser and should be shrunk less.
# A photograph under correlated noise gains by that, and a smooth micrograph loses about as much.
_HALF_SIZE_NOISE_FACTOR = 0.85
# The sigma of a Gaussian, in pixels of the half. Finer detail is better estimated at the full size.
_HALF_SIZE_BLUR_SIGMA = 1.3
# The low-rank prox, in units of the largest singular value that noise alone would have.
_LOW_RANK_A = 1.0
_LOW_RANK_THRESHOLD = 1.05

_LOW_RANK_PROX = Prox(TL1(_LOW_RANK_A), TL1(_LOW_RANK_A).tau_for(_LOW_RANK_THRESHOLD))
_FIRST_CHROMA = 1  # the index of the channel after luma


class _Matches(NamedTuple):
    """The groups that a search found. Their corners refer to the stack with its margins."""

    search: BlockSearch
    margins: Margins
    groups: Groups
    noise_factors: Floats
    """(groups,): the noise map at the centre of each group's reference block."""

    def thinned(self) -> Self:
        """About half of the groups: a checkerboard of the grid of references, and the grid's rim.

        That is enough for chroma, which has little detail: it costs 0.02 dB on Kodak, and saves a
        quarter of the time. All are kept if references overlap by less than half of their side,
        since a checkerboard would then leave gaps.
        """
        if 2 * self.search.step > self.search.block[-1]:
            return self
        is_kept = np.indices(self.margins.reference_counts).sum(axis=0) % 2 == 0  # (z, y, x)
        is_kept[:, [0, -1], :] = True
        is_kept[:, :, [0, -1]] = True
        kept = is_kept.ravel()
        return self._replace(groups=self.groups[kept], noise_factors=self.noise_factors[kept])

    def average(self, filtered: Filtered, out: Floats) -> None:
        """Writes each pixel's weighted mean of block estimates to `out`, without the margins."""
        np.divide(self.margins.crop(filtered.sums), self.margins.crop(filtered.weights), out=out)


class Passes:
    """A plan of passes, for stacks whose noise has these (C, 8, 8) levels by DCT frequency.

    `prox` is that of the first pass. With `native`, matching and shrinkage run in C.
    """

    def __init__(self, levels: Floats, plan: PassPlan, prox: Prox, *, native: bool) -> None:
        self._levels = levels
        self._plan = plan
        self._prox = prox
        self._native = native
        if native:
            from tl1cli.core.patch import native as in_c  # the kernel may not have been built

            self._find_groups = in_c.find_groups
            self._shrink_coefficients = in_c.shrink_coefficients
            self._shrink_singular_values = in_c.shrink_singular_values
        else:
            self._find_groups = matching.find_groups
            self._shrink_coefficients = filtering.shrink_coefficients
            self._shrink_singular_values = filtering.shrink_singular_values

    def denoise(
        self, noisy: Floats, noise_map: Floats | None = None, variance_out: Floats | None = None
    ) -> Floats:
        """The estimate of the clean stacks after all the passes of the plan.

        If `variance_out` is given, in the shape of `noisy`, it is filled with the variance of the
        noise that the Wiener pass lets through at each pixel. That needs a plan with such a pass.
        """
        plan = self._plan
        estimate = np.empty(noisy.shape, np.float32)  # each pass overwrites it
        if plan.keeps_luma:
            estimate[0] = noisy[0]
        self._first_pass(plan.first, noisy, noise_map, estimate)
        if plan.wiener:
            self._wiener_pass(plan.wiener, noisy, noise_map, estimate, variance_out)
        for low_rank in plan.low_rank:
            self._low_rank_pass(low_rank, noisy, noise_map, estimate)
        if plan.half_size:
            self._replace_low_frequencies(plan.half_size, noisy, noise_map, estimate)
        return estimate

    def _first_pass(
        self, search: BlockSearch, noisy: Floats, noise_map: Floats | None, estimate: Floats
    ) -> None:
        """Fills `estimate` by grouping the noisy blocks and shrinking them with the TL1 prox."""
        matches = self._match(noisy[0], noise_map, search)
        levels = block_noise(self._levels, search.block) * np.float32(self._plan.first_noise_factor)
        for channel in self._filtered_channels:
            if channel == _FIRST_CHROMA:
                matches = matches.thinned()
            padded = matches.margins.pad(noisy[channel])
            noise = GroupNoise(levels[channel], matches.noise_factors)
            filtered = self._shrink_coefficients(
                padded, matches.groups, noise, search.window, self._prox
            )
            matches.average(filtered, out=estimate[channel])
            del padded, filtered  # frees their memory before the next channel's are made

    def _wiener_pass(
        self,
        search: BlockSearch,
        noisy: Floats,
        noise_map: Floats | None,
        estimate: Floats,
        variance_out: Floats | None,
    ) -> None:
        """Replaces `estimate` by a Wiener filtering of `noisy`, for which it is the pilot."""
        matches = self._match(self._guide(noisy, estimate), noise_map, search)
        levels = block_noise(self._levels, search.block) * np.float32(_WIENER_NOISE_FACTOR)
        may_thin = variance_out is None  # a map of the variance needs every reference
        for channel in self._filtered_channels:
            if channel == _FIRST_CHROMA and may_thin:
                matches = matches.thinned()
            padded = matches.margins.pad(noisy[channel])
            pilot = matches.margins.pad(estimate[channel])
            noise = GroupNoise(levels[channel], matches.noise_factors)
            filtered = self._shrink_coefficients(
                padded, matches.groups, noise, search.window, pilot
            )
            matches.average(filtered, out=estimate[channel])
            if variance_out is not None:
                # Each variance is a sum over the group's coefficients, and so over its pixels, as
                # the transforms are orthonormal. Take the mean, and undo the factor on `levels`.
                pixels_per_group = search.group_size * math.prod(search.block)
                variances = filtered.variances / pixels_per_group / _WIENER_NOISE_FACTOR**2
                variance_out[channel] = matches.margins.per_pixel(np.asarray(variances, np.float32))
            del padded, pilot, filtered  # frees their memory before the next channel's are made

    def _low_rank_pass(
        self, low_rank: LowRankPass, noisy: Floats, noise_map: Floats | None, estimate: Floats
    ) -> None:
        """Refines `estimate` by shrinking the singular values of its groups.

        The input is estimate + share (noisy - estimate), which restores some of the lost detail.
        Its noise is taken to be sigma = share times the original level. A group is a matrix of m
        blocks by n pixels, and by the Marchenko-Pastur law such a matrix of white noise has
        singular values up to about sigma (sqrt(m) + sqrt(n)). That bound is passed on as the level
        by which the groups are divided, so that the prox sees noise end at a singular value of 1.
        """
        search, share = low_rank
        matches = self._match(self._guide(noisy, estimate), noise_map, search)
        noise_bound = share * (math.sqrt(search.group_size) + math.sqrt(math.prod(search.block)))
        levels = block_noise(self._levels, search.block) * np.float32(noise_bound)
        for channel in self._filtered_channels:
            padded = matches.margins.pad(_put_back(estimate[channel], noisy[channel], share))
            noise = GroupNoise(levels[channel], matches.noise_factors)
            filtered = self._shrink_singular_values(
                padded, matches.groups, noise, search.window, _LOW_RANK_PROX
            )
            matches.average(filtered, out=estimate[channel])

    def _replace_low_frequencies(
        self, plan: PassPlan, noisy: Floats, noise_map: Floats | None, estimate: Floats
    ) -> None:
        """Gives `estimate` the low frequencies of a run of `plan` at half the height and width.

            estimate += doubled(blur(denoise(halved(noisy)) - halved(estimate)))

        Noise that is wider than a block looks like signal to the passes, and stays as faint
        blotches. At half the size it fits in a block. This gains 0.2 dB on real micrographs.
        """
        # A mean of 2 x 2 pixels halves white noise, and the passes expect a level of about 1. So
        # both the pixels and their levels are doubled for the run.
        scale = 2
        levels = halving.halved_spectrum(self._levels) * np.float32(scale * _HALF_SIZE_NOISE_FACTOR)
        passes = Passes(levels, plan, self._prox, native=self._native)
        half_map = halving.halved_map(noise_map)
        half_estimate = passes.denoise(scale * halving.halved(noisy), half_map) / scale
        correction = gaussian(half_estimate - halving.halved(estimate), _HALF_SIZE_BLUR_SIGMA)
        estimate += halving.doubled(correction, estimate.shape)

    @property
    def _filtered_channels(self) -> range:
        """The indices of the channels that the plan denoises."""
        first = _FIRST_CHROMA if self._plan.keeps_luma else 0
        return range(first, len(self._levels))

    def _guide(self, noisy: Floats, estimate: Floats) -> Floats:
        """The (Z, H, W) stack on which the passes after the first one match their blocks."""
        return _put_back(estimate[0], noisy[0], self._plan.guide_noisy_share)

    def _match(self, guide: Floats, noise_map: Floats | None, search: BlockSearch) -> _Matches:
        """Finds the groups of similar blocks in a (Z, H, W) stack, and the noise factor of each."""
        margins = Margins(guide.shape, search)
        groups = self._find_groups(margins.pad(guide), search)
        if noise_map is None:
            return _Matches(search, margins, groups, np.ones(len(groups), np.float32))
        padded_map = margins.pad(noise_map)
        block_centre = [side // 2 for side in search.block]
        corner_to_centre = np.ravel_multi_index(block_centre, padded_map.shape)
        reference_centres = groups[:, 0] + corner_to_centre
        return _Matches(search, margins, groups, padded_map.ravel()[reference_centres])


def _put_back(estimate: Floats, noisy: Floats, share: float) -> Floats:
    """estimate + share (noisy - estimate): the estimate with a share of what it removed."""
    if share == 0:
        return estimate
    mixed = noisy - estimate  # worked on in place, to make only one array
    mixed *= share
    mixed += estimate
    return mixed
