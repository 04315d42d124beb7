"""Turns settings into a gradient model, a scheme that solves it, and a backend that runs it.

The *model* is the objective, mu/2 |u - f|^2 plus a penalty on the differences of u, where f is the
noisy image. The *scheme* holds the constants of the ADMM, such as its weights beta and eta. The
*backend* is NumPy, or the C kernel ("native"). A *page* is a 2-D image.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.admm import AdmmResult, minimise
from tl1cli.core.arrays import Floats
from tl1cli.core.default_scheme import SAFE_RELAXATION, scheme_for, stable_relaxation
from tl1cli.core.differences import PLANE, AxisWeights
from tl1cli.core.penalties import L1, MCP, TL1, L1MinusL2, Penalty, log_tv
from tl1cli.core.problem import Model, Scheme
from tl1cli.errors import UsageError
from tl1cli.frozen import frozen
from tl1cli.settings import Settings

# Each takes, by name, its method's parameters other than mu; see MODEL_PARAMETERS in settings.py.
_PENALTIES: dict[str, Callable[..., Penalty]] = {
    "tl1": TL1,
    "tv": L1,
    "l1-l2": L1MinusL2,
    "mcp": MCP,
    "log-tv": log_tv,
}
_METHODS_FOR_PAGES_ONLY = ("l1-l2", "log-tv")


@frozen
class AdmmSolver:
    """All that is needed to denoise one page or volume. Its `with_` methods return copies."""

    model: Model
    scheme: Scheme
    native: bool
    """Whether the C kernel takes the steps, or else NumPy."""

    @classmethod
    def of(cls, settings: Settings, weights: AxisWeights = PLANE) -> Self:
        """The solver for settings that hold every parameter of their method's model.

        `weights` are those of the penalty along each axis: (y, x), or (z, y, x) for a volume. It
        raises UsageError if the method has no form for a volume, or if the native backend was asked
        for and cannot run the model.
        """
        if len(weights) > 2:
            check_has_3d_form(settings.method)
        model = _model_for(settings, weights)
        scheme = scheme_for(model, settings)
        obstacle = _why_not_native(model, scheme)
        native = kernels.are_used(settings) and obstacle is None
        if settings.backend == "native" and not native:
            raise UsageError(f"the native backend {obstacle} use --backend auto")
        return cls(model, scheme, native)

    def __call__(
        self, f: Floats, *, history: bool = False, start: Floats | None = None
    ) -> AdmmResult:
        """Denoises f, as `minimise` describes. The native backend returns float32."""
        if self.native:
            f = f.astype(np.float32, copy=False)
        return minimise(
            f, self.model, self.scheme, native=self.native, history=history, start=start
        )

    def with_data_weights(self, data_weights: Floats | None) -> Self:
        """A copy whose data term is mu/2 sum of w (u - f)^2, with these weights w, if any.

        A pixel of weight w acts as if its mu were w mu. So the over-relaxation is lowered to what
        is stable for the least w.
        """
        if data_weights is None:
            return self
        at_lightest = replace(self.model, mu=self.model.mu * float(data_weights.min()))
        relaxation = min(self.scheme.relaxation, stable_relaxation(at_lightest, self.scheme.beta))
        return replace(
            self,
            model=replace(self.model, data_weights=data_weights),
            scheme=replace(self.scheme, relaxation=relaxation),
        )

    def with_looser_tolerance(self, factor: float) -> Self:
        """A copy whose outer tolerance, and that of its dual test, are multiplied by the factor.

        It saves steps where the caller can accept a rougher result.
        """
        dual_test = self.scheme.dual_test
        if dual_test:
            dual_test = dual_test._replace(tolerance=factor * dual_test.tolerance)
        scheme = replace(self.scheme, tol_outer=factor * self.scheme.tol_outer, dual_test=dual_test)
        return replace(self, scheme=scheme)

    def with_min_steps(self, outer_steps: int) -> Self:
        """A copy that takes at least so many outer steps before the stop test applies.

        Given the steps that a trial on part of an image took, no tile of it stops sooner.
        """
        return replace(self, scheme=replace(self.scheme, min_outer=outer_steps))

    def with_untested_steps(self, outer_steps: int) -> Self:
        """A copy that takes exactly so many outer steps, and never reports convergence.

        An estimate of the error (SURE) solves a noisy image and a nudged copy in equally many
        steps, so that the results differ by the nudge alone.
        """
        return replace(self, scheme=replace(self.scheme, max_outer=outer_steps, tol_outer=0))

    def with_fixed_steps(self, outer_steps: int, *, is_weighted: bool) -> Self:
        """A copy that takes exactly so many outer steps, and then reports whether it converged.

        No stop test ends either loop early, so every image gets the same iteration. `is_weighted`
        says that `with_data_weights` will follow. The over-relaxation is then lowered to one that
        is stable for all weights, so that it does not depend on an image's own.
        """
        relaxation = self.scheme.relaxation
        if is_weighted:
            relaxation = min(relaxation, SAFE_RELAXATION)
        scheme = replace(
            self.scheme,
            min_outer=outer_steps,
            max_outer=outer_steps,
            tol_inner=0,
            relaxation=relaxation,
        )
        return replace(self, scheme=scheme)


def check_has_3d_form(method: str) -> None:
    """Raises UsageError if this gradient method cannot denoise a volume."""
    if method in _METHODS_FOR_PAGES_ONLY:
        raise UsageError(
            f"--method {method} has no 3-D form; "
            "use --method tl1, or --no-volume to go page by page"
        )


def _model_for(settings: Settings, weights: AxisWeights) -> Model:
    """The model that complete settings describe. Only the paper's is periodic by default."""
    parameters = dict(settings.model)
    mu = parameters.pop("mu")
    penalty = _PENALTIES[settings.method](**parameters)
    boundary = settings.boundary
    if boundary is None:
        boundary = "periodic" if settings.paper else "reflect"
    return Model(penalty, mu, boundary, tuple(float(weight) for weight in weights))


def _why_not_native(model: Model, scheme: Scheme) -> str | None:
    """Why the C kernel cannot run this, or None if it can.

    The words fill the gap in "the native backend ... use --backend auto".
    """
    if model.axis_weights[-2:] != PLANE:  # the weights along y and x must both be 1
        return "needs square pixels;"
    # The kernel has these penalties' proximal maps only where they are continuous. That needs
    # beta + eta above the penalty's modulus of weak convexity.
    penalty = model.penalty
    if isinstance(penalty, TL1 | MCP) and scheme.beta + scheme.eta <= penalty.modulus:
        return f"needs --beta plus --eta above {penalty.modulus:.4g}; raise them, or"
    return None
