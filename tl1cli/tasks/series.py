"""The series in a file or a store: which of its pages may form one, and what to tell the user."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from tl1cli import engine
from tl1cli.engine import Image, Plan
from tl1cli.engine.planner import may_be_series, needs_series
from tl1cli.engine.series import looks_like_series
from tl1cli.formats import Series
from tl1cli.formats.common.series import DEPTH, TIME, UNKNOWN
from tl1cli.methods.solution import Solution
from tl1cli.settings import SERIES_METHOD, Settings
from tl1cli.tasks.sources import PageSet

if TYPE_CHECKING:
    from tl1cli.engine.experiment.fit import Fit

LOW_RANK = f"--method {SERIES_METHOD}"
_WEAKENS = (
    "smoothing each volume of a 4-D scan weakens small changes, such as an activation; "
    f"{LOW_RANK} keeps them"
)

ImageOf = Callable[[PageSet], Image]


def plan_for(image: Image, settings: Settings, fit: "Fit | None") -> Plan:
    """The plan that a fit gives, or else the image's own."""
    return fit.plan(image) if fit else engine.plan(image, settings)


def sets_of(
    series: Series, settings: Settings, image: ImageOf, fit: "Fit | None" = None
) -> list[PageSet]:
    """The sets of pages that each get a plan.

    Many channels, or unnamed axes, go into one set only if the engine takes that for a series.
    """
    stacks = PageSet.all_of(series)
    joined = PageSet.all_of(series, as_series=True)
    if fit:
        return joined if fit.grouping.is_series else stacks
    if joined == stacks or needs_series(settings):
        return joined
    first = image(joined[0])
    is_series = may_be_series(first, settings) and engine.plan(first, settings).grouping.is_series
    return joined if is_series else stacks


def is_long(series: Series) -> bool:
    """Whether it has enough pages to be solved as a series."""
    return PageSet.all_of(series, as_series=True)[0].is_long


class Hints(NamedTuple):
    """What to say about a series that was not solved as one."""

    suggestion: str | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, series: Series, settings: Settings, image: ImageOf) -> "Hints":
        if not settings.strength or UNKNOWN in series.separate or not is_long(series):
            return cls()
        is_medical_format = series.length(TIME) > 1 and series.length(DEPTH) > 1
        warnings = (_WEAKENS,) if is_medical_format else ()
        # Slices seldom make a series, and `auto` has already weighed one.
        pages = PageSet.all_of(series, as_series=True)[0]
        are_slices = len(pages.starts) == 1 and series.stack_axis == DEPTH
        if settings.method == "auto" or are_slices or not looks_like_series(image(pages)):
            return cls(None, warnings)
        return cls(LOW_RANK, warnings)

    def added_to(self, solution: Solution) -> Solution:
        if solution.unchanged:
            return solution
        if self.suggestion and not solution.doubts:
            solution = replace(solution, suggestion=self.suggestion)
        return replace(solution, warnings=(*solution.warnings, *self.warnings))
