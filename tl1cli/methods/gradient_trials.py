"""Trial solves of a gradient model, by which SURE estimates its error without the clean image.

SURE (tuning/sure.py) needs a denoiser's results for two inputs: a noisy sample, and a copy that is
nudged by a small random probe. Its estimate is called the *risk*: the mean squared error in units
of the noise's variance, up to a constant that is the same for all candidates.

An argument `weights` has the penalty's weight along each axis, (y, x) or (z, y, x). `sure.weights`
has each pixel's weight in the data term. *Steps* are outer iterations of the solver.
"""

from tl1cli.core.arrays import Floats
from tl1cli.core.differences import PLANE, AxisWeights
from tl1cli.core.solver import AdmmSolver
from tl1cli.settings import Backend, Settings
from tl1cli.tuning.sure import Sure

_MAX_TRIAL_STEPS = 96  # set by judgement: candidates fall into order long before they converge


def trial_solver(settings: Settings, weights: AxisWeights = PLANE) -> AdmmSolver:
    """A solver of the settings' model, with the default scheme and a low cap on its steps.

    The user's options for the solver, such as --beta, are dropped, so that they cannot change which
    parameters are chosen. Only --backend numpy is kept.
    """
    backend: Backend = "numpy" if settings.backend == "numpy" else "auto"
    model_only = Settings(
        method=settings.method, backend=backend, max_outer=_MAX_TRIAL_STEPS, **settings.model
    )
    return AdmmSolver.of(model_only, weights)


def trial_results(
    settings: Settings, sure: Sure, weights: AxisWeights, steps: int | None = None
) -> tuple[Floats, Floats]:
    """The model's results for SURE's noisy sample and for its nudged copy.

    The first solve takes so many `steps`, or else stops by its test. The second takes as many as
    the first, so that the results differ by the nudge alone.
    """
    solver = trial_solver(settings, weights).with_data_weights(sure.weights)
    if steps is not None:
        solver = solver.with_untested_steps(steps)
    from_noisy, record = solver(sure.noisy)
    from_nudged, _ = solver.with_untested_steps(record.outer_iterations)(sure.nudged)
    return from_noisy, from_nudged


def trial_risk(
    settings: Settings, sure: Sure, weights: AxisWeights = PLANE, steps: int | None = None
) -> float:
    """The risk of the model's result after so many `steps`; with None, the solver stops itself."""
    from_noisy, from_nudged = trial_results(settings, sure, weights, steps)
    return sure(from_noisy, from_nudged)
