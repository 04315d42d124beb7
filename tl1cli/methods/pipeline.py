"""One image's way through the numerics: split its channels, run a method on each, report."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.core import kernels
from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import ImageError, UsageError
from tl1cli.methods import automatic, gradient, patch
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.solution import Solution
from tl1cli.pixels.planes import Planes
from tl1cli.pixels.scale import Scale, channels_last, check_sigma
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
    progress: Callable[[float], None] | None = None,
) -> Solution:
    """`tl1cli.solve`, with its settings as one value, and warnings only in the result."""
    if threads is not None and threads < 1:
        raise UsageError(f"threads must be 1 or more, not {threads}")
    pixels = np.asarray(image)
    groups = channel_groups(image, settings, channel_axis, rgb, mask)
    check_sigma(settings.sigma or 0, pixels, settings.data_range)
    result = np.empty_like(pixels, order="C")
    target = channels_last(result, channel_axis)

    parts = {}
    for done, (first, planes) in enumerate(groups.items()):

        def advance(share: float, done: int = done) -> None:
            if progress:
                progress((done + share) / len(groups))

        channels = target[..., first : first + planes.count]
        parts[first] = _denoise(
            Assignment(planes, channels, settings, threads or usable_cpus(), history, advance)
        )
    return _merge(parts, result)


def channel_groups(
    image: ArrayLike,
    settings: Settings,
    channel_axis: int | None,
    rgb: bool | None,
    mask: ArrayLike | None,
) -> dict[int, Planes]:
    """The channels that are denoised together, by the index of their first."""
    pixels = np.asarray(image)
    channels = channels_last(pixels, channel_axis)
    height, width, count = channels.shape
    visible = None if mask is None else np.asarray(mask, bool)
    if visible is not None and visible.shape != (height, width):
        raise ImageError(f"the mask's shape is {visible.shape}, not {(height, width)}")
    if hasattr(image, "mask"):  # a NumPy masked array
        unmasked = ~channels_last(np.broadcast_to(image.mask, pixels.shape), channel_axis)
        visible = np.asarray(unmasked.all(axis=2) & (True if visible is None else visible))
    if rgb and count != 3:
        raise ImageError(f"an RGB image has 3 channels, not {count}")
    together = 3 if count == 3 and rgb is not False and not settings.paper else 1

    scale = Scale.of(pixels, settings.data_range)
    keeps_double = pixels.dtype.kind == "f" and pixels.itemsize > 4 and not kernels.serve(settings)
    dtype = np.float64 if settings.paper or keeps_double else np.float32
    return {
        # The paper's stop test depends on the offset, so there it stays.
        first: Planes(
            channels[..., first : first + together],
            scale,
            visible,
            dtype=dtype,
            centred=not settings.paper,
        )
        for first in range(0, count, together)
    }


def _denoise(work: Assignment) -> Solution:
    if not work.settings.strength:
        return work.leave_unchanged()
    family = {"tl1-patch": patch.denoise, "auto": automatic.denoise}
    return family.get(work.settings.method, gradient.denoise)(work)


def _merge(parts: dict[int, Solution], image: NDArray[Any]) -> Solution:
    every = list(parts.values())
    return replace(
        next((part for part in every if part.mu), every[0]),
        image=image,
        outer_iterations=max(part.outer_iterations for part in every),
        inner_iterations=max(part.inner_iterations for part in every),
        converged=all(part.converged for part in every),
        history=tuple(
            replace(step, channel=first + step.channel)
            for first, part in parts.items()
            for step in part.history
        ),
        warnings=tuple(dict.fromkeys(warning for part in every for warning in part.warnings)),
    )
