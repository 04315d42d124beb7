"""Solves a case again with each method's tuned settings, for the figures."""

from collections.abc import Iterator, Sequence

import numpy as np

from tl1cli.report.compare.figures import ConvergenceCurves, Figures, draw
from tl1cli.report.compare.marks import Marks
from tl1cli.report.pictures import Unit
from tl1cli.settings import Settings
from tl1cli.study.cases import StudyCase


def figures_of(case: StudyCase, tuned: Sequence[Settings], marks: Marks, threads: int) -> Figures:
    def images() -> Iterator[tuple[str, Unit]]:
        yield "noisy", case.unit(case.noisy)
        for settings in tuned:
            yield settings.method, case.unit(case.denoise(settings, threads=threads).image)

    convergence = _convergence(case.excerpt(), tuned)
    return draw(case.clean, images(), convergence, marks=marks, rgb=case.rgb)


def _convergence(case: StudyCase, tuned: Sequence[Settings]) -> ConvergenceCurves:
    """Of the first channel."""
    objective, change = {}, {}
    for settings in tuned:
        history = case.denoise(settings, history=True).history
        if steps := [step for step in history if step.channel == history[0].channel]:
            objective[str(settings.method)] = np.array([step.objective for step in steps])
            change[str(settings.method)] = np.array([step.change for step in steps])
    return ConvergenceCurves(objective, change)
