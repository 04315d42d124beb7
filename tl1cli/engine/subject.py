"""An image while it is being planned: viewed, grouped, and sampled when first needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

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
from tl1cli.stages.interpolation import Interpolation
from tl1cli.stages.lattice import SetLatticeAside
from tl1cli.stages.repeats import Repeats


def needs_noise(settings: Settings) -> bool:
    method, own = named_by(settings)[0]
    return settings.strength > 0 and not method.as_given(own, 1, None)


class Subject:
    """An image as one grouping sees it. `shared` is its stack's view, if it is a page of one."""

    def __init__(
        self, image: Image, settings: Settings, grouping: Grouping, shared: View | None = None
    ) -> None:
        self.settings = settings
        self.grouping = grouping
        self._is_as_given = settings.paper or settings.is_complete
        self._take = sampler.of_volume if grouping is Grouping.VOLUME else sampler.of_pages
        self._stored = cache(partial(self._take, image))
        changes = needs_noise(settings) or settings.destripe or settings.despeckle
        windows = self._stored() if changes and not self._is_as_given else []
        self.view = View.fit(image, settings, windows)
        if settings.destripe:
            scaled = replace(image, full_scale=settings.data_range or image.full_scale)
            self.view = self.view.destriping(scaled, settings.destripe, shared)
        self.image = series.arranged(self.view.of(image), grouping)
        self._is_as_stored = self.image is image

    @cached_property
    def windows(self) -> list[Window]:
        if self.grouping.is_series:
            return sampler.without_blanks(sampler.of_series(self.image))
        found = self._stored() if self._is_as_stored else self._take(self.image)
        return sampler.without_blanks(found)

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
        is_colour = self.image.is_rgb and not self.settings.paper
        if is_colour and needs_noise(self.settings) and not self._is_as_given:
            is_colour = are_one_picture([window.pixels for window in self.windows])
        return self.image.channel_groups(3 if is_colour else 1)

    def blocks(self, windows: Sequence[Window], channels: slice) -> list[Block]:
        joins_pages = self.grouping.joins_pages
        return sampler.blocks_of(windows, channels, self.settings, joins_pages=joins_pages)

    def corrected(self, channels: slice) -> tuple[tuple[Stage, ...], Sample]:
        """The stages that come before the noise is measured, and what they leave."""
        fits: list[Callable[[list[Block]], Stage | None]] = []
        # A series tells a pattern from noise by comparing its pages.
        is_misled_by_patterns = needs_noise(self.settings) and not (
            self._is_as_given or self.grouping.is_series
        )
        if self.image.guide == "second exposure":  # first, while both exposures are as they came
            from tl1cli.stages.difference import Difference

            fits.append(Difference.fit)
        if is_misled_by_patterns:
            fits += [Repeats.fit, Interpolation.fit]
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
