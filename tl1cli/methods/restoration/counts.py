"""What deconvolving photon counts must respect: none is negative, and none is lost."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.penalties import Floats
from tl1cli.methods.restoration.group import Group
from tl1cli.methods.restoration.noise import DataNoise

_NOTABLE_LOSS = 0.005
_WHITE = 1.15
_GROWTH = 1.3  # of the grain, from the darker pixels to the brighter
_ROWS = 200


def has_photon_noise(group: Group) -> bool:
    """Whether the finest grain plainly grows with brightness.

    The noise model asks for more proof, since texture does that too. A blur leaves no texture.
    """
    lines = group.channels[0].reshape(-1, group.channels.shape[-1])
    lines = lines[:: len(lines) // _ROWS + 1]
    if lines.shape[1] < 9:
        return False
    runs = sliding_window_view(lines, 9, axis=1)
    # Black clips any noise, which would pass for less of it. NaN drops out here too.
    usable = runs.min(axis=2) > np.fmin.reduce(lines, axis=None)
    light = runs.mean(axis=2)[usable]
    if not light.size or (bright := light > light.mean()).all() or not bright.any():
        return False

    def grain(order: int, where: NDArray[np.bool_]) -> float:
        """Leaves out the edges, and is scaled so that every order gives white noise one size."""
        steps = np.diff(lines, order)[:, (8 - order) // 2 :][:, : usable.shape[1]]
        sizes = np.sort(np.abs(steps[usable][where]))
        return float(sizes[: len(sizes) * 3 // 4 + 1].mean()) / math.sqrt(
            math.comb(2 * order, order)
        )

    finest = grain(8, bright)
    return bool(grain(4, bright) < _WHITE * finest and finest > _GROWTH * grain(8, ~bright))


def holds_counts(group: Group, noise: DataNoise) -> bool:
    """Photon noise says so, and a z-stack is taken to. Only noise may reach below zero."""
    if noise.kind != "poisson" and len(group.planes.shape) == 2:
        return False
    light = np.nan_to_num(group.channels + group.planes.offset)
    darkest = ndimage.uniform_filter(light, (1, *[3] * (light.ndim - 1))).min()
    return bool(light.sum(dtype=np.float64) > 0 and darkest > -3 * max(noise.levels))


def keep_totals(values: Floats, group: Group) -> list[str]:
    """Gives each channel of (..., C) stored units the input's total, in place. Returns warnings."""
    warnings = []
    for channel in range(values.shape[-1]):
        light = np.maximum(values[..., channel][group.known], 0, dtype=np.float64)
        total = group.pixels[..., channel][group.known].sum(dtype=np.float64)
        if total > 0 and light.any():
            light *= total / light.sum()
            if group.pixels.dtype.kind != "f":
                light = _round_keeping_total(light)
            if (lost := np.maximum(light - group.scale.ceiling, 0).sum() / total) > _NOTABLE_LOSS:
                warnings.append(
                    f"sharpened peaks overflow {group.pixels.dtype}, which cuts {lost:.1%} off the "
                    "total; convert the image to floats or more bits first"
                )
        values[..., channel][group.known] = light
    return warnings


def _round_keeping_total(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rounds up those with the largest remainders. Plain rounding would erase a dim background."""
    rounded = np.floor(values)
    if short := round(values.sum() - rounded.sum()):
        rounded[np.argpartition(rounded - values, short - 1)[:short]] += 1
    return rounded
