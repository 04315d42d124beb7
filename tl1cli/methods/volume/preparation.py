"""Makes a volume's recipe: its noise, how its pages are linked, and the parameters."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tl1cli.core.solver import Solver
from tl1cli.errors import UsageError
from tl1cli.methods import despeckle, gradient, pipeline
from tl1cli.methods.choice import needs_noise
from tl1cli.methods.gradient_parameters import guess
from tl1cli.methods.picture import Picture
from tl1cli.methods.volume import tiling
from tl1cli.methods.volume.boxes import Voxels, masked, read_boxes, some_pages
from tl1cli.methods.volume.linking import choose
from tl1cli.methods.volume.recipe import VolumeRecipe
from tl1cli.pixels.planes import Planes
from tl1cli.pixels.repeats import find_repeats
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import check_sigma
from tl1cli.settings import Settings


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
        needs_noise(settings) and find_repeats(middle.pixels, middle.visible)
    )
    is_tiled = math.prod(voxels.shape[:3]) > tiling.ONE_PIECE
    recipes, hints = {}, []
    for first, planes in boxes.groups(settings).items():
        sample = _sample(planes)
        recipe = choose(sample, settings, is_apart)
        steps = gradient.pilot_steps(sample, recipe) if is_tiled else ()
        recipes[first] = replace(recipe, steps=steps)
        hints += despeckle.hints(partial(some_pages, sample), recipe)
    return VolumeRecipe(settings, recipes, boxes.is_rgb, tuple(dict.fromkeys(hints)))


def noise_samples(volume: Picture, settings: Settings) -> list[Sample]:
    """For each group of channels, the pages whose noise `prepare` would measure."""
    boxes = read_boxes([masked(volume)], volume.is_rgb)
    return [some_pages(_sample(planes)) for planes in boxes.groups(settings).values()]


def _sample(planes: Planes) -> Sample:
    channels = planes.read_channels((slice(None),) * len(planes.shape))
    return Sample(channels.astype(np.float32, copy=False), planes.offset)


def _despeckled(boxes: Picture, settings: Settings) -> Picture:
    for index in np.ndindex(boxes.pixels.shape[:2]) if settings.despeckle else ():
        boxes.pixels[index] = pipeline.despeckled(boxes.at(index), settings, 1)[0].pixels
    return boxes
