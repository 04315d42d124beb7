"""The plan for an image: every choice that is made, and no pixels."""

from dataclasses import field, replace
from itertools import product
from typing import TYPE_CHECKING, cast

import numpy as np

from tl1cli.core.heap import keep_freed_memory
from tl1cli.degradations import IDENTITY, Degradation, Identity
from tl1cli.engine import choice, parts, series
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part
from tl1cli.engine.subject import Subject, needs_noise
from tl1cli.engine.view import View
from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen
from tl1cli.methods import named_by
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.order import are_separate_items
from tl1cli.pixels.regions import Region
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import check_sigma
from tl1cli.settings import LEAST_PAGES, LOOK, Guide, Settings

if TYPE_CHECKING:  # it needs SciPy, which loads slowly
    from tl1cli.degradations.lossy import Lossy


@frozen
class Plan:
    """Plain data, by which any process can solve a box of the image."""

    settings: Settings
    """As the user gave them."""
    grouping: Grouping
    parts: tuple[Part, ...] = ()
    view: View = field(default_factory=View)
    degradation: Degradation = IDENTITY

    @property
    def footprint(self) -> Footprint:
        return Footprint.joint(part.footprint for part in self.parts)

    @property
    def dtype(self) -> str | None:
        """Of the result, if that is not the input's."""
        return self.degradation.dtype or self.settings.dtype

    @property
    def main_part(self) -> Part:
        """The first that has something to solve, or else the first."""
        return next((part for part in self.parts if part.solver), self.parts[0])

    def adapted(self, part: Part) -> Part:
        """A part that was planned later, for a region, as this plan runs its parts."""
        return part

    def units(self, box: Region) -> list[Region]:
        """The pieces of a (T, Z, ...) box whose pages are solved together."""
        times, depths, *area = box
        each_time = [times] if self.grouping is Grouping.SERIES_OF_STACKS else _singly(times)
        each_depth = [depths] if self.grouping.joins_pages else _singly(depths)
        return [(*pages, *area) for pages in product(each_time, each_depth)]

    def as_solved(self, image: Image) -> Image:
        """The image as the parts see it."""
        return series.with_series_axis_first(self.view.applied_to(image), self.grouping)

    def for_page(self, page: Image) -> "Plan":
        """The plan that one of the image's pages is solved by."""
        if not self.grouping.plans_each_page:
            return self
        page = replace(page, mosaic=page.mosaic or self.view.mosaic)
        own = _stacks(page, self.settings, self.degradation, shared=self)
        own = replace(own, view=replace(own.view, warnings=self.view.warnings or own.view.warnings))
        if self.grouping is not Grouping.UNRELATED_PAGES:
            return own
        apart = (replace(part, record=replace(part.record, coupling=0.0)) for part in own.parts)
        return replace(own, parts=tuple(apart))


def _singly(span: slice) -> list[slice]:
    return [slice(index, index + 1) for index in range(span.start, span.stop)]


def check(settings: Settings, *, restores: bool = False, guide: Guide | None = None) -> None:
    """Refuses settings that no image could be planned with."""
    if guide == "sigma map" and settings.sigma is not None:
        raise UsageError("--sigma and --sigma-map both give the level; leave one out")
    if guide and settings.smooths and not needs_noise(settings):
        raise UsageError(f"a model that is given in full has no use for a {guide}; leave out --mu")
    if restores and needs_series(settings):
        raise UsageError(
            f"--method {settings.method} only denoises; use tl1, tv, tl1-patch or auto"
        )
    for method, own in named_by(settings):
        method.check(own, is_volume=bool(settings.volume), restores=restores)
    if restores and settings.noise == "rician":
        raise UsageError("--noise rician only denoises; run tl1 denoise with it first")
    if settings.noise_map and (restores or not needs_noise(settings)):
        raise UsageError(
            "--noise-map needs denoise to measure the noise; leave out --mu or --strength 0"
        )


def needs_series(settings: Settings) -> bool:
    """Whether --method serves nothing but series."""
    return not named_by(settings, Grouping.PAGE)


def may_be_series(image: Image, settings: Settings) -> bool:
    """Whether `plan` will try the image as a series."""
    grouping = series.grouping_of(image)
    if needs_series(settings):
        return True
    is_open = settings.strength and settings.volume is not False and not image.has_separate_items
    is_depth = grouping is Grouping.SERIES_OF_PAGES and (settings.spacing or image.spacing)
    if settings.channels and series.runs_along_channels(image):
        return False
    is_served = is_open and not is_depth and named_by(settings, grouping)
    return bool(is_served) and series.looks_like_series(image)


def is_volume(image: Image, settings: Settings) -> bool:
    """Whether its stacks are tried as volumes: on request, or if the format and method allow."""
    if settings.volume is not None or not image.is_volume:
        return image.is_stack and bool(settings.volume)
    try:
        for method, own in named_by(settings):
            method.check(own, is_volume=True, restores=False)
    except UsageError:
        return False
    return image.is_stack


def plan(image: Image, settings: Settings, degradation: Degradation = IDENTITY) -> Plan:
    """Groups the pages as widely as pays: as a series, or else as volumes, or else one by one."""
    restores = not isinstance(degradation, Identity)
    check(settings, restores=restores, guide=image.guide)
    keep_freed_memory()
    image = replace(image, spacing=settings.spacing or image.spacing)
    if image.is_left_out(settings.channels):
        return copying(image, settings)
    if not restores and may_be_series(image, settings) and (found := _series(image, settings)):
        return found
    return _stacks(image, settings, degradation)


def adjusted(page: Image, known: Plan, settings: Settings) -> Plan:
    """What `plan` gives for a page, but sooner: these settings differ only in their `LOOK`."""
    look = {name: getattr(settings, name) for name in LOOK}
    chosen = (replace(p, choice=p.choice and p.choice.adjusted(look)) for p in known.parts)
    return _stacks(page, settings, IDENTITY, shared=replace(known, parts=tuple(chosen)))


def copying(image: Image, settings: Settings) -> Plan:
    """The plan for an image none of whose channels is to be denoised."""
    every = slice(0, image.shape[-1])
    view = View(copied=tuple(range(every.stop)))
    return Plan(settings, Grouping.PAGE, (parts.copied(settings, every),), view)


def noise_samples(image: Image, settings: Settings) -> list[Sample]:
    """For each group of channels, the sample on which `plan` would measure the pages' noise."""
    subject = Subject(image, settings, _grouping_of_stacks(image, settings))
    return [subject.corrected(channels)[1].pages for channels in subject.channel_groups]


def _grouping_of_stacks(image: Image, settings: Settings) -> Grouping:
    if is_volume(image, settings):
        return Grouping.VOLUME
    return Grouping.PAGE if image.page_count == 1 else Grouping.PAGES_SHARING


def _stacks(
    image: Image, settings: Settings, degradation: Degradation, shared: Plan | None = None
) -> Plan:
    """The plan for volumes or pages. `shared` is that of the stack that the image is a page of."""
    grouping = _grouping_of_stacks(image, settings)
    if not isinstance(degradation, Identity):
        if grouping.plans_each_page:
            return Plan(settings, Grouping.PAGES_ALONE, degradation=degradation)
        from tl1cli.engine.restoration import plan_restoration  # it needs SciPy, which loads slowly

        view, restorers = plan_restoration(image, settings, cast("Lossy", degradation), grouping)
        return Plan(settings, grouping, restorers, view, degradation)

    subject = Subject(image, settings, grouping, shared.view if shared else None)
    if grouping is Grouping.PAGES_SHARING and not needs_noise(settings):
        return Plan(settings, Grouping.PAGES_ALONE, view=subject.view)
    unrelated = Plan(settings, Grouping.UNRELATED_PAGES, view=subject.view)
    if grouping is Grouping.VOLUME and _shows_no_volume(subject):
        return unrelated
    check_sigma_on(subject)
    known = {part.channels.start: part.choice for part in shared.parts} if shared else {}
    found = [
        parts.denoising(subject, each, known.get(each.start)) for each in subject.channel_groups
    ]
    if all(part.choice and part.choice.method.link == choice.APART for part in found):
        return unrelated
    return Plan(settings, grouping, tuple(found), subject.view)


def _shows_no_volume(subject: Subject) -> bool:
    """Whether it has one page, or is a volume only by its format and holds separate items."""
    if subject.image.shape[1] == 1:
        return True
    is_presumed = subject.settings.volume is None
    return is_presumed and are_separate_items([window.pixels for window in subject.windows])


def _series(image: Image, settings: Settings) -> Plan | None:
    """The plan for a series, unless `auto` has a better one for its stacks."""
    grouping = series_grouping(image, settings)
    subject = Subject(image, settings, grouping)
    check_sigma_on(subject)
    groups = subject.channel_groups
    leading = next(each for each in groups if each.start not in subject.view.copied)
    first = parts.denoising(subject, leading)
    if not needs_series(settings):
        as_volume = is_volume(image, settings)
        joined = first.choice
        if not (joined and choice.series_wins(subject, first.channels, joined, as_volume)):
            return None
    found = (first if each == leading else parts.denoising(subject, each) for each in groups)
    return Plan(settings, grouping, tuple(found), subject.view)


def series_grouping(image: Image, settings: Settings) -> Grouping:
    """The series that the image is. Raises ImageError if it cannot be solved as one."""
    grouping = series.grouping_of(image)
    if (count := series.length_of(image)) < LEAST_PAGES:
        is_page = grouping is Grouping.SERIES_OF_BANDS
        advice = "use --method auto"
        if is_page and image.rescale != (1, 0):
            advice += ", or convert DICOM slices that differ in their rescale to NIfTI"
        raise ImageError(
            f"--method {settings.method} needs a series of {LEAST_PAGES} or more pages, "
            f"but this has {1 if is_page else count}; {advice}"
        )
    if settings.channels and series.runs_along_channels(image):
        raise ImageError(
            f"--method {settings.method} solves its channels together; leave out --channels"
        )
    return grouping


def check_sigma_on(subject: Subject) -> None:
    settings = subject.settings
    if settings.sigma and settings.sigma > 1:
        values = np.stack([window.pixels.values for window in subject.windows])
        check_sigma(settings.sigma, values, settings.data_range or subject.image.full_scale)
