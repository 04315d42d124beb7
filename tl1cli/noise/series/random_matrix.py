"""Telling noise from signal in a window, by the Marchenko-Pastur law.

After Veraart, Fieremans and Novikov (2016), "Diffusion MRI noise mapping using random matrix
theory". A window has a row for each voxel, and a column for each page of a short run of pages.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.lowrank.pages import Pages, as_box, nearest
from tl1cli.core.lowrank.windows import Mask, Windows, pages_last
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform, variance_share
from tl1cli.pixels.sample import Seen

_RUN = 32  # pages: enough to hold a window's signal several times over
_RUNS_PER_MAP = 2
_LEAST_NOISE_SHARE = 0.25  # of a window's components
_MAP_BLUR = 0.7  # in steps between windows
_FAINTEST = 1e-12  # on a map, where a box shows no noise
_RICIAN_PAGES = 8
_RICIAN_ROUNDS = 6
_RICIAN_BLUR = 7  # voxels


@frozen
class RandomMatrixMap:
    """The map of a series' level. Each box measures its own places."""

    unit: float
    """The level that the map calls 1."""
    area: float
    """As for `split_spectrum`."""
    vst: AnscombeTransform | RicianTransform | None

    def __call__(self, seen: Seen, page_levels: Floats) -> Floats:
        channels = seen.channels
        offset = seen.offset
        stable = self.vst.forward(channels, offset) if self.vst else channels
        pages = Pages(as_box(stable, offset))
        levels = np.zeros(pages.live.shape, np.float32)
        if pages.may_show_noise:
            even = pages.values / page_levels[pages.numbers, None, None, None]
            levels = _level_map(even, pages.live, self.area)
        if isinstance(self.vst, RicianTransform) and levels.all():
            levels = _rician_sigma(levels, pages, offset)
        return np.asarray(np.maximum(levels / self.unit, _FAINTEST)).reshape(channels.shape[2:])


def runs(pages: int, voxels: int) -> list[slice]:
    """Runs of equal length that cover the pages, for windows of this many voxels."""
    count = math.ceil(pages / max(min(_RUN, voxels // 2), 2))
    length = math.ceil(pages / count)
    starts = np.linspace(0, pages - length, count).round().astype(int)
    return [slice(start, start + length) for start in starts]


def centred(matrices: Floats, live: Mask) -> Floats:
    """The windows less each page's mean, in double precision; 0 in rows that are not live."""
    weights = live.astype(np.float64)
    means = weights.mT @ matrices / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    return np.asarray(matrices - means if live.all() else (matrices - means) * weights)


def split_spectrum(
    powers: Floats, voxels: NDArray[np.intp], area: float
) -> tuple[NDArray[np.intp], Floats]:
    """How many of each centred window's rising eigenvalues are noise, and that noise's variance.

    They are as many as possible, while the largest stays within the law's edge. `area` is the
    number of voxels that count as one, in correlated noise.
    """
    pages = powers.shape[1]
    counts = np.arange(1, pages + 1)
    freedom = np.maximum(voxels[:, None] - 1 - (pages - counts), 1)
    means = np.maximum(powers, 0).cumsum(axis=1) / counts
    fits = powers <= means * np.square(1 + np.sqrt(counts * area / freedom))
    fits[:, math.ceil(_LEAST_NOISE_SHARE * pages) - 1] = True
    last = pages - 1 - fits[:, ::-1].argmax(axis=1)
    return last + 1, (means / freedom)[np.arange(len(powers)), last]


def _level_map(series: Floats, live: Mask, area: float) -> Floats:
    """(Z, Y, X): the noise's deviation, smoothed between overlapping windows. 0 if it is unseen."""
    from scipy import ndimage

    windows = Windows.wide(live.shape, overlap=True)
    inside = windows.cut(live[..., None], windows.places)
    voxels = inside.sum(axis=(1, 2))
    every = runs(len(series), voxels.max())
    count = min(_RUNS_PER_MAP, len(every))
    variances = np.zeros(len(voxels))
    for part in np.array_split(np.arange(len(every)), count):
        run = pages_last(series[every[part[len(part) // 2]]])
        batch = slice(0, 0)
        for places in windows.batches(run.shape[-1]):
            batch = slice(batch.stop, batch.stop + len(places))
            matrices = centred(windows.cut(run, places), inside[batch])
            powers = np.linalg.eigvalsh(matrices.mT @ matrices)
            variances[batch] += split_spectrum(powers, voxels[batch], area)[1] / count

    grid = [len(starts) for starts in windows.starts]
    known = ((2 * voxels > voxels.max()) & (variances > 0)).reshape(grid)
    if not known.any():
        return np.zeros(live.shape, np.float32)
    levels = np.sqrt(variances).reshape(grid)[nearest(known)]
    levels = ndimage.gaussian_filter(levels, _MAP_BLUR, mode="nearest")
    for axis, (starts, side) in enumerate(zip(windows.starts, windows.sides, strict=True)):
        centres = np.add(starts, (side - 1) / 2)
        shares = np.stack(
            [np.interp(range(live.shape[axis]), centres, one) for one in np.eye(len(starts))]
        )
        levels = np.moveaxis(np.tensordot(levels, shares, (axis, 0)), -1, axis)
    return np.asarray(levels, np.float32)


def _rician_sigma(levels: Floats, pages: Pages, offset: float) -> Floats:
    """Sigma, from the smaller deviation of dark magnitudes: Koay and Basser's fixed point."""
    from scipy.ndimage import uniform_filter

    some = pages.values[:: max(len(pages.values) // _RICIAN_PAGES, 1)]
    brightness = uniform_filter(some + offset, 3, axes=(2, 3))
    cover = np.maximum(uniform_filter(pages.live.astype("f"), _RICIAN_BLUR), 1e-6)
    sigma = levels
    for _ in range(_RICIAN_ROUNDS):
        share = variance_share(brightness / sigma).mean(axis=0)
        share = uniform_filter(share * pages.live, _RICIAN_BLUR) / cover
        sigma = levels / np.sqrt(np.maximum(share, variance_share(np.zeros(1))))
    return np.asarray(sigma, np.float32)
