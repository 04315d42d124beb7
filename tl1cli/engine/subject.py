"""An image while it is being planned: viewed, grouped, and sampled when first needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from tl1cli.engine import sampler, series
from tl1cli.engine.image import Image
from tl1cli.engine.sampler import Window
from tl1cli.engine.view import View
from tl1cli.methods import named_by
from tl1cli.pixels.block import Block
from tl1cli.pixels.channels import are_one_picture
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.despeckle import Despeckle
from tl1cli.stages.interpolation import UndoSmoothEnlargement
from tl1cli.stages.lattice import SetLatticeAside
from tl1cli.stages.repeats import DropRepeatedLines


def needs_noise(settings: Settings) -> bool:
    method, own = named_by(settings)[0]
    return settings.smooths and not method.as_given(own, 1, None)


class Subject:
    """An image as one grouping sees it. `shared` is its stack's view, if it is a page of one."""

    breadth = 1
    """As for a `Case` of pages."""

    def __init__(
        self, image: Image, settings: Settings, grouping: Grouping, shared: View | None = None
    ) -> None:
        self.settings = settings
        self.grouping = grouping
        self._is_as_given = settings.paper or settings.is_complete
        self._given = image
        changes = needs_noise(settings) or settings.destripe or settings.despeckle
        windows = self._stored_windows if changes and not self._is_as_given else []
        view = View.fit(image, settings, windows)
        view = replace(view, copied=image.left_out(settings.channels))
        self.view = view.with_destriper(image, settings, shared)
        self.image = series.with_series_axis_first(self.view.applied_to(image), grouping)
        self._corrected: dict[int, tuple[tuple[Stage, ...], Sample]] = {}

    @cached_property
    def windows(self) -> list[Window]:
        """Those of the image as it is solved."""
        found = self._stored_windows if self._is_as_stored else self._solved_windows
        return sampler.without_blanks(found)

    @property
    def _is_as_stored(self) -> bool:
        return self.image is self._given and not self.grouping.is_series

    @cached_property
    def _stored_windows(self) -> list[Window]:
        return sampler.of_volume(self._given) if self._is_volume else sampler.of_pages(self._given)

    @property
    def _solved_windows(self) -> list[Window]:
        if self.grouping.is_series:
            return sampler.of_series(self.image)
        return sampler.of_volume(self.image) if self._is_volume else sampler.of_pages(self.image)

    @property
    def _is_volume(self) -> bool:
        return self.grouping is Grouping.VOLUME

    @property
    def is_sampled_whole(self) -> bool:
        """Whether it is one page, which is its own window."""
        return (
            self.windows[0].pixels.values.shape
            == (1, *self.image.shape[2:])
            == self.image.shape[1:]
        )

    @cached_property
    def channel_groups(self) -> list[slice]:
        """The channels that are solved together: a series' complex pairs, or a picture's RGB."""
        if self.grouping.is_series:
            return self.image.channel_groups(2 if self.image.is_complex else 1)
        is_colour = self.image.is_rgb and not (self.settings.paper or self.view.copied)
        if is_colour and needs_noise(self.settings) and not self._is_as_given:
            is_colour = are_one_picture([window.pixels for window in self.windows])
        return self.image.channel_groups(3 if is_colour else 1)

    def blocks(self, windows: Sequence[Window], channels: slice) -> list[Block]:
        joins_pages = self.grouping.joins_pages
        return sampler.blocks_of(windows, channels, self.settings, joins_pages=joins_pages)

    def corrected(self, channels: slice) -> tuple[tuple[Stage, ...], Sample]:
        """The stages that come before the noise is measured, and what they leave."""
        if channels.start not in self._corrected:
            # Only the latest is kept, since a cube may have hundreds of channels.
            self._corrected = {channels.start: self._correct(channels)}
        return self._corrected[channels.start]

    def _correct(self, channels: slice) -> tuple[tuple[Stage, ...], Sample]:
        fits: list[Callable[[list[Block]], Stage | None]] = []
        # A series tells a pattern from noise by comparing its pages.
        is_misled_by_patterns = needs_noise(self.settings) and not (
            self._is_as_given or self.grouping.is_series
        )
        if self.image.guide == "second exposure":  # first, while both exposures are as they came
            from tl1cli.stages.difference import SubtractSecondExposure

            fits.append(SubtractSecondExposure.fit)
        if is_misled_by_patterns:
            fits += [DropRepeatedLines.fit, UndoSmoothEnlargement.fit]
        if self.settings.despeckle:
            fits.append(Despeckle.fit)
        stages = []
        blocks = self.blocks(self.windows, channels)
        for fit in fits:
            if stage := fit(blocks):
                stages.append(stage)
                blocks = [stage.forward(block) for block in blocks]
        sample = Sample.of(blocks)
        if is_misled_by_patterns and (lattice := SetLatticeAside.fit(sample)):
            stages.append(lattice)
            sample = Sample.of([lattice.forward(block) for block in blocks])
        return tuple(stages), sample
