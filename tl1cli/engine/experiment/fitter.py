"""Chooses one treatment for the members of an experiment."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from heapq import nsmallest
from typing import NamedTuple, NoReturn, TypeVar

from tl1cli.engine import parts, planner
from tl1cli.engine.experiment.fit import Fit, Fitted
from tl1cli.engine.experiment.likeness import NoiseComparison, PixelLayout, grouping_fault
from tl1cli.engine.experiment.pool import MOST_MEMBERS, Member, Pool, Scene, capacity
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Treatment
from tl1cli.errors import ImageError
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.no_data import NoData
from tl1cli.settings import Settings
from tl1cli.stages.difference import SubtractSecondExposure

_Item = TypeVar("_Item")

_GOLDEN = (math.sqrt(5) - 1) / 2
# Large images take long to decode. Fewer of them will do, once they hold this many values.
_AMPLE_VALUES = 1 << 29
_FEWEST_MEMBERS = 8


def picked(inputs: Iterable[_Item], count: int = MOST_MEMBERS) -> list[_Item]:
    """Up to `count` of the inputs, in an order whose every beginning is evenly spread over all.

    Steps of the golden ratio do that for any number of inputs, while holding only those picked.
    """
    ranked = nsmallest(count, enumerate(inputs), key=lambda pair: pair[0] * _GOLDEN % 1)
    return [item for _, item in ranked]


def fit(members: Iterable[Member], settings: Settings) -> Fit:
    """The treatment for most of the members. Those that are unlike the rest have no say in it."""
    # A strength of 0 would choose nothing, and the file may be applied with another.
    asked = settings
    settings = replace(settings, strength=settings.strength or 1, chroma_strength=None)
    alike = _most_alike(members, settings)
    grouping = _grouping(alike, settings)
    usable = [each for each in alike if not grouping_fault(each.image, grouping)]
    chosen, rescale = _in_common_units(usable[: capacity(grouping)])

    fitted, fills, strays = _fit_channels(chosen, settings, grouping)
    if strays and 2 * len(strays) < len(chosen):
        chosen = [member for number, member in enumerate(chosen) if number not in strays]
        fitted, fills, _ = _fit_channels(chosen, settings, grouping)
    return Fit(asked, alike[0].layout, rescale, grouping, tuple(fills), tuple(fitted))


class _Candidate(NamedTuple):
    member: Member
    layout: PixelLayout
    image: Image
    """The first of its scene, for its shape alone. It has no source."""


def _most_alike(members: Iterable[Member], settings: Settings) -> list[_Candidate]:
    """The largest group with one layout. Raises the first member's error if none can be read."""
    candidates: list[_Candidate] = []
    faults = []
    values = 0
    for member in members:
        try:
            candidates.append(_candidate(member, settings))
        except ImageError as error:
            faults.append(error)
            continue
        values += math.prod(candidates[-1].image.shape[2:])
        is_ample = values > _AMPLE_VALUES and len(candidates) >= _FEWEST_MEMBERS
        if is_ample or len(candidates) == MOST_MEMBERS:
            break
    if not candidates:
        raise faults[0] if faults else ImageError("there are no images to fit on")
    [(usual, _)] = Counter(each.layout for each in candidates).most_common(1)
    return [each for each in candidates if each.layout == usual]


def _candidate(member: Member, settings: Settings) -> _Candidate:
    with member() as scene:
        image = scene[0]()
        planner.check(settings, guide=image.guide)
        image.left_out(settings.channels)  # refuses a channel that it lacks
        if planner.needs_series(settings):
            planner.series_grouping(image, settings)
        layout = PixelLayout.of(image, settings)
        return _Candidate(member, layout, replace(image, source=_closed))


def _closed(*_: object) -> NoReturn:
    raise AssertionError("the member is no longer open")


def _in_common_units(candidates: Sequence[_Candidate]) -> tuple[list[Member], tuple[float, float]]:
    """The members with one slope and intercept, and those. In PET, each slice has its own."""
    rescales = sorted(each.image.rescale for each in candidates)
    common = rescales[len(rescales) // 2]
    if len(set(rescales)) == 1:
        return [each.member for each in candidates], common

    def converted(load: Callable[[], Image]) -> Image:
        return replace(load().in_units_of(common), full_scale=candidates[0].layout.full_scale)

    @contextmanager
    def opened(member: Member) -> Iterator[Scene]:
        with member() as scene:
            yield [partial(converted, load) for load in scene]

    return [partial(opened, each.member) for each in candidates], common


def _grouping(candidates: Sequence[_Candidate], settings: Settings) -> Grouping:
    """That which one of the usual members would get by itself."""

    def form(candidate: _Candidate) -> tuple[bool, bool]:
        stacks, pages = candidate.image.shape[:2]
        return stacks > 1, pages > 1

    [(usual, _)] = Counter(map(form, candidates)).most_common(1)
    with next(each for each in candidates if form(each) == usual).member() as scene:
        images = (load() for load in scene)
        image = next(each for each in images if not each.is_left_out(settings.channels))
        if not (planner.is_volume(image, settings) or planner.may_be_series(image, settings)):
            return Grouping.PAGE
        grouping = planner.plan(image, settings).grouping
    return grouping if grouping.joins_pages else Grouping.PAGE


def _fit_channels(
    members: Sequence[Member], settings: Settings, grouping: Grouping
) -> tuple[list[Fitted], list[NoData], set[int]]:
    """The treatment of each group of channels, the fills, and the members with other noise."""
    fitted = []
    fills: list[NoData] = []
    strays: set[int] = set()
    with members[0]() as scene:
        for index, load in enumerate(scene):
            image = load()
            image = replace(image, spacing=settings.spacing or image.spacing)
            pool = Pool(image, index, members, settings, grouping)
            planner.check_sigma_on(pool)
            held = image.file_channels.held
            fills += _in_file(pool.view.no_data, image)
            for channels in pool.channel_groups:
                treatment = _treatment(pool, channels)
                assert treatment.noise
                usual, own_strays = _usual_comparison(pool, channels, treatment.noise)
                if channels.start not in pool.view.copied:
                    strays |= own_strays
                # A mosaic's planes all come from its one channel, and a series may join many.
                is_one_to_one = pool.image.shape[-1] == len(held)
                numbers = held[channels] if is_one_to_one else held
                width = channels.stop - channels.start
                typical = pool.blocks(pool.windows[:1], channels)[0].units.typical
                fitted.append(Fitted(numbers, width, pool.view.period, treatment, usual, typical))
    return fitted, fills, strays


def _in_file(fills: Sequence[NoData], image: Image) -> Iterator[NoData]:
    """The fills, with their channels counted as the file counts them."""
    for fill in fills:
        numbers = image.file_channels.held[: image.shape[-1]][fill.channels]
        yield fill._replace(channels=slice(numbers.start, numbers.stop))


def _treatment(pool: Pool, channels: slice) -> Treatment:
    corrections, sample = pool.corrected(channels)
    choice = parts.choose(pool, channels)
    method = choice.method
    if not method.is_idle:
        method = method.fixed(sample)
    # A second exposure shows the noise to the fit. The images to come need none.
    if method.noise and method.noise.guide == "second exposure":
        method = replace(method, noise=replace(method.noise, level_map=None))
    corrections = tuple(
        stage.fixed(sample.pages)
        for stage in corrections
        if not isinstance(stage, SubtractSecondExposure)
    )
    treatment = Treatment(corrections, choice._replace(method=method))
    return parts.with_noise(treatment, sample, pool.settings)


def _usual_comparison(
    pool: Pool, channels: slice, noise: NoiseModel
) -> tuple[NoiseComparison, set[int]]:
    """What the median member shows, and the members whose noise plainly differs from that."""
    is_series = pool.grouping.is_series
    comparisons = {}
    for number, sample in enumerate(pool.samples_of_members(channels)):
        if sample and (
            comparison := NoiseComparison.of(sample, noise, pool.settings, is_series=is_series)
        ):
            comparisons[number] = comparison
    if not comparisons:
        return NoiseComparison(excess=1.0, coarseness=1.0, largest=0.0), set()
    middle = (len(comparisons) - 1) // 2
    usual = NoiseComparison(
        *(sorted(values)[middle] for values in zip(*comparisons.values(), strict=True))
    )
    return usual, {
        number for number, each in comparisons.items() if each.differs_from(usual, noise)
    }
