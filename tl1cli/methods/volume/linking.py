"""The recipe for one group of a volume's channels: the link between pages, then the parameters."""

from dataclasses import replace
from functools import cached_property

from tl1cli.methods import choice, gradient
from tl1cli.methods.mosaic import Mosaic, mosaic
from tl1cli.methods.recipe import Link, Recipe
from tl1cli.methods.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.methods.volume import coupling
from tl1cli.methods.volume.boxes import some_pages
from tl1cli.methods.volume.levels import LevelKeeper
from tl1cli.methods.volume.page_noise import PageNoise
from tl1cli.methods.volume.recipe import APART
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings


def choose(boxes: Sample, settings: Settings, is_apart: bool) -> Recipe:
    unchecked = APART if is_apart else Link(coupling.from_spacing(settings), "moving")
    if not choice.needs_noise(settings):
        return replace(choice.choose(lambda: boxes, len(boxes.channels), settings), link=unchecked)
    trials = _Trials(boxes, settings)
    if is_apart or not trials.noise.levels[0] or trials.small.counted.sum() < FEWEST_PIXELS:
        return replace(trials.for_a_page, link=unchecked)
    linked = trials.linked() if trials.between.is_steady else None
    return linked or replace(trials.for_a_page, link=APART)


class _Trials:
    def __init__(self, boxes: Sample, settings: Settings) -> None:
        self._boxes, self._pages, self._settings = boxes, some_pages(boxes), settings
        self.noise = choice.noise_of(self._pages, settings)
        self.small = mosaic(boxes, side=32, pieces=24, noise=self.noise)

    @cached_property
    def between(self) -> PageNoise:
        return PageNoise.of(self.small, self.noise)

    @cached_property
    def for_a_page(self) -> Recipe:
        return choice.choose_for(self._pages, self.noise, self._settings)

    def linked(self) -> Recipe | None:
        """None if the pages have nothing to learn from each other."""
        settings, estimate = self._settings, self._estimate(self.small)
        found, blocks = coupling.Coupling(0), APART.blocks
        if settings.method != "tl1-patch":
            found = coupling.find_coupling(estimate, self.noise, settings)
        if settings.method in ("tl1-patch", "auto"):
            # Larger pieces, since blocks are matched over a distance.
            large = mosaic(self._boxes, side=96, pieces=4, noise=self.noise)
            blocks = coupling.find_blocks(self._estimate(large), self.noise, settings)
        link = Link(found.weight, blocks)
        if link == APART:
            return None
        recipe = self._with(link, found.relief)
        if recipe.settings.method == "tl1-patch":
            return None if blocks == "flat" else replace(recipe, link=Link(1, blocks))
        luma = recipe.planes[0]
        if not (found.weight and luma and coupling.holds(found, estimate, luma)):
            return None
        if found.weight < coupling.STRONG or self.noise.stabiliser:
            return recipe
        return replace(recipe, noise=replace(self.noise, stabiliser=LevelKeeper.of(self.noise)))

    def _with(self, link: Link, relief: float) -> Recipe:
        if not self.between.correlation and self.noise.spectrum is None:
            return choice.choose_for(self._boxes, self.noise, self._settings, link)
        # The search for parameters assumes white noise, so start from those of a page.
        planes = gradient.strengthened(self.for_a_page.planes, 1 if self._settings.mu else relief)
        return replace(self.for_a_page, planes=planes, link=link)

    def _estimate(self, trial: Mosaic) -> RiskEstimate:
        probe = self.between.probe(trial.counted.shape, self.noise)
        return RiskEstimate(trial, 0, self.noise.levels[0], probe)
