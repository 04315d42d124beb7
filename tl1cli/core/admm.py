"""The loops of the proximal ADMM, for any backend.

They are Algorithms 1 and 2 of Choudhury, Jia and Lou, "Transformed l1 Gradient Regularization for
Image Denoising":

    u = f, d = D u
    for each outer step k:                             Algorithm 1
        d^k = d, b = 0
        for each inner step:                           Algorithm 2
            update u, d and b                          eq. (10); see numpy_iterate.py
            stop if u changed by less than tol_inner   see stopping.py
        stop if u changed by less than tol_outer

Here f is the noisy image, u its estimate, D the forward differences, d the variable that is to
equal D u, and b the scaled dual of that constraint. An inner step is one ADMM step.

`Scheme.paper` runs them as published, except that they never stop at the first inner step. As
printed, the very first one returns f and passes both tests, so that the output is the input.

By default, b is carried over from one outer step to the next, since resetting it stalls u short of
the stationary point. One inner step is then enough, and the two loops become one. The paper's proof
of convergence (Theorem 3.6) assumes exact inner solves, so it covers neither form strictly.
"""

from collections.abc import Iterator
from typing import NamedTuple

from tl1cli.core.arrays import Floats
from tl1cli.core.problem import Iterate, Model, Scheme, StepNorms, norm
from tl1cli.core.record import OuterStep
from tl1cli.core.stopping import StopTest

STEPS_PER_TEST = 8
"""With one inner step, the stop test runs once per this many outer steps. The native kernel takes
them in one pass over the image, while each row is in the cache."""


class Convergence(NamedTuple):
    """How a solve ended."""

    outer_iterations: int
    inner_iterations: int
    """ADMM steps, summed over the outer steps."""
    converged: bool
    norms: StepNorms
    """Those of the last outer step."""
    history: tuple[OuterStep, ...] = ()
    """One entry for each outer step, if that was asked for."""


class AdmmResult(NamedTuple):
    """The last u of a solve, and how the solve ended."""

    image: Floats
    record: Convergence


class _Progress(NamedTuple):
    """The outer and inner steps taken so far, and the norms of the latest outer step."""

    outer: int
    inner: int
    norms: StepNorms


def minimise(
    f: Floats,
    model: Model,
    scheme: Scheme,
    *,
    native: bool,
    history: bool = False,
    start: Floats | None = None,
) -> AdmmResult:
    """Minimises the model for the data f, an (H, W) page or a (Z, H, W) volume: Algorithm 1.

    It takes outer steps from u = f, or from `start`, until the stop test passes or `max_outer` is
    reached. `native` asks for the C kernels. `history` records every outer step, which is slower,
    but does not change where the run stops.
    """
    iterate = _new_iterate(f, model, scheme, native, f if start is None else start)
    stop = StopTest.of(f, model, scheme)
    if scheme.max_inner == 1 and not scheme.paper:
        steps = _single_loop(iterate, scheme, stride=1 if history else STEPS_PER_TEST)
        test_every = STEPS_PER_TEST
    else:
        steps = _nested_loops(iterate, scheme, stop)
        test_every = 1

    entries = []
    converged = False
    for outer, inner, norms in steps:
        if history:
            objective = model.objective(iterate.image(), f)
            change, residual = stop.relative(norms)  # on the scale of `tol_outer`
            entries.append(OuterStep(outer, inner, objective, change, residual))

        is_due = outer % test_every == 0 and outer >= scheme.min_outer
        is_last = outer == scheme.max_outer
        # From d = D f and b = 0 the first ADMM step returns f, which would pass as no change.
        is_tested = (is_due or is_last) and inner > 1
        if is_tested and stop.passes(norms, scheme.tol_outer):
            # A large beta or eta shortens every step, so such a run must pass a second test too.
            converged = stop.passes_dual(norms, scheme.dual_test)
            waits_for_dual = scheme.dual_test is not None and scheme.dual_test.delays_stop
            if converged or not waits_for_dual:
                break

    record = Convergence(outer, inner, converged, norms, tuple(entries))
    return AdmmResult(iterate.image(), record)


def _single_loop(iterate: Iterate, scheme: Scheme, stride: int) -> Iterator[_Progress]:
    """Takes up to `max_outer` outer steps of one ADMM step each.

    It yields after every `stride` steps, with the norms of the last of them alone.
    """
    done = 0
    while done < scheme.max_outer:
        steps = min(stride, scheme.max_outer - done)
        norms = iterate.advance(steps)
        done += steps
        yield _Progress(outer=done, inner=done, norms=norms)


def _nested_loops(iterate: Iterate, scheme: Scheme, stop: StopTest) -> Iterator[_Progress]:
    """Takes up to `max_outer` outer steps, each a run of Algorithm 2, and yields after each.

    In the norms that it yields, the change is that over the whole outer step, |u^(k+1) - u^k|.
    """
    inner_total = 0
    u = iterate.image()
    for outer in range(1, scheme.max_outer + 1):
        iterate.begin_outer_step()
        for inner in range(1, scheme.max_inner + 1):
            norms = iterate.advance(1)
            inner_total += 1
            # d^k reaches u only through d, which is updated after u. So the first change of u
            # says nothing about this outer step.
            if inner > 1 and stop.passes(norms, scheme.tol_inner):
                break
        previous = u
        u = iterate.image()
        outer_norms = norms._replace(change=norm(u - previous), previous=norm(previous))
        yield _Progress(outer, inner_total, outer_norms)


def _new_iterate(f: Floats, model: Model, scheme: Scheme, native: bool, start: Floats) -> Iterate:
    """The variables of a solve, in NumPy or else for the kernel that covers the model's operator.

    Each class is imported only here, since the kernels may not be built, and SciPy loads slowly.
    """
    if not native:
        from tl1cli.core.numpy_iterate import NumpyIterate

        return NumpyIterate(f, model, scheme, start)

    if not model.operator:
        from tl1cli.core.native_iterate import NativeIterate

        return NativeIterate(f, model, scheme, start)

    from tl1cli.core.quantisation import Quantisation

    if isinstance(model.operator.sampling, Quantisation):
        from tl1cli.core.quantised_iterate import QuantisedIterate

        return QuantisedIterate(f, model, scheme, start)

    from tl1cli.core.stencil_iterate import StencilIterate

    return StencilIterate(f, model, scheme, start)
