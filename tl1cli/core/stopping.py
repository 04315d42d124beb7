"""When the loops of the proximal ADMM stop.

The paper (Choudhury, Jia and Lou, Algorithms 1 and 2) stops each loop when

    |u - previous u|  <  tolerance max(1, |previous u|).

Here u is the estimate of the noisy image f. That test depends on the image's scale and offset, and
a small change does not yet mean that ADMM's variable d equals u's differences D u. So the default
test is

    max(|u - previous u|, |D u - d|)  <=  tolerance |u - f|,

which measures a step's *change* and *residual* against the noise that has been removed so far.
"""

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.problem import DualTest, Model, Scheme, StepNorms, norm
from tl1cli.frozen import frozen

# These are multiples of eps |f|, the norm of an error of one last bit in every pixel. They must
# separate rounding error from progress, and are set by judgement.
_ROUNDING_ERROR = 8  # a step up to this size may be rounding error alone
_LOST_CHANGE = 1 / 8  # a step up to this size may be rounded away, and show as no change at all
_ZERO_DUAL_RESIDUAL = 32  # a dual residual up to this size counts as 0, as a flat image needs

# When the constraint's weight beta far exceeds the data's weight mu, as under a tiny TL1 scale a, u
# takes tiny steps even far from the solution. So beyond this ratio the allowance for rounding error
# falls as mu / beta. Set by judgement.
_STIFF_BETA_OVER_MU = 30


@frozen
class StopTest:
    """The tests that one solve applies to the norms of its steps."""

    negligible: float
    """A step of this norm passes any tolerance but 0, since rounding may keep it from falling."""
    last_bit: float
    """eps |f|, where eps is the relative spacing of the image's floats; 0 if no test is due."""
    paper: bool = False
    """Whether to apply the published test."""

    @classmethod
    def of(cls, f: Floats, model: Model, scheme: Scheme) -> "StopTest":
        """The test for a solve of f, with its allowance for rounding error."""
        last_bit = 0.0
        # The search for parameters makes many short runs without a test, which need no |f|.
        if scheme.tol_outer > 0 or scheme.max_inner > 1:
            last_bit = float(np.finfo(f.dtype).eps) * norm(f)
        share_allowed = min(1, _STIFF_BETA_OVER_MU * model.mu / scheme.beta)
        rounding_error = _ROUNDING_ERROR * last_bit * share_allowed
        # The scheme's figure is a root mean square, and the norms are over all pixels.
        negligible_by_scheme = scheme.negligible * f.size**0.5
        return cls(max(rounding_error, negligible_by_scheme), last_bit, scheme.paper)

    def passes(self, norms: StepNorms, tolerance: float) -> bool:
        """Whether a step is small enough to stop: within the relative tolerance, or negligible."""
        if tolerance == 0:  # that asks for every step up to the cap
            return False
        error = norms.change if self.paper else max(norms.change, norms.residual)
        return error <= max(tolerance * self._reference_norm(norms), self.negligible)

    def passes_dual(self, norms: StepNorms, test: DualTest | None) -> bool:
        """Whether stiffness |u - previous u| <= tolerance |u - f|; true if there is no such test.

        The left side stands in for ADMM's dual residual. The stiffness is how many times a large
        beta + eta has shortened the steps. A very short step can round to no change at all, so the
        change counts as at least `_LOST_CHANGE` last bits.
        """
        if test is None:
            return True
        change = max(norms.change, _LOST_CHANGE * self.last_bit)
        dual_residual = test.stiffness * change
        allowed = max(test.tolerance * norms.removed, _ZERO_DUAL_RESIDUAL * self.last_bit)
        return dual_residual <= allowed

    def relative(self, norms: StepNorms) -> tuple[float, float]:
        """A step's change and residual, on the scale of the tolerance, for a solve's history."""
        reference = self._reference_norm(norms)
        if reference == 0:  # u is still f
            return norms.change, norms.residual
        return norms.change / reference, norms.residual / reference

    def _reference_norm(self, norms: StepNorms) -> float:
        """What the tolerance is a share of: |u - f|, or in the paper max(1, |previous u|)."""
        return max(1, norms.previous) if self.paper else norms.removed
