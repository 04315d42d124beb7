"""--method auto: whichever of tl1 and tl1-patch has the lower estimated error."""

from dataclasses import replace

import numpy as np

from tl1cli.auto.gradient_parameters import gradient_risk
from tl1cli.auto.mosaic import mosaic
from tl1cli.auto.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.methods import gradient, patch
from tl1cli.methods.job import Job
from tl1cli.settings import Settings
from tl1cli.solution import Solution


def denoise(job: Job) -> Solution:
    job = replace(job, settings=replace(job.settings, method="tl1"))
    if job.noise.kind == "camera":  # a photograph, then
        return patch.denoise(job)
    chosen = gradient.plan(job)
    return patch.denoise(job) if _patch_wins(job, chosen) else gradient.solve_with(job, chosen)


def _patch_wins(job: Job, chosen: list[Settings | None]) -> bool:
    # Larger pieces than the parameter search takes, since blocks are matched over a distance.
    trial = mosaic(job.sample, side=64, pieces=18)
    if not job.noise.sigma or trial.counted.sum() < FEWEST_PIXELS:
        return False
    levels = [level or job.noise.sigma for level in job.noise.levels]
    estimates = [RiskEstimate(trial, plane, level) for plane, level in enumerate(levels)]
    shrink = patch.PatchFilter(job, strength=1)
    from_noisy = shrink(trial.planes)
    from_nudged = shrink(np.stack([estimate.nudged for estimate in estimates]))
    lead = 0.0
    for plane, (settings, estimate) in enumerate(zip(chosen, estimates, strict=True)):
        if settings:
            patch_risk = estimate(from_noisy[plane], from_nudged[plane])
            weight = (levels[plane] / job.noise.sigma) ** 2
            lead += weight * (gradient_risk(settings, estimate) - patch_risk)
    return lead > 0
