"""--method auto: whichever of tl1 and tl1-patch has the lower estimated error."""

from dataclasses import replace

import numpy as np

from tl1cli.methods import gradient, patch
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.gradient_parameters import gradient_risk
from tl1cli.methods.mosaic import mosaic
from tl1cli.methods.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.methods.solution import Solution
from tl1cli.settings import Settings


def denoise(work: Assignment) -> Solution:
    work = replace(work, settings=replace(work.settings, method="tl1"))
    if work.noise.kind == "camera":  # a photograph, then
        return patch.denoise(work)
    chosen = gradient.plan(work)
    return patch.denoise(work) if _patch_wins(work, chosen) else gradient.solve_with(work, chosen)


def _patch_wins(work: Assignment, chosen: list[Settings | None]) -> bool:
    # Larger pieces than the parameter search takes, since blocks are matched over a distance.
    trial = mosaic(work.sample, side=64, pieces=18)
    if not work.noise.sigma or trial.counted.sum() < FEWEST_PIXELS:
        return False
    levels = [level or work.noise.sigma for level in work.noise.levels]
    estimates = [RiskEstimate(trial, plane, level) for plane, level in enumerate(levels)]
    shrink = patch.PatchFilter(work, strength=1)
    from_noisy = shrink(trial.planes)
    from_nudged = shrink(np.stack([estimate.nudged for estimate in estimates]))
    lead = 0.0
    for plane, (settings, estimate) in enumerate(zip(chosen, estimates, strict=True)):
        if settings:
            patch_risk = estimate(from_noisy[plane], from_nudged[plane])
            weight = (levels[plane] / work.noise.sigma) ** 2
            lead += weight * (gradient_risk(settings, estimate) - patch_risk)
    return lead > 0
