"""Takes an array through the engine, with the keywords that the public functions share."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli import engine
from tl1cli.core.arrays import Mask
from tl1cli.degradations import IDENTITY, Degradation
from tl1cli.engine import guide
from tl1cli.engine.image import laid_out
from tl1cli.engine.noise_map import noise_map
from tl1cli.engine.planner import needs_series
from tl1cli.engine.tiler import thread_count
from tl1cli.errors import ConvergenceWarning, UsageError
from tl1cli.methods.solution import Solution
from tl1cli.pixels.scale import channels_last
from tl1cli.settings import Settings, chosen_guide

if TYPE_CHECKING:
    from tl1cli.engine.experiment.fit import Fit
    from tl1cli.parameters import Parameters

_MOST_CHANNELS = 4
MOST_AXES = 4  # besides that of the channels: a series of volumes


def requested(
    params: "Parameters | None", options: Mapping[str, Any], **named: Any
) -> tuple[Settings, "Fit | None"]:
    """The settings and any fit. `named` keywords count only if they are not at their defaults."""
    defaults = Settings()
    given = {name: value for name, value in named.items() if value != getattr(defaults, name)}
    given |= options
    if given.get("deblock"):
        raise UsageError("deblock needs a JPEG file's coefficients; run tl1 denoise --deblock")
    if given.get("dtype") is not None:
        with suppress(TypeError):  # `Settings` has the message
            given["dtype"] = np.dtype(given["dtype"]).name
    if params is None:
        return Settings(**given), None
    from tl1cli.parameters import Parameters

    if not isinstance(params, Parameters):
        raise UsageError("params must come from tl1cli.fit or tl1cli.Parameters.load")
    adjusted = params.adjusted(given)
    return adjusted.settings, adjusted.fit


def solve_array(
    array: ArrayLike,
    settings: Settings,
    degradation: Degradation = IDENTITY,
    *,
    fit: "Fit | None" = None,
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    missing: Mask | None = None,
    noise_from: ArrayLike | None = None,
    sigma_map: ArrayLike | None = None,
    threads: int | None = None,
    history: bool = False,
) -> Solution:
    if settings.spacing and not (settings.volume or fit) and degradation is IDENTITY:
        raise UsageError("spacing is the voxel size of a volume; give volume=True too")
    executor = engine.Executor(thread_count(threads), history=history)
    is_complex = needs_series(settings) and np.iscomplexobj(array) and channel_axis is None
    if is_complex:
        array = as_two_channels(array)
        noise_from = None if noise_from is None else as_two_channels(noise_from)
        channel_axis = -1
    axes = _count_axes(np.shape(array), channel_axis, settings, is_fitted=fit is not None)
    image = engine.Image.of(array, channel_axis, rgb, mask, axes=axes).without(missing)
    image = replace(image, is_complex=is_complex)
    kind, shown = chosen_guide(noise_from, sigma_map)
    if kind:
        values = guide.of_array(kind, shown, array, channel_axis)
        image = guide.guided(image, kind, channels_last(values, channel_axis, axes))
    plan = fit.plan(image) if fit else engine.plan(image, settings, degradation)
    solution = engine.run(image, plan, executor)
    if settings.flatten:
        from tl1cli.engine.flattening import flattened  # it needs SciPy, which loads slowly

        solution = flattened(solution, image, settings)
    if settings.noise_map:
        levels = laid_out(noise_map(image, plan), channel_axis, axes)
        solution = replace(solution, noise_map=levels)
    for message in solution.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    result = laid_out(solution.image, channel_axis, axes)
    return replace(solution, image=result[..., 0] + 1j * result[..., 1] if is_complex else result)


def _count_axes(
    shape: tuple[int, ...], channel_axis: int | None, settings: Settings, *, is_fitted: bool
) -> int:
    """How many axes the array should have, besides that of its channels."""
    present = len(shape) - (channel_axis is not None)
    if needs_series(settings):
        return min(max(present, 2), MOST_AXES)
    least = 3 if settings.volume else 2
    if lacks_channel_axis(shape, channel_axis):
        return least
    if is_fitted:  # whatever lies along further axes is treated alike
        return min(max(present, least), MOST_AXES)
    return 3 if settings.volume is False and present == 3 else least


def lacks_channel_axis(shape: tuple[int, ...], channel_axis: int | None) -> bool:
    """Whether the array looks like colour whose `channel_axis` was forgotten."""
    return channel_axis is None and len(shape) > 2 and shape[-1] <= _MOST_CHANNELS


def as_two_channels(array: ArrayLike) -> NDArray[Any]:
    stack = np.ma.stack if hasattr(array, "mask") else np.stack
    return stack([np.real(array), np.imag(array)], axis=-1)


def masked_like(array: ArrayLike, result: NDArray[Any]) -> NDArray[Any]:
    """With the mask of a NumPy masked array, enlarged if the result is."""
    if not hasattr(array, "mask"):
        return result
    masked = np.broadcast_to(array.mask, np.shape(array))
    for axis, (new, old) in enumerate(zip(result.shape, masked.shape, strict=True)):
        masked = masked.repeat(new // old, axis)
    return np.ma.array(result, mask=masked)
