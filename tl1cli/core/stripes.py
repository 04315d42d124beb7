"""Separates the stripes s that run down an image f from its scene f - s:

    minimise over s:  TL1(dx (f - s)) + w |dy s| + mu/2 |s|^2.

This is the unidirectional variation of Bouali and Ladjal (2011) with TL1 in place of l1. Across
a true edge TL1 has levelled off, so the edge does not pull on s. The last term leaves to the
scene whatever is much broader or stronger than a stripe.
"""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from tl1cli.core.admm import minimise
from tl1cli.core.differences import Differences
from tl1cli.core.penalties import L1, TL1, Floats
from tl1cli.core.problem import Model, Scheme
from tl1cli.frozen import frozen

# Tuned on simulated stripes over photographs, micrographs and sinograms. Differences are in
# units of the geometric mean of the two numbers in `StripeLevel`.
_ACROSS = TL1(a=3)
_WEIGHT_PER_ROW = 0.035  # w, for each row of a stripe's length
_RIGID = 1e5  # a w under which s cannot vary down a column
_MU_WHOLE, _MU_CURTAINS = 0.015, 0.024
_MU_STAIRS = 0.1
_EDGE = 6  # amplitudes; a step of this size is as likely an edge as a stripe
_TREND_BLUR = 3  # pixels
_HALF_TRUST = 1.35  # times the roughness
_START_MU, _START_WEIGHT = 0.05, 9  # of the least-squares start; the weight is times w
# A fixed number of steps treats every box of a page alike.
_STEPS, _STAIR_STEPS = 24, 8
_SCHEME = Scheme(
    eta=0, beta=1, relaxation=1.5, max_outer=_STEPS, max_inner=1, tol_outer=0, tol_inner=0
)
_TRUST_WIDTH = 3
_CALMEST = 0.03  # the roughness, in amplitudes, that stands in for less

REACH = 96
"""Columns farther off than this have no visible effect on s."""


class StripeLevel(NamedTuple):
    amplitude: float
    """The stripes' standard deviation."""
    roughness: float
    """The scene's median |dx dy f|, which long stripes do not change."""


@frozen
class StripePenalty:
    """TL1(slopes - dx s) + |dy s|, on the stack (dx s, dy s)."""

    slopes: Floats
    trust: Floats
    """From 0, where a slope is ignored, to 1. It scales the step that the prox takes, which
    makes a proximal average of TL1 and no penalty at all."""
    order: ClassVar[int] = 1
    modulus: ClassVar[float] = _ACROSS.modulus

    def value(self, d: Floats) -> float:
        """Exact where the trust is 0 or 1."""
        return _ACROSS.value(self.trust * (self.slopes - d[0])) + L1().value(d[1])

    def prox(self, x: Floats, tau: float) -> Floats:
        scene = self.slopes - x[0]
        across = x[0] + self.trust * (scene - _ACROSS.prox(scene, tau))
        return np.stack([across, L1().prox(x[1], tau)])


def separate(f: Floats, level: StripeLevel, length: float) -> Floats:
    """The stripes of f, which are about `length` rows long, or infinite. NaN hides a pixel."""
    from scipy import ndimage  # SciPy loads slowly

    from tl1cli.core.image_update import ImageUpdate

    roughness = max(level.roughness, _CALMEST * level.amplitude)
    unit = math.sqrt(level.amplitude * roughness)
    amplitude, roughness = level.amplitude / unit, roughness / unit
    slopes = np.diff(f, append=f[:, -1:]) / unit
    is_known = np.isfinite(slopes)
    unrest = _unrest(slopes, roughness) / _HALF_TRUST
    slopes = np.nan_to_num(slopes)
    none = np.zeros_like(slopes)
    weight = min(_WEIGHT_PER_ROW * length, _RIGID)

    def scene(s: Floats) -> tuple[Floats, Floats]:
        """The slopes of f - s, and their trend."""
        left = is_known * (slopes - np.diff(s, append=s[:, -1:]))
        return left, ndimage.gaussian_filter1d(left, _TREND_BLUR)

    def solved(penalty: StripePenalty, mu: float, steps: int, start: Floats) -> Floats:
        model, scheme = Model(penalty, mu, weights=(weight, 1)), replace(_SCHEME, max_outer=steps)
        return minimise(none, model, scheme, native=False, start=start).image

    # From s = 0, TL1 would keep strong stripes as edges. Least squares start it nearer.
    differences = Differences(weights=(_START_WEIGHT * weight, 1))
    steepest = ndimage.maximum_filter1d(np.abs(slopes), 3)  # an edge's flanks belong to it
    gentle = slopes / (1 + np.square(np.square(steepest / (_EDGE * amplitude))))
    s = ImageUpdate(none, differences, _START_MU, beta=1)(np.stack([gentle, none]))

    # Stripes are best read where the scene is calm and level.
    trust = is_known / (1 + (unrest + np.abs(scene(s)[1])) / roughness)
    mu = _MU_WHOLE if math.isinf(length) else _MU_CURTAINS
    s = solved(StripePenalty(slopes, trust), mu, _STEPS, s)

    # TL1 makes stairs of a long ramp, as in a sinogram. Without the trend, they are stripes.
    left, trend = scene(s)
    steepest = ndimage.maximum_filter1d(np.abs(left - trend), 2 * _TREND_BLUR + 1)
    trust = is_known / (1 + unrest / roughness) / (1 + (2 * steepest / (_EDGE * amplitude)) ** 2)
    return unit * (s + solved(StripePenalty(left - trend, trust), _MU_STAIRS, _STAIR_STEPS, none))


def _unrest(slopes: Floats, roughness: float) -> Floats:
    """The local mean of |dx dy f|."""
    from scipy import ndimage

    change = np.nan_to_num(np.abs(np.diff(slopes, axis=0)), nan=roughness)
    change = np.pad(change, ((1, 1), (0, 0)), "edge" if len(change) else "constant")
    return np.asarray(ndimage.uniform_filter1d(change[1:] + change[:-1], _TRUST_WIDTH) / 2)
