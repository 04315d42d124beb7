"""The penalties G on an image's differences, each with its proximal map (prox).

    G(d) = sum of phi(t) over all entries t of d                      eq. (3)
    prox(x, tau) = argmin over v of  G(v) + |v - x|^2 / (2 tau)       eq. (7)

d and x are stacks of shape (kinds of difference, *image shape). That is (dx, dy) for a *page*, or
2-D image, and (dx, dy, dz) for a volume: dx, along the last array axis, comes first. A penalty that
treats each entry alike takes an array of any shape. The step size tau is above 0.

Equation numbers are those of Choudhury, Jia and Lou, "Transformed l1 Gradient Regularization for
Image Denoising". TL1 is their penalty, and the others are its variants and its rivals.

To add a gradient method, write its class here, name it in solver.py and in settings.py, and give it
a rule for its parameters in methods/gradient_parameters.py.
"""

import math
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen


class Penalty(Protocol):
    """What the solver needs of a penalty G."""

    order: ClassVar[int]
    """1 if it expects a stack of first differences, and 2 if the second ones must follow them."""

    @property
    def modulus(self) -> float:
        """The least rho that makes G(d) + rho/2 |d|^2 convex; infinite if there is none."""

    def value(self, d: Floats) -> float:
        """G(d), summed over the whole stack."""

    def prox(self, x: Floats, tau: float) -> Floats:
        """The v, shaped like x, that minimises G(v) + |v - x|^2 / (2 tau)."""


@frozen
class TL1:
    """The Transformed l1 penalty, phi(t) = (a + 1) |t| / (a + |t|), eq. (1).

    `a` is in the image's units. Far below it phi is linear, as total variation is. Far above it
    phi is flat, so a high edge costs no more than a lower one, and keeps its contrast.
    """

    a: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        """The modulus of weak convexity, rho = 2 (a + 1) / a^2, eq. (6)."""
        return 2 * self.slope / self.a

    @property
    def slope(self) -> float:
        """The slope of phi just above 0, which is (a + 1) / a.

        Multiplying mu by it keeps the smoothing of small differences the same at every a.
        """
        return (self.a + 1) / self.a

    def value(self, d: Floats) -> float:
        """The sum of phi(t) over d, with phi written as slope |t| / (1 + |t| / a)."""
        magnitude = np.abs(d)
        return self.slope * _total(magnitude / (1 + magnitude / self.a))

    def threshold(self, tau: float) -> float:
        """The largest |x| that the prox sets to 0, eq. (8).

        Beyond it the prox rises continuously if tau <= 1 / rho, and jumps otherwise.
        """
        if tau * self.modulus <= 1:
            return tau * self.slope
        return math.sqrt(2 * tau * (self.a + 1)) - self.a / 2

    def tau_for(self, threshold: float) -> float:
        """The tau at which the prox has this threshold: eq. (8), solved for tau.

        The patch and low-rank filters need it, since they choose a threshold from the noise level.
        """
        # The two branches meet at tau = 1 / rho, where the threshold is a / 2.
        if threshold <= self.a / 2:
            return threshold / self.slope
        return (threshold + self.a / 2) ** 2 / (2 * (self.a + 1))

    def prox(self, x: Floats, tau: float) -> Floats:
        """The closed form of eq. (9): 0 up to the threshold, and sign(x) g beyond it.

        g is the largest root of the cubic (g - |x|) (a + g)^2 + tau a (a + 1) = 0. With
        q = 27 tau a (a + 1) / (4 (a + |x|)^3), the paper writes it as

            g = 2/3 (a + |x|) cos(arccos(1 - 2 q) / 3) - 2 a / 3 + |x| / 3.

        That subtracts two numbers near 2 a / 3, and loses digits when a is large. The half-angle
        formula gives the same root without cancellation:

            g = |x| - 4/3 (a + |x|) sin^2(arcsin(sqrt(q)) / 3).
        """
        magnitude = np.abs(x)
        a_plus_magnitude = magnitude + self.a
        # With rho = 2 (a + 1) / a^2, q = 27/8 tau rho (a / (a + |x|))^3, which cannot overflow.
        ratio = self.a / a_plus_magnitude
        q = ratio * ratio * ratio * (27 / 8 * tau * self.modulus)
        # q exceeds 1 only below the threshold, where g is not used.
        sine = np.sin(np.arcsin(np.sqrt(np.minimum(q, 1))) / 3)
        g = magnitude - 4 / 3 * a_plus_magnitude * sine * sine
        return _with_sign(g * (magnitude > self.threshold(tau)), x)


@frozen(eq=False)
class JointTL1:
    """TL1 of an image's differences together with those of a fixed second image, its companion.

    A difference t costs phi(|t| + c) - phi(c), where c is the magnitude of the companion's
    difference at the same place. Since phi flattens, an edge costs little where the companion has
    one. In this way chroma takes its edges from luma.
    """

    tl1: TL1
    companion: Floats
    """(H, W), as the image is."""
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        """That of TL1 alone, which holds where the companion is flat."""
        return self.tl1.modulus

    def value(self, d: Floats) -> float:
        """The sum of phi(|t| + c) - phi(c) over a (2, H, W) stack."""
        c = self._companion_magnitudes
        return self.tl1.value(np.abs(d) + c) - self.tl1.value(c)

    def prox(self, x: Floats, tau: float) -> Floats:
        """sign(x) max(TL1's prox of (|x| + c) - c, 0), for a (2, H, W) stack.

        In the variable s = |t| + c the problem is TL1's own, with the bound s >= c. Clipping to
        that bound is exact while the problem is convex, that is, for tau <= 1 / rho.
        """
        c = self._companion_magnitudes
        s = self.tl1.prox(np.abs(x) + c, tau)
        return _with_sign(np.maximum(s - c, 0), x)

    @cached_property
    def _companion_magnitudes(self) -> Floats:
        """c: the companion's (|dx|, |dy|), which are 0 in the last column and the last row."""
        plane = self.companion
        dx = np.diff(plane, axis=1, append=plane[:, -1:])
        dy = np.diff(plane, axis=0, append=plane[-1:])
        return np.abs([dx, dy])


@frozen
class L1:
    """phi(t) = |t|: anisotropic total variation (Rudin, Osher and Fatemi 1992).

    It is the limit of TL1 for large a.
    """

    order: ClassVar[int] = 1
    modulus: ClassVar[float] = 0.0

    def value(self, d: Floats) -> float:
        """The sum of |t| over d."""
        return _total(np.abs(d))

    def prox(self, x: Floats, tau: float) -> Floats:
        """Soft thresholding: sign(x) max(|x| - tau, 0)."""
        return x - np.clip(x, -tau, tau)


@frozen
class MCP:
    """The minimax concave penalty, as You, Jiao, Lu and Zeng (2019) apply it to images.

    phi(t) = |t| - t^2 / (2 gamma) up to |t| = gamma, and gamma / 2 beyond.
    """

    gamma: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        """rho = 1 / gamma, since phi'' = -1 / gamma below gamma."""
        return 1 / self.gamma

    def value(self, d: Floats) -> float:
        """The sum of phi(t) over d."""
        magnitude = np.minimum(np.abs(d), self.gamma)
        return _total(magnitude * (1 - magnitude / (2 * self.gamma)))

    def prox(self, x: Floats, tau: float) -> Floats:
        """Firm thresholding: 0 up to |x| = tau, x itself from gamma on, and a ramp in between.

        For tau >= gamma it is hard thresholding at sqrt(tau gamma). The objective is then concave
        below gamma, which leaves only v = 0 and v = x, at the costs x^2 / (2 tau) and gamma / 2.
        """
        magnitude = np.abs(x)
        if tau >= self.gamma:
            return x * (magnitude > math.sqrt(tau * self.gamma))
        ramp = (magnitude - tau) / (1 - tau / self.gamma)
        return _with_sign(np.clip(ramp, 0, magnitude), x)


@frozen
class L1MinusL2:
    """|dx| + |dy| - alpha sqrt(dx^2 + dy^2) at each pixel (Lou, Zeng, Osher and Xin 2015).

    That is anisotropic total variation less a share alpha, from 0 to 1, of the isotropic one. It
    takes only the (2, H, W) stack of a page.
    """

    alpha: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        """Infinite, since no quadratic outweighs the cone that is subtracted; 0 without it."""
        return math.inf if self.alpha else 0.0

    def value(self, d: Floats) -> float:
        """The penalty, summed over all pixels."""
        dx, dy = d
        return _total(np.abs(d)) - self.alpha * _total(np.hypot(dx, dy))

    def prox(self, x: Floats, tau: float) -> Floats:
        """Soft-thresholds each pixel's (dx, dy), then lengthens it by alpha tau (Lou and Yan 2018).

        Where thresholding leaves neither component, the larger one alone may survive. With the
        other at 0 the penalty is (1 - alpha) |t|, so it is soft-thresholded at (1 - alpha) tau.
        """
        magnitude = np.abs(x)
        shrunk = np.maximum(magnitude - tau, 0)
        length = np.hypot(shrunk[0], shrunk[1])
        survives = length > 0
        # Where nothing survives, tau stands in for the length, so as not to divide by 0.
        lengthened = shrunk * (1 + self.alpha * tau / np.where(survives, length, tau))

        is_larger = np.stack([magnitude[0] >= magnitude[1], magnitude[0] < magnitude[1]])
        on_axis = np.maximum(magnitude - (1 - self.alpha) * tau, 0) * is_larger
        return _with_sign(np.where(survives, lengthened, on_axis), x)


@frozen
class LogPenalty:
    """phi(t) = a log(1 + |t| / a), which is |t| far below a, and grows ever more slowly above."""

    a: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        """rho = 1 / a, since phi'' is lowest at 0, where it is -1 / a."""
        return 1 / self.a

    def value(self, d: Floats) -> float:
        """The sum of phi(t) over d."""
        return self.a * _total(np.log1p(np.abs(d) / self.a))

    def prox(self, x: Floats, tau: float) -> Floats:
        """sign(x) times the larger root of (v - |x|) (a + v) + tau a = 0, or 0 if that costs less.

        With s = 1 + |x| / a, the root without cancellation is

            v = |x| - 2 tau / (s + sqrt(s^2 - 4 tau / a)).
        """
        magnitude = np.abs(x)
        s = 1 + magnitude / self.a
        discriminant = np.maximum(s * s - 4 * tau / self.a, 0)
        root = np.maximum(magnitude - 2 * tau / (s + np.sqrt(discriminant)), 0)
        if tau > self.a:
            # The objective is not convex, so the root v may be only a local minimum, or no minimum.
            # It beats 0 if phi(v) is below what it saves in the quadratic term, which is
            # (x^2 - (v - |x|)^2) / (2 tau) = v (|x| - v / 2) / tau.
            beats_zero = self.a * np.log1p(root / self.a) < root * (magnitude - root / 2) / tau
            root *= beats_zero
        return _with_sign(root, x)


@frozen
class WithCurvature:
    """Another penalty on the first differences, plus `curvature` times |dxx| + |dyy| + 2 |dxy|.

    The second differences keep slopes from turning into steps. The mixed one counts twice, for
    dxy and dyx.
    """

    first: Penalty
    curvature: float
    order: ClassVar[int] = 2

    @property
    def modulus(self) -> float:
        """That of the penalty on the first differences, since the added terms are convex."""
        return self.first.modulus

    def value(self, d: Floats) -> float:
        """The sum of both penalties, over a stack of first and second differences."""
        first, pure, mixed = _split_by_kind(d)
        second = _total(np.abs(pure)) + 2 * _total(np.abs(mixed))
        return self.first.value(first) + self.curvature * second

    def prox(self, x: Floats, tau: float) -> Floats:
        """The other penalty's prox on the first differences, and soft thresholding on the rest."""
        first, pure, mixed = _split_by_kind(x)
        threshold = tau * self.curvature
        parts = [
            self.first.prox(first, tau),
            L1().prox(pure, threshold),
            L1().prox(mixed, 2 * threshold),
        ]
        return np.concatenate(parts)


def log_tv(a: float, curvature: float) -> WithCurvature:
    """The penalty of --method log-tv: logarithmic on first differences, and l1 on second ones.

    It is this project's own form of the rival that the paper calls LOG+TV.
    """
    return WithCurvature(LogPenalty(a), curvature)


def _split_by_kind(stack: Floats) -> list[Floats]:
    """Splits a stack of order 2 into its first (dx), pure (dxx) and mixed (dxy) differences."""
    # A page has 2 + 2 + 1 kinds of difference, and a volume 3 + 3 + 3.
    axes = {5: 2, 9: 3}[len(stack)]
    return np.split(stack, [axes, 2 * axes])


def _total(values: Floats) -> float:
    """The sum, taken in float64 so that a large float32 image loses no digits."""
    return float(values.sum(dtype=np.float64))


def _with_sign(magnitude: Floats, sign: Floats) -> Floats:
    """Gives each entry of `magnitude`, in place, the sign of the same entry of `sign`."""
    return np.copysign(magnitude, sign, out=magnitude)
