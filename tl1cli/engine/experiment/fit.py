"""A treatment that was fitted once, and gives each like image its plan without choosing again."""

from collections.abc import Iterator
from dataclasses import field, replace
from typing import NamedTuple

import numpy as np

from tl1cli.engine import parts, planner, sampler, series
from tl1cli.engine.experiment import reach
from tl1cli.engine.experiment.likeness import Misfit, NoiseComparison, PixelLayout, grouping_fault
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part, Treatment
from tl1cli.engine.planner import Plan
from tl1cli.engine.sampler import FittedUnits, Window
from tl1cli.engine.view import View
from tl1cli.errors import UsageError
from tl1cli.frozen import frozen
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.mosaics import Mosaic
from tl1cli.pixels.no_data import NoData
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Guide, Settings

UNLIKE = "unlike-fit"
"""The doubt about an image whose noise plainly differs from that of the fit."""
_STRANGER = "does not belong with the rest"


class Fitted(NamedTuple):
    """The treatment of channels that are solved together, or of one site of a mosaic."""

    numbers: range
    """The channels, as their file counts them."""
    width: int
    """How many channels of the image as it is solved that makes."""
    mosaic_period: int
    treatment: Treatment
    usual: NoiseComparison
    """What the typical image of the fit showed."""
    typical: float
    """The stored value that is taken off, so that even the rounding of floats is the same."""


@frozen
class Fit:
    settings: Settings
    layout: PixelLayout
    rescale: tuple[float, float]
    """The slope and intercept of its stored values. An image with others is converted."""
    grouping: Grouping
    """A page, a volume or a series. The pages of a stack that is not joined are treated alike."""
    fills: tuple[NoData, ...]
    """With their channels counted as the file counts them."""
    channels: tuple[Fitted, ...]

    @property
    def measured_from(self) -> Guide | None:
        """The guide that the images of the fit came with."""
        models = (each.treatment.noise for each in self.channels)
        return next((model.guide for model in models if model and model.guide), None)

    @property
    def guide(self) -> Guide | None:
        """The guide that each image must come with."""
        models = (each.treatment.noise for each in self.channels)
        return next((m.guide for m in models if m and m.guide and m.level_map), None)

    def check_guide(self, given: Guide | None) -> None:
        if self.guide and given != self.guide:
            raise UsageError("these parameters were fitted with --sigma-map, and need it again")
        if given and not self.guide:
            raise UsageError(f"fitted parameters have no use for a {given}; give it to tl1 fit")

    def plan(self, image: Image) -> Plan:
        """Raises Misfit unless the image has the channels, the scale and the axes of the fit.

        Its noise is measured only to doubt it, so the pixels of the result owe nothing to that.
        """
        planner.check(self.settings)
        self.check_guide(image.guide)
        self.layout.check(PixelLayout.of(image, self.settings))
        if fault := grouping_fault(image, self.grouping):
            raise Misfit(fault)
        named = image.file_channels._replace(names=self.layout.channel_names)
        image = replace(image, channels=named) if named.names else image
        if image.is_left_out(self.settings.channels):
            return planner.copying(image, self.settings)

        own = [each for each in self.channels if each.numbers[0] in named.held]
        view = self._view(image, own[0].mosaic_period if own else 1)
        solved = series.with_series_axis_first(view.applied_to(image), self.grouping)
        if sum(each.width for each in own) != solved.shape[-1]:
            raise Misfit("its channels are not stored together as those of the fit were")
        windows = self._windows(solved)
        found = []
        for channels, fitted in _side_by_side(own):
            part = replace(self._part(fitted, channels, view), units=self._units(fitted, image))
            if self.settings.smooths and channels.start not in view.copied:
                part = self._doubted(part, fitted, windows)
            found.append(part)
        form = _form_of(image)
        return _FittedPlan(self.settings, self.grouping, tuple(found), view, fit=self, form=form)

    def objections(self, image: Image) -> list[str]:
        """How the image differs from those of the fit, if it does."""
        try:
            plan = self.plan(image if self.guide else replace(image, guide=None))
        except Misfit as error:
            return [f"{_STRANGER}, and cannot be denoised with them: {error}"]
        return [part.record.warnings[-1] for part in plan.parts if part.record.doubts]

    def _stored_value(self, value: float, image: Image) -> float:
        """How the image stores what this value is in the fit."""
        slope, intercept = self.rescale
        return image.stored_value_of(value * slope + intercept)

    def _units(self, fitted: Fitted, image: Image) -> FittedUnits:
        stretch = abs(self.rescale[0] / image.rescale[0])
        return FittedUnits(self._stored_value(fitted.typical, image), stretch)

    def _view(self, image: Image, period: int) -> View:
        held = image.file_channels.held[: image.shape[-1]]
        stored = np.vectorize(lambda value: self._stored_value(value, image), [float])
        fills = tuple(
            fill._replace(
                value=stored(fill.value) if np.ndim(fill.value) else float(stored(fill.value)),
                channels=slice(span.start - held.start, span.stop - held.start),
            )
            for fill in self.fills
            if (span := fill.channels).start in held
        )
        mosaic = Mosaic(period, "a mosaic") if period > 1 else None
        view = View(no_data=fills, mosaic=mosaic, copied=image.left_out(self.settings.channels))
        return view.with_destriper(image, self.settings)

    def _part(self, fitted: Fitted, channels: slice, view: View) -> Part:
        settings = self.settings
        left_out = [index in view.copied for index in range(channels.start, channels.stop)]
        if all(left_out):
            return parts.copied(settings, channels)
        if any(left_out):
            raise Misfit("its colours were fitted together; give --channels to tl1 fit")
        if not any(settings.strengths(fitted.width)):
            return parts.unsmoothed(settings, channels, fitted.treatment.corrections)
        return parts.assembled(fitted.treatment, settings, self.grouping, channels)

    def _windows(self, solved: Image) -> list[Window]:
        take = sampler.of_series if self.grouping.is_series else sampler.of_pages
        return sampler.without_blanks(take(solved))

    def _doubted(self, part: Part, fitted: Fitted, windows: list[Window]) -> Part:
        """The part, with a doubt in its record if the noise in these windows plainly differs."""
        is_series = self.grouping.is_series
        blocks = sampler.blocks_of(
            windows, part.channels, self.settings, joins_pages=is_series, fitted=part.units
        )
        for stage in part.corrections:
            blocks = [stage.forward(block) for block in blocks]
        noise = fitted.treatment.noise
        assert noise
        comparison = NoiseComparison.of(
            Sample.of(blocks), noise, self.settings, is_series=is_series
        )
        if not (comparison and comparison.differs_from(fitted.usual, noise)):
            return part
        if not blocks[0].units.quantum:
            comparison.check_scale(fitted.usual)
        is_one_of_many = len(fitted.numbers) < self.layout.channels
        subject = f"channel {fitted.numbers[0]}" if is_one_of_many else "it"
        warning = f"{_STRANGER}: {subject} has {comparison.in_words(fitted.usual)}"
        record = replace(part.record, doubts=UNLIKE, warnings=(*part.record.warnings, warning))
        return replace(part, record=record)

    @property
    def halo(self) -> int:
        """See `Parameters.halo`."""
        if self.settings.destripe:
            raise UsageError("stripes are found in whole pages, so no halo is enough")
        if self.settings.flatten:
            raise UsageError("the lighting is found in whole pages, so no halo is enough")
        found = [self._part(fitted, slice(0, fitted.width), View()) for fitted in self.channels]
        return reach.halo_of(found, max(fitted.mosaic_period for fitted in self.channels))


@frozen
class _FittedPlan(Plan):
    fit: Fit = field(kw_only=True)
    form: tuple[object, ...] = field(kw_only=True)

    @property
    def footprint(self) -> Footprint:
        return Footprint.joint(map(reach.footprint_of, self.parts))

    def for_page(self, page: Image) -> Plan:
        """The pages of a file may differ in size or in scale, which is then checked anew."""
        if self.grouping.joins_pages:
            return self
        self.fit.layout.check(PixelLayout.of(page, self.settings))
        return self if _form_of(page) == self.form else self.fit.plan(page)


def _form_of(image: Image) -> tuple[object, ...]:
    """What a plan rests on, and what may differ between the pages of a file."""
    return image.shape[2:], image.rescale


def _side_by_side(fitted: list[Fitted]) -> Iterator[tuple[slice, Fitted]]:
    """Each with the channels that it takes in the image as it is solved."""
    start = 0
    for each in fitted:
        yield slice(start, start + each.width), each
        start += each.width
