"""One image's way through the numerics: split its channels, make a recipe for each, solve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.methods import choice, despeckle, gradient, patch
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.picture import Picture, laid_out
from tl1cli.methods.recipe import Recipe
from tl1cli.methods.solution import Solution, from_channel, merged
from tl1cli.methods.tiles import thread_count
from tl1cli.methods.verdict import judge
from tl1cli.pixels.planes import Planes
from tl1cli.pixels.repeats import Repeats, find_repeats
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import check_sigma
from tl1cli.settings import Settings

Recipes = Mapping[int, Recipe]
"""By the first channel of each group."""

_TOO_FAINT = "smoothed too little to change a pixel"


def run(
    image: ArrayLike,
    settings: Settings,
    *,
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
    history: bool = False,
    progress: Callable[[float], None] | None = None,
    shared: Recipes | None = None,
    judged: bool = False,
    insist: bool = False,
) -> Solution:
    """`tl1cli.solve`, with its settings as one value, and warnings only in the result.

    For a page of a stack, `shared` is from `prepare`. It is used unless the page plainly differs.
    If `judged`, the solution has any doubts about its first group of channels.
    The pieces of a store `insist` on it, or their seams would show.
    """
    threads = thread_count(threads)
    picture = Picture.of(image, channel_axis, rgb, mask)
    check_sigma(settings.sigma or 0, picture.pixels, settings.data_range)
    picture, repeats, impulses = _as_acquired(picture, settings, threads)
    result = np.empty_like(picture.pixels, order="C")
    groups = picture.groups(settings)

    parts = []
    for done, (first, planes) in enumerate(groups.items()):

        def advance(share: float, done: int = done) -> None:
            if progress:
                progress((done + share) / len(groups))

        sample = cache(partial(Sample.of, planes))
        recipe = (shared or {}).get(first)
        if not (insist and recipe):
            recipe = choice.choose(sample, planes.count, settings, recipe)
        target = result[..., first : first + planes.count]
        part = solve(Assignment(planes, target, recipe, sample, threads, history, advance))
        if judged and not (first or part.unchanged):
            part = replace(part, **judge(picture, result, settings, recipe)._asdict())
        hints = despeckle.hints(sample, recipe)
        if hints and part.unchanged:
            part = replace(part, suggestion="--despeckle")
        warnings = (*part.warnings, *hints)
        parts.append(replace(part, history=from_channel(first, part.history), warnings=warnings))

    whole = merged(parts)
    if not whole.unchanged and _are_equal(result, picture.pixels):
        whole = replace(whole, unchanged=_TOO_FAINT)
    return replace(
        whole,
        image=laid_out(repeats.enlarge(result) if repeats else result, channel_axis),
        impulses=impulses,
        unchanged=None if impulses else whole.unchanged,
    )


def with_verdict(
    solution: Solution, page: Picture, result: NDArray[Any], settings: Settings
) -> Solution:
    """For a solution that `run` has not judged, by one of its pages and that page's result."""
    page, _ = despeckled(page, settings, threads=1)
    verdict = judge(page, np.atleast_3d(result), settings, is_linked=bool(solution.coupling))
    return replace(solution, **verdict._asdict())


def _are_equal(result: NDArray[Any], pixels: NDArray[Any]) -> bool:
    return all(np.array_equal(result[::step], pixels[::step]) for step in (61, 1))


def prepare(pages: Sequence[Picture], settings: Settings, *, piloted: bool = False) -> Recipes:
    """The recipes for a stack, from a few of its pages, which have one size and type.

    If `piloted`, they also fix the number of steps, for pages that are solved in pieces.
    """
    groups = [_as_acquired(page, settings, threads=1)[0].groups(settings) for page in pages]
    alike = [each for each in groups if each[0].shape == groups[0][0].shape]
    recipes = {}
    for first, planes in alike[0].items():
        sample = cache(partial(Sample.of, *(each[first] for each in alike)))
        recipe = choice.choose(sample, planes.count, settings)
        steps = gradient.pilot_steps(sample(), recipe) if piloted else ()
        recipes[first] = replace(recipe, steps=steps)
    return recipes


def solve(work: Assignment) -> Solution:
    settings = work.recipe.settings
    if not settings.strength:
        return work.leave_unchanged()
    return patch.denoise(work) if settings.method == "tl1-patch" else gradient.denoise(work)


def acquired_groups(picture: Picture, settings: Settings) -> dict[int, Planes]:
    """The channel groups whose noise `run` would measure."""
    return _as_acquired(picture, settings, threads=1)[0].groups(settings)


def _as_acquired(
    picture: Picture, settings: Settings, threads: int
) -> tuple[Picture, Repeats | None, int]:
    """Without repeated pixels and, if asked, impulses; with what it takes to report and undo it."""
    repeats = None
    if choice.needs_noise(settings) and not (settings.paper or settings.is_complete):
        repeats = find_repeats(picture.pixels, picture.visible)
    if repeats:
        visible = None if picture.visible is None else repeats.reduce(picture.visible)
        picture = picture._replace(pixels=repeats.reduce(picture.pixels), visible=visible)
    picture, impulses = despeckled(picture, settings, threads)
    return picture, repeats, impulses


def despeckled(picture: Picture, settings: Settings, threads: int) -> tuple[Picture, int]:
    """A page with its impulses filled, if that is asked for, and their number."""
    if not settings.despeckle:
        return picture, 0
    filled = picture.pixels.copy()
    impulses = sum(
        despeckle.despeckle(planes, filled[..., first:][..., : planes.count], threads)
        for first, planes in picture.groups(settings).items()
    )
    return picture._replace(pixels=filled), impulses
