"""How much detail the sharp picture has. With the noise, that sets every parameter."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from tl1cli.core.differences import Differences
from tl1cli.core.operators import Blur
from tl1cli.core.penalties import Floats

_RATIOS = np.geomspace(0.1, 3000, 200)[:, None]  # of the detail to the noise
_BANDS = 128
_TAPERED = 0.15


class Levels(NamedTuple):
    """Of one plane."""

    noise: float
    detail: float
    """The root mean square length of the sharp picture's gradient."""
    resolved: float = 1.0
    """The share of the frequencies at which the picture stands above the noise."""


def behind_blur(windows: list[Floats], psf: Floats, noise: float) -> Levels:
    """The likeliest detail, were the sharp picture's differences white and Gaussian."""
    shape = windows[0].shape
    taper = reduce(np.multiply, np.ix_(*map(_taper, shape)))
    power = sum(np.abs(fft.rfftn((each - each.mean()) * taper / noise)) ** 2 for each in windows)
    power = np.ravel(power / (len(windows) * np.sum(taper**2)))[1:]

    blur = Blur(psf, shape)
    roughness = Differences("periodic", 1, (1,) * len(shape)).spectrum(shape)
    passed = blur.power.ravel()[1:] / roughness[..., : blur.power.shape[-1]].ravel()[1:]
    # Frequencies that pass alike are pooled, which makes the search cheap.
    edges = np.geomspace(1e-9, 1e4, _BANDS)
    bands = np.searchsorted(edges, passed)
    counts = np.bincount(bands)
    expected = 1 + _RATIOS**2 * np.bincount(bands, passed) / np.maximum(counts, 1)
    best = np.argmin(np.log(expected) @ counts + (1 / expected) @ np.bincount(bands, power))
    resolved = (1 + (1 - 1 / expected[best]) @ counts) / (1 + counts.sum())
    return Levels(noise, noise * _RATIOS[best].item(), float(resolved))


def in_plain_sight(windows: list[Floats], noise: float) -> Levels:
    """The detail of windows that are sharp already, and NaN where unknown."""
    total = 0.0
    for axis in range(windows[0].ndim):
        steps = np.concatenate([_steps_between_known(each, axis) for each in windows])
        if steps.size:
            total += float(np.mean(np.square(steps, dtype=np.float64))) - 2 * noise * noise
    detail = float(np.sqrt(max(total, noise * noise)))
    return Levels(noise, detail)


def _steps_between_known(window: Floats, axis: int) -> Floats:
    """From each known pixel to the next, scaled to one pixel as for a random walk."""
    lines = np.moveaxis(window, axis, -1)
    *line, place = np.nonzero(~np.isnan(lines))
    in_one_line = ~np.diff(line).any(axis=0)
    steps: Floats = np.diff(lines[*line, place])[in_one_line] / np.sqrt(np.diff(place)[in_one_line])
    return steps


def _taper(length: int) -> Floats:
    from_edge = 0.5 - np.abs((np.arange(length) + 0.5) / length - 0.5)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / _TAPERED, 1)) ** 2, np.float32)
