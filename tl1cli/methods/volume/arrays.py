"""Volumes that are in memory."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tl1cli.methods import pipeline
from tl1cli.methods.picture import Picture, laid_out
from tl1cli.methods.solution import Solution, merged
from tl1cli.methods.tiles import thread_count
from tl1cli.methods.volume.boxes import masked
from tl1cli.methods.volume.preparation import prepare
from tl1cli.methods.volume.recipe import VolumeRecipe
from tl1cli.methods.volume.slabs import stream
from tl1cli.settings import Settings


def run(
    image: ArrayLike,
    settings: Settings,
    *,
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
    history: bool = False,
) -> Solution:
    """`pipeline.run` for a volume."""
    threads = thread_count(threads)
    volume = Picture.of(image, channel_axis, rgb, mask, axes=3)
    recipe = prepare(masked(volume), settings, rgb=volume.is_rgb)
    pages = map(volume.at, range(len(volume.pixels)))
    if recipe.is_page_by_page:
        solved: Iterable[Solution] = (alone(page, settings, threads, history) for page in pages)
    else:
        solved = stream(pages, volume.pixels.shape[:-1], recipe, threads=threads, history=history)
    return _gathered(solved, volume, channel_axis)


def denoise_chunk(
    pixels: ArrayLike, recipe: VolumeRecipe, *, mask: ArrayLike | None = None, threads: int = 1
) -> Solution:
    """For a box of the volume with its halo, which the caller crops from the result."""
    channel_axis = -1 if np.ndim(pixels) > 3 else None
    chunk = Picture.of(pixels, channel_axis, recipe.is_rgb, mask, axes=3)
    pages = map(chunk.at, range(len(chunk.pixels)))
    solved = stream(pages, chunk.pixels.shape[:-1], recipe, threads=threads)
    return _gathered(solved, chunk, channel_axis)


def alone(page: Picture, settings: Settings, threads: int, history: bool) -> Solution:
    """A page that has nothing to learn from its neighbours, with parameters of its own."""
    solution = pipeline.run(
        page.pixels,
        settings,
        channel_axis=-1,
        rgb=page.is_rgb,
        mask=page.visible,
        threads=threads,
        history=history,
    )
    return replace(solution, coupling=0.0)


def _gathered(pages: Iterable[Solution], volume: Picture, channel_axis: int | None) -> Solution:
    result = np.empty_like(volume.pixels, order="C")
    records = []
    for z, page in enumerate(pages):
        result[z] = page.image
        records.append(replace(page, image=np.empty(0)))
    return replace(merged(records), image=laid_out(result, channel_axis))
