"""What to tell the user about a gradient method's solve that may not have converged.

eta weighs the ADMM's proximal term, and beta its constraint. rho is the least number for which the
penalty plus rho/2 t^2 is convex. A large beta or eta shortens each step, so that a short step does
not prove convergence. Such a run has a second stop test, the *dual test*, which allows for that.
"""

import math

from tl1cli.core.admm import Convergence
from tl1cli.core.problem import Scheme
from tl1cli.core.solver import AdmmSolver


def convergence_warnings(solver: AdmmSolver, record: Convergence, *, is_fixed: bool) -> list[str]:
    """The warnings for one solve: that eta breaks the paper's condition, or that it stopped short.

    Theorem 3.6 of Choudhury, Jia and Lou needs eta > rho. `is_fixed` says that the count of steps
    was set in advance, by `tl1 fit`.
    """
    scheme = solver.scheme
    rho = solver.model.penalty.modulus
    warnings = []
    # A convex penalty (rho = 0) needs no eta, and for l1-l2 (rho infinite) none would be enough.
    if 0 < rho < math.inf and scheme.eta <= rho:
        warnings.append(
            f"eta = {scheme.eta:.4g} is not above rho = {rho:.4g}, "
            "so convergence is no longer guaranteed"
        )
    if not record.converged:
        warnings.append(_why_not_converged(scheme, record, is_fixed=is_fixed))
    return warnings


def _why_not_converged(scheme: Scheme, record: Convergence, *, is_fixed: bool) -> str:
    """A message that says what ended a solve before it had converged, and which option helps."""
    if is_fixed:
        where = f"in the {scheme.max_outer} steps that were fitted"
        advice = "fit again with a lower --tol-outer"
    elif record.outer_iterations < scheme.max_outer:
        # It met a given tolerance, but failed the dual test.
        where = "where --tol-outer stopped it"
        advice = "lower --tol-outer"
    else:
        where = f"at the cap of {scheme.max_outer} outer iterations"
        advice = "raise --max-outer or --tol-outer"

    if scheme.dual_test:
        stiffness = scheme.dual_test.stiffness
        where += f", since --beta and --eta make each step {stiffness:.3g} times shorter"
        advice = f"lower those, or {advice}"
    return f"not converged {where}; {advice}"
