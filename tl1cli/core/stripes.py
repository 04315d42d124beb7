"""Separates the stripes s that run down an image f from its scene f - s:

    minimise over s:  TL1(dx (f - s)) + w |dy s| + mu/2 |s|^2.

dx f, the *slope*, is the difference between neighbouring columns, and dy f that between
neighbouring rows. TL1, the Transformed l1 penalty, sums (a + 1) |t| / (a + |t|) over the slopes t:
it grows like |t| well below a, and levels off above. The first term asks for a scene that is flat
in pieces along each row, and the second for stripes that change little along their length. The last
leaves to the scene whatever is much broader or stronger than a stripe.

This is the unidirectional variation of Bouali and Ladjal (2011) with TL1 in place of l1. Across
a true edge TL1 has levelled off, so the edge does not pull on s.

In the first term each slope is weighted by a *confidence* from 0 to 1, which is low where the scene
would mask a stripe. The *amplitude* and the *roughness*, which set all scales, are defined in
`StripeLevel`.
"""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.admm import minimise
from tl1cli.core.arrays import Floats
from tl1cli.core.differences import Differences
from tl1cli.core.penalties import L1, TL1
from tl1cli.core.problem import Model, Scheme
from tl1cli.frozen import frozen

REACH = 96
"""In columns. Pixels farther off than this have no visible effect on s."""

# The constants below were tuned on simulated stripes over photographs, micrographs and sinograms.
# They hold for an image that is divided by sqrt(amplitude * roughness); see `StripeLevel`.
_SCENE_PENALTY = TL1(a=3)  # it levels off for slopes above about 3 of those units
_WEIGHT_PER_ROW = 0.035  # w is this times the stripes' length in rows
_MAX_WEIGHT = 1e5  # a w under which s cannot vary down a column; it stands in for infinity
_MU_WHOLE_COLUMNS = 0.015  # for stripes that run from top to bottom
_MU_CURTAINS = 0.024  # for stripes of a finite length
_MU_STAIRCASE = 0.1  # for the last solve, which removes the staircase from ramps
_MU_START = 0.05  # for the least-squares start
_START_WEIGHT_FACTOR = 9  # times w, for the least-squares start
_EDGE_HEIGHT = 6  # in amplitudes; a slope of this height is as likely an edge as a stripe
_EDGE_WIDTH = 3  # columns: an edge and its two flanks
_TREND_BLUR = 3  # columns: the standard deviation of the Gaussian that gives the slopes' trend
_STAIRCASE_WINDOW = 2 * _TREND_BLUR + 1  # columns in which the last solve looks for an edge
_ROUGHNESS_WINDOW = 3  # columns over which the local roughness is averaged
_HALF_CONFIDENCE_ROUGHNESS = 1.35  # local over overall roughness, at which confidence is halved
_MIN_ROUGHNESS = 0.03  # in amplitudes, so that a perfectly flat scene has a unit too

# ADMM runs for a fixed number of iterations, so that all tiles of an image are treated alike.
_ITERATIONS = 24
_STAIRCASE_ITERATIONS = 8
_SCHEME = Scheme(
    eta=0, beta=1, relaxation=1.5, max_outer=_ITERATIONS, max_inner=1, tol_outer=0, tol_inner=0
)


class StripeLevel(NamedTuple):
    """The strengths of the stripes and of the scene's texture, in the units of the image."""

    amplitude: float
    """The stripes' standard deviation."""
    roughness: float
    """The median of |dx dy f|. It measures texture and noise, since dy cancels long stripes."""


@frozen
class StripePenalty:
    """The penalty TL1(slopes - dx s) + |dy s|, on the stack of differences d = (dx s, dy s).

    With slopes = dx f, the argument of TL1 is the slope of the scene, dx (f - s). The weight w is
    applied by the `Model`.
    """

    slopes: Floats
    confidence: Floats
    """For each slope: from 0, where it is ignored, to 1, where it counts in full."""
    order: ClassVar[int] = 1
    modulus: ClassVar[float] = _SCENE_PENALTY.modulus

    def value(self, d: Floats) -> float:
        """The penalty of d. It matches `prox` exactly where the confidence is 0 or 1."""
        dx, dy = d
        scene_slopes = self.slopes - dx
        return _SCENE_PENALTY.value(self.confidence * scene_slopes) + L1().value(dy)

    def prox(self, x: Floats, tau: float) -> Floats:
        """The proximal map argmin_d penalty(d) + |d - x|^2 / (2 tau), for a stack x = (dx, dy).

        Whatever TL1's prox shrinks off the scene's slope is added to the stripes' slope. That step
        is scaled by the confidence, which makes a proximal average of TL1 and no penalty at all.
        """
        dx, dy = x
        scene_slopes = self.slopes - dx
        new_dx = dx + self.confidence * (scene_slopes - _SCENE_PENALTY.prox(scene_slopes, tau))
        new_dy = L1().prox(dy, tau)
        return np.stack([new_dx, new_dy])


def separate(f: Floats, level: StripeLevel, length: float) -> Floats:
    """The stripes s of the (row, column) plane f, in its shape and its units.

    They are about `length` rows long, which is infinite for whole columns. NaN hides a pixel of f;
    s has a value there all the same. The stage in stages/stripes/ removes s from the image.
    """
    roughness = max(level.roughness, _MIN_ROUGHNESS * level.amplitude)
    unit = math.sqrt(level.amplitude * roughness)
    scaled_level = StripeLevel(level.amplitude / unit, roughness / unit)
    problem = _Separation.of(_dx(f) / unit, scaled_level, length)

    mu = _MU_WHOLE_COLUMNS if math.isinf(length) else _MU_CURTAINS
    stripes = problem.tl1_estimate(problem.least_squares_estimate(), mu)
    return unit * (stripes + problem.ramp_correction(stripes))


@frozen(eq=False)
class _Separation:
    """The three solves of `separate`, for one scaled plane f. All arrays are (row, column)."""

    slopes: Floats
    """dx f, or 0 where that is unknown."""
    is_known: NDArray[np.bool_]
    texture: Floats
    """The local mean of |dx dy f|, over `_HALF_CONFIDENCE_ROUGHNESS`."""
    level: StripeLevel
    weight: float
    """The model's w."""

    @classmethod
    def of(cls, slopes: Floats, level: StripeLevel, length: float) -> "_Separation":
        """The problem for these slopes dx f, which are NaN beside hidden pixels."""
        return cls(
            slopes=np.nan_to_num(slopes),
            is_known=np.isfinite(slopes),
            texture=_local_roughness(slopes, level.roughness) / _HALF_CONFIDENCE_ROUGHNESS,
            level=level,
            weight=min(_WEIGHT_PER_ROW * length, _MAX_WEIGHT),
        )

    def least_squares_estimate(self) -> Floats:
        """A first estimate of s. From s = 0, TL1 would keep strong stripes as edges.

        It minimises |dx s - g|^2 + |c w dy s|^2 + mu |s|^2, with a constant c. The target g is
        dx f with its edges faded out: g = dx f / (1 + (steepest slope nearby / edge height)^4).
        """
        from scipy import ndimage  # SciPy loads slowly

        from tl1cli.core.image_update import ImageUpdate

        steepest = ndimage.maximum_filter1d(np.abs(self.slopes), _EDGE_WIDTH)
        target_dx = self.slopes / (1 + np.square(np.square(steepest / self._edge_height)))
        zeros = np.zeros_like(self.slopes)
        # The weights are in the order of the array's axes, (dy, dx), but a stack is (dx, dy).
        differences = Differences(axis_weights=(_START_WEIGHT_FACTOR * self.weight, 1))
        # This minimises mu |s - zeros|^2 + |differences of s - target|^2, for a given target.
        least_squares = ImageUpdate(zeros, differences, _MU_START, beta=1)
        return least_squares(np.stack([target_dx, zeros]))

    def tl1_estimate(self, start: Floats, mu: float) -> Floats:
        """The s that ADMM finds for the TL1 model, from the estimate `start`.

        Stripes are best read where the scene is smooth and level, so a slope's confidence is
        1 / (1 + (texture + |trend of the scene's slopes|) / roughness).
        """
        ramp_slope = np.abs(_trend(self._scene_slopes(start)))
        confidence = self.is_known / (1 + (self.texture + ramp_slope) / self.level.roughness)
        return self._solve(StripePenalty(self.slopes, confidence), mu, _ITERATIONS, start)

    def ramp_correction(self, stripes: Floats) -> Floats:
        """What to add to the estimate `stripes`, so that the scene's ramps have no staircase.

        TL1 favours flat pieces, so it turns a long ramp of the scene, as in a sinogram, into a
        staircase. Less the ramp itself, which is the trend of the slopes, a staircase is a sawtooth
        and looks like stripes. So the model is solved again, for the slopes less their trend.
        """
        from scipy import ndimage

        detrended = self._scene_slopes(stripes)
        detrended -= _trend(detrended)
        steepest = ndimage.maximum_filter1d(np.abs(detrended), _STAIRCASE_WINDOW)
        confidence = self.is_known / (1 + self.texture / self.level.roughness)
        # True edges must stay: a slope of half the edge height nearby halves the confidence.
        confidence /= 1 + (2 * steepest / self._edge_height) ** 2
        penalty = StripePenalty(detrended, confidence)
        start = np.zeros_like(self.slopes)
        return self._solve(penalty, _MU_STAIRCASE, _STAIRCASE_ITERATIONS, start)

    @property
    def _edge_height(self) -> float:
        return _EDGE_HEIGHT * self.level.amplitude

    def _scene_slopes(self, stripes: Floats) -> Floats:
        """dx (f - s), or 0 where that is unknown."""
        return self.is_known * (self.slopes - _dx(stripes))

    def _solve(self, penalty: StripePenalty, mu: float, iterations: int, start: Floats) -> Floats:
        """ADMM's s, from `start`, for TL1(penalty.slopes - dx s) + w |dy s| + mu/2 |s|^2."""
        model = Model(penalty, mu, axis_weights=(self.weight, 1))  # the weights of (dy, dx)
        scheme = replace(_SCHEME, max_outer=iterations)
        # The denoiser's data term mu/2 |s - data|^2 is the model's last term if the data are 0.
        data = np.zeros_like(self.slopes)
        return minimise(data, model, scheme, native=False, start=start).image


def _dx(plane: Floats) -> Floats:
    """Each pixel's right neighbour less the pixel itself; 0 in the last column."""
    return np.diff(plane, append=plane[:, -1:])


def _trend(slopes: Floats) -> Floats:
    """The slopes smoothed along each row, which keeps a ramp and averages out stripes."""
    from scipy import ndimage

    return np.asarray(ndimage.gaussian_filter1d(slopes, _TREND_BLUR))


def _local_roughness(slopes: Floats, default: float) -> Floats:
    """The mean of |dx dy f| around each pixel, from the (row, column) slopes dx f.

    It is averaged over the differences to the rows above and below, and over a few columns.
    `default` stands in for a difference that involves a hidden pixel.
    """
    from scipy import ndimage

    between_rows = np.nan_to_num(np.abs(np.diff(slopes, axis=0)), nan=default)
    is_single_row = len(slopes) == 1  # it has no differences to repeat, so it gets zeros
    padded = np.pad(between_rows, ((1, 1), (0, 0)), "constant" if is_single_row else "edge")
    below_plus_above = padded[1:] + padded[:-1]
    return np.asarray(ndimage.uniform_filter1d(below_plus_above, _ROUGHNESS_WINDOW) / 2)
