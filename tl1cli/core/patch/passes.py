"""The two passes of tl1-patch, after the collaborative filtering of Dabov et al. (2007).

Each pass stacks similar blocks into groups, shrinks the coefficients of each group's 3-D
transform, and averages the overlapping results. The first pass shrinks by the TL1 prox. The second
takes that estimate as its pilot: it groups by the pilot, and applies a Wiener filter built from it.
"""

from dataclasses import dataclass

import numpy as np

from tl1cli.core.patch import filtering, matching
from tl1cli.core.patch.blocks import BLOCK, REACH, STEP, TAPER, Floats
from tl1cli.core.patch.filtering import Prox
from tl1cli.core.penalties import TL1

ALIGNMENT = STEP
HALO = 72  # beyond this, a tile's edge moves no pixel by a tenth of an 8-bit level

_CHROMA_NOISE = 1.1  # chroma is sparser than luma, so it gains from harder shrinkage
_WIENER_NOISE = 0.85  # the pilot is shrunk, so it is weighed against a little less noise
_NOISY_SHARE = 0.15  # of the second guide: it puts back faint detail that the pilot lost

# Bounds that keep every square and product within float32.
_LIMIT = 1e9  # on a, mu, their inverses, and pixels in units of the noise
_SPREAD = 1e6  # on the ratio of one noise level to the mean


def denoise_planes(planes: Floats, noise: Floats, *, a: float, mu: float, native: bool) -> Floats:
    """Denoises (C, H, W) planes, in groups that are found on the first plane.

    `noise` is (C, 8, 8): the standard deviation per plane and DCT frequency. The first pass
    applies the prox of TL1(a) / mu to each coefficient in units of its own noise level.
    """
    if native:
        from tl1cli.core.patch.native import filter_groups, find_groups
    else:
        find_groups, filter_groups = matching.find_groups, filtering.filter_groups

    a, mu = np.clip([a, mu], 1 / _LIMIT, _LIMIT).tolist()
    unit = float(noise[0].mean(dtype=np.float64))
    levels = np.clip(noise / np.float64(unit), 1 / _SPREAD, _SPREAD).astype(np.float32)
    levels[1:] *= _CHROMA_NOISE
    largest = min(_LIMIT * unit, float(np.finfo(np.float32).max))
    _, height, width = planes.shape
    estimate = np.empty(planes.shape, np.float32)

    def noisy(channel: int) -> Floats:
        plane: Floats = planes[channel].clip(-largest, largest) / unit
        return plane

    frame = _Frame(height, width, margin=STEP)
    groups = find_groups(frame.pad(noisy(0)), _handicap(0.2))
    for channel, level in enumerate(levels):
        estimate[channel] = frame.average(
            *filter_groups(frame.pad(noisy(channel)), groups, level, Prox(TL1(a), 1 / mu))
        )

    frame = _Frame(height, width, margin=STEP // 2)  # staggers the two grids of references
    groups = find_groups(
        frame.pad(estimate[0] + _NOISY_SHARE * (noisy(0) - estimate[0])), _handicap(0.05)
    )
    for channel, level in enumerate(levels * np.float32(_WIENER_NOISE)):
        estimate[channel] = frame.average(
            *filter_groups(frame.pad(noisy(channel)), groups, level, frame.pad(estimate[channel]))
        )

    estimate *= unit
    np.copyto(estimate, planes, where=(planes > largest) | (planes < -largest))
    return estimate


def _handicap(strength: float) -> Floats:
    """What is added to each candidate's distance, by its offset, in units of the noise variance.

    Blocks that overlap the reference share its noise, so they pay for the shared area. All pay at
    least 1, except the reference: it must lead its own group, or pixels could be left uncovered.
    """
    shared = np.maximum(BLOCK - np.abs(np.arange(-REACH, REACH)), 0)
    handicap = np.asarray(1 + strength * np.outer(shared, shared), np.float32)
    handicap[REACH, REACH] = 0
    return handicap


@dataclass(frozen=True)
class _Frame:
    """A mirrored margin that makes a plane a whole number of steps, with room for a full group."""

    height: int
    width: int
    margin: int

    def pad(self, plane: Floats) -> Floats:
        return np.pad(plane, [self._margins(self.height), self._margins(self.width)], "symmetric")

    def average(self, sums: Floats, weights: Floats) -> Floats:
        """Spreads each block's weight from its corner over its window, divides, and crops."""
        for lines in (weights, weights.T):
            corners = lines.copy(order="K")
            lines *= TAPER[0]
            for shift in range(1, BLOCK):
                lines[shift:] += TAPER[shift] * corners[:-shift]
        sums /= weights
        return sums[self.margin :, self.margin :][: self.height, : self.width]

    def _margins(self, size: int) -> tuple[int, int]:
        padded = max(size + 2 * self.margin, BLOCK + STEP)
        return self.margin, padded + -padded % STEP - size - self.margin
