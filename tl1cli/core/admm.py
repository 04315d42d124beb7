"""The proximal ADMM loop (Algorithms 1 and 2 of the paper), for either backend."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.core.problem import DualTest, Iterate, Model, Norms, Scheme, norm
from tl1cli.core.record import OuterStep
from tl1cli.frozen import frozen

# With one inner step, the stop test runs once per this many outer steps. The native kernel
# takes them in one pass over the image.
STEPS_PER_TEST = 8
_ROUNDED_STEPS = 256  # a dual residual of so many times the floats' resolution counts as 0


class Convergence(NamedTuple):
    outer_iterations: int
    inner_iterations: int
    converged: bool
    norms: Norms  # of the last outer step
    history: tuple[OuterStep, ...] = ()


class Solved(NamedTuple):
    image: Floats
    record: Convergence


@frozen
class StopTest:
    """By default, the change and the residual are both measured against |u - f|, the noise
    removed so far, which ignores the image's scale and offset. The paper measures the change
    alone, against max(1, |u|).
    """

    rounding: float
    """A step this small is rounding error, and no tolerance can ask for less."""
    paper: bool = False

    def relative(self, norms: Norms) -> tuple[float, float]:
        """(change, residual)"""
        yardstick = self._yardstick(norms) or 1
        return norms.change / yardstick, norms.residual / yardstick

    def passes(self, norms: Norms, tolerance: float) -> bool:
        if not tolerance:
            return False
        error = norms.change if self.paper else max(norms.change, norms.residual)
        return error <= max(tolerance * self._yardstick(norms), self.rounding)

    def passes_dual(self, norms: Norms, test: DualTest | None, resolution: float) -> bool:
        """A change below the `resolution` of the floats may be a step that was rounded away."""
        if test is None:
            return True
        dual_residual = test.stiffness * max(norms.change, resolution)
        return dual_residual <= max(test.tolerance * norms.removed, _ROUNDED_STEPS * resolution)

    def _yardstick(self, norms: Norms) -> float:
        return max(1, norms.previous) if self.paper else norms.removed


def minimise(
    f: Floats,
    model: Model,
    scheme: Scheme,
    *,
    native: bool,
    history: bool = False,
    start: Floats | None = None,
) -> Solved:
    """Takes outer steps until the stop test passes or `max_outer` is reached.

    They begin at u = f, or at `start`.
    """
    iterate = _iterate(f, model, scheme, native, f if start is None else start)
    # Under a huge beta, steps are that small because u can hardly move, not because it arrived.
    mobility = min(1, 30 * model.mu / scheme.beta)
    is_tested = scheme.tol_outer or scheme.max_inner > 1
    last_bit = float(np.finfo(f.dtype).eps) * norm(f) if is_tested else 0
    rounding = 8 * last_bit * mobility
    stop = StopTest(max(rounding, scheme.negligible * f.size**0.5), scheme.paper)
    if scheme.max_inner == 1 and not scheme.paper:
        steps = _single_steps(iterate, scheme, 1 if history else STEPS_PER_TEST)
        test_every = STEPS_PER_TEST
    else:
        steps = _nested_steps(iterate, scheme, stop)
        test_every = 1

    dual_test = scheme.dual_test
    entries = []
    for outer, inner, norms in steps:
        if history:
            objective = model.objective(iterate.image(), f)
            entries.append(OuterStep(outer, inner, objective, *stop.relative(norms)))
        is_due = (
            outer % test_every == 0 and outer >= scheme.min_outer
        ) or outer == scheme.max_outer
        # The very first image update returns f, which would pass any test of the change.
        is_settled = is_due and inner > 1 and stop.passes(norms, scheme.tol_outer)
        converged = is_settled and stop.passes_dual(norms, dual_test, resolution=last_bit / 8)
        if converged or (is_settled and dual_test and not dual_test.delays_stop):
            break
    record = Convergence(outer, inner, converged, norms, tuple(entries))
    return Solved(iterate.image(), record)


def _iterate(f: Floats, model: Model, scheme: Scheme, native: bool, start: Floats) -> Iterate:
    # Imported here: the kernels may not be built, and SciPy loads slowly.
    if native and model.operator:
        from tl1cli.core.quantisation import Quantisation

        if isinstance(model.operator.sampling, Quantisation):
            from tl1cli.core.quantised_iterate import QuantisedIterate

            return QuantisedIterate(f, model, scheme, start)
        from tl1cli.core.stencil_iterate import StencilIterate

        return StencilIterate(f, model, scheme, start)
    if native:
        from tl1cli.core.native_iterate import NativeIterate

        return NativeIterate(f, model, scheme, start)
    from tl1cli.core.numpy_iterate import NumpyIterate

    return NumpyIterate(f, model, scheme, start)


_Steps = Iterator[tuple[int, int, Norms]]  # outer and inner steps so far, and the latest norms


def _single_steps(iterate: Iterate, scheme: Scheme, stride: int) -> _Steps:
    """Outer steps of one ADMM step each, `stride` at a time."""
    for done in range(0, scheme.max_outer, stride):
        steps = min(stride, scheme.max_outer - done)
        yield done + steps, done + steps, iterate.advance(steps)


def _nested_steps(iterate: Iterate, scheme: Scheme, stop: StopTest) -> _Steps:
    """Outer steps that each solve their proximal subproblem by ADMM."""
    inner_total = 0
    u = iterate.image()
    for outer in range(1, scheme.max_outer + 1):
        iterate.begin_outer_step()
        for inner in range(scheme.max_inner):
            norms = iterate.advance(1)
            inner_total += 1
            if inner > 0 and stop.passes(norms, scheme.tol_inner):
                break
        previous, u = u, iterate.image()
        yield outer, inner_total, norms._replace(change=norm(u - previous), previous=norm(previous))
