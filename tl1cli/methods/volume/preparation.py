"""Makes a volume's recipe: its noise, how its pages are linked, and the parameters."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tl1cli.core.solver import Solver
from tl1cli.errors import UsageError
from tl1cli.methods import choice, despeckle, gradient, pipeline
from tl1cli.methods.gradient_parameters import guess
from tl1cli.methods.mosaic import mosaic
from tl1cli.methods.picture import Picture
from tl1cli.methods.recipe import Link, Recipe
from tl1cli.methods.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.methods.volume import coupling
from tl1cli.methods.volume.boxes import Voxels, read_boxes
from tl1cli.methods.volume.levels import LevelKeeper
from tl1cli.methods.volume.page_noise import PageNoise
from tl1cli.methods.volume.recipe import APART, VolumeRecipe
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.planes import Planes
from tl1cli.pixels.repeats import find_repeats
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import check_sigma
from tl1cli.settings import Settings

_NOISE_PIXELS = 400_000


def check(settings: Settings) -> None:
    """Refuses what has no 3-D form."""
    if settings.paper:
        raise UsageError("--paper has no 3-D form; leave it out, or use --no-volume")
    if settings.method not in ("tl1-patch", "auto"):
        Solver.of(guess(Settings(method=settings.method), sigma=1), (1, 1, 1))


def prepare(
    voxels: Voxels, settings: Settings, *others: Voxels, rgb: bool | None = False
) -> VolumeRecipe:
    """From a bounded part of a volume, and of `others` like it that are to share the recipe."""
    check(settings)
    boxes = read_boxes([voxels, *others], rgb)
    check_sigma(settings.sigma or 0, boxes.pixels, settings.data_range)
    boxes = _despeckled(boxes, settings)
    # A page's own way through the pipeline undoes an enlargement.
    middle = boxes.at((len(boxes.pixels) // 2, boxes.pixels.shape[1] // 2))
    is_apart = len(boxes.pixels) == 1 or bool(
        choice.needs_noise(settings) and find_repeats(middle.pixels, middle.visible)
    )
    recipes, hints = {}, []
    for first, planes in boxes.groups(settings).items():
        sample = _sample(planes)
        recipe = _choose(sample, settings, is_apart)
        recipes[first] = replace(recipe, steps=gradient.pilot_steps(sample, recipe))
        hints += despeckle.hints(partial(_some_pages, sample), recipe)
    return VolumeRecipe(settings, recipes, boxes.is_rgb, tuple(dict.fromkeys(hints)))


def _choose(sample: Sample, settings: Settings, is_apart: bool) -> Recipe:
    link = APART if is_apart else Link(coupling.from_spacing(settings), "moving")
    if not choice.needs_noise(settings):
        return replace(choice.choose(lambda: sample, len(sample.channels), settings), link=link)
    pages = _some_pages(sample)
    noise = choice.noise_of(pages, settings)
    trial = mosaic(sample, side=32, pieces=24, noise=noise)
    sigma = noise.levels[0]
    if is_apart or not sigma or trial.counted.sum() < FEWEST_PIXELS:
        return choice.choose_for(sample, noise, settings, link)

    between = PageNoise.of(trial, noise)
    if not between.is_steady:
        return _page_by_page(pages, noise, settings)
    estimate = RiskEstimate(trial, 0, sigma, between.probe(trial.counted.shape, noise))
    found, blocks = coupling.Coupling(0), APART.blocks
    if settings.method != "tl1-patch":
        found = coupling.find_coupling(estimate, noise, settings)
    if settings.method in ("tl1-patch", "auto"):
        blocks = coupling.find_blocks(estimate, noise, settings)
    link = Link(found.weight, blocks)
    if link == APART:
        return _page_by_page(pages, noise, settings)

    if between.correlation or noise.spectrum is not None:
        # The search for parameters assumes independent noise, so start from those of a page.
        recipe = choice.choose_for(pages, noise, settings)
        relief = 1 if settings.mu else found.relief
        recipe = replace(recipe, planes=gradient.strengthened(recipe.planes, relief))
    else:
        recipe = choice.choose_for(sample, noise, settings, link)
    if recipe.settings.method == "tl1-patch":
        return replace(recipe, link=Link(float(blocks != "flat"), blocks))
    luma = recipe.planes[0]
    if not (found.weight and luma and coupling.holds(found, estimate, luma)):
        return _page_by_page(pages, noise, settings)
    if found.weight >= coupling.STRONG and noise.stabiliser is None:
        noise = replace(noise, stabiliser=LevelKeeper.of(noise))
    return replace(recipe, noise=noise, link=Link(found.weight))


def _page_by_page(pages: Sample, noise: NoiseModel, settings: Settings) -> Recipe:
    return replace(choice.choose_for(pages, noise, settings), link=APART)


def _sample(planes: Planes) -> Sample:
    channels = planes.read_channels((slice(None),) * len(planes.shape))
    return Sample(channels.astype(np.float32, copy=False), planes.offset)


def _some_pages(boxes: Sample) -> Sample:
    """Enough of the boxes' pages to measure the noise on."""
    count, depth, *_, height, width = boxes.channels.shape
    stride = min(math.ceil(boxes.channels[0].size / _NOISE_PIXELS), depth)
    pages = boxes.channels[:, stride // 2 :: stride]
    return Sample(pages.reshape(count, -1, height, width), boxes.offset)


def _despeckled(boxes: Picture, settings: Settings) -> Picture:
    for index in np.ndindex(boxes.pixels.shape[:2]) if settings.despeckle else ():
        boxes.pixels[index] = pipeline.despeckled(boxes.at(index), settings, 1)[0].pixels
    return boxes
