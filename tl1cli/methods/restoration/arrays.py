"""A whole array through a restoration: check the request, and take its channels group by group."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import UsageError
from tl1cli.methods.picture import Picture
from tl1cli.methods.restoration.group import Group
from tl1cli.methods.restoration.pipeline import Restoration
from tl1cli.methods.restoration.problems import Problem
from tl1cli.methods.solution import Solution, merged
from tl1cli.pixels.scale import Scale, check_sigma
from tl1cli.settings import Settings

_METHODS = ("tl1", "tv", "tl1-patch", "auto")


def check(settings: Settings) -> None:
    if settings.method not in _METHODS:
        raise UsageError(
            f"--method {settings.method} only denoises; use one of {', '.join(_METHODS)}"
        )
    if settings.noise == "rician":
        raise UsageError("--noise rician only denoises; run tl1 denoise with it first")
    if settings.method == "tl1-patch" and (settings.a or settings.mu):
        raise UsageError("here tl1-patch sets its own --a and --mu in each round; use --strength")


def restore(
    image: ArrayLike,
    problem: Problem,
    settings: Settings,
    *,
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Solution:
    check(settings)
    if threads is not None and threads < 1:
        raise UsageError(f"threads must be 1 or more, not {threads}")
    axes = 3 if settings.volume else 2
    pixels, visible, is_rgb = Picture.of(image, channel_axis, rgb, mask, axes=axes)
    scale = Scale.of(pixels, settings.data_range)
    check_sigma(settings.sigma or 0, pixels, settings.data_range)

    # A noise level or a weight for the data asks for denoising as plainly as the switch does.
    exact = not (problem.denoise or settings.sigma or settings.mu) or not settings.strength
    count, together = pixels.shape[-1], 3 if is_rgb else 1
    parts = []
    for first in range(0, count, together):

        def advance(share: float, first: int = first) -> None:
            if progress:
                progress((first + share * together) / count)

        group = Group(pixels[..., first : first + together], scale, visible)
        work = Restoration(group, settings, exact, threads or usable_cpus(), advance)
        parts.append(problem.solve(work))

    result = np.concatenate([part.image for part in parts], axis=-1).astype(
        pixels.dtype, copy=False
    )
    result = result[..., 0] if channel_axis is None else np.moveaxis(result, -1, channel_axis)
    return replace(merged(parts), image=np.ascontiguousarray(result))
