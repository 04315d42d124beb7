"""An image as the solvers see it: float planes, one region at a time."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tl1cli.core.penalties import Floats
from tl1cli.pixels.scale import Scale

Region = tuple[slice, ...]

# Rows: luma and two chroma axes. Orthonormal, so white noise keeps its level.
LUMA_CHROMA = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
# Beyond this a float is a "no data" marker such as -3.4e38, and would overflow the solver.
LARGEST_VALUE = 1e30


class Planes:
    """Channels that are denoised together: one alone, or RGB as luma and chroma.

    Values are on the [0, 1] scale, less a typical level, so that float32 keeps the detail of
    data on a large offset. Hidden and non-finite pixels read as NaN and are never changed.
    """

    def __init__(
        self,
        pixels: NDArray[Any],
        scale: Scale,
        visible: NDArray[np.bool_] | None,
        *,
        dtype: DTypeLike = np.float32,
        centred: bool = True,
    ) -> None:
        self._pixels, self._scale, self._visible = pixels, scale, visible
        self.shape, self.count = pixels.shape[:-1], pixels.shape[-1]
        self.dtype = np.dtype(dtype)
        self._exact = np.result_type(pixels.dtype, dtype)  # holds every stored value
        self._level = self._typical_level() if centred else scale.black

    @property
    def offset(self) -> float:
        """What to add to a value for its distance from a stored zero."""
        return self._level / self._scale.span

    @property
    def quantum(self) -> float:
        """One stored level; 0 for floats."""
        return 0 if self._pixels.dtype.kind == "f" else 1 / self._scale.span

    def read_channels(self, region: Region) -> Floats:
        """(C, ...), with the channels as they are stored."""
        values = self._stored(region)
        values -= self._level
        if self._scale.span != 1:
            values *= 1 / self._scale.span
        return values.astype(self.dtype, copy=False)

    def write(
        self, target: NDArray[Any], region: Region, channels: Floats, *, dither: bool = False
    ) -> None:
        """The inverse of `read_channels`, into an array like the image. May overwrite them.

        With `dither`, integers are rounded so that an area keeps a mean between two levels.
        """
        values = self._unscaled(channels)
        if dither and self.quantum:
            values += _thresholds(region[-2:])
        for channel, plane in enumerate(values):
            target[region][..., channel] = self._scale.quantise(plane)
        if (hidden := self._hidden(region)) is not None:
            target[region][hidden] = self._pixels[region][hidden]

    def write_at(
        self, target: NDArray[Any], region: Region, channels: Floats, where: NDArray[np.bool_]
    ) -> None:
        """Like `write`, for the samples that `where` marks alone."""
        stored = self._scale.quantise(self._unscaled(channels[where]))
        np.moveaxis(target[region], -1, 0)[where] = stored

    def _unscaled(self, channels: Floats) -> Floats:
        values = channels.astype(self._exact, copy=False)
        if self._scale.span != 1:
            values *= self._scale.span
        values += self._level
        return values

    def copy_to(self, target: NDArray[Any]) -> None:
        target[...] = self._pixels

    def _stored(self, region: Region) -> Floats:
        values: Floats = np.moveaxis(self._pixels[region], -1, 0).astype(self._exact, order="C")
        if (hidden := self._hidden(region)) is not None:
            values[:, hidden] = np.nan
        return values

    def _hidden(self, region: Region) -> NDArray[np.bool_] | None:
        pixels = self._pixels[region]
        hidden = None if self._visible is None else ~self._visible[region]
        if pixels.dtype.kind == "f":
            limit = np.float64(LARGEST_VALUE)
            if not (-limit < pixels.min() and pixels.max() < limit):
                missing = ~(np.abs(pixels) < limit).all(axis=-1)
                hidden = missing if hidden is None else hidden | missing
        return hidden

    def _typical_level(self) -> float:
        sparse = self._stored(tuple(np.s_[:: length // 32 + 1] for length in self.shape))
        known = np.sort(sparse[~np.isnan(sparse)])
        return float(known[known.size // 2]) if known.size else 0.0


def _thresholds(region: Region) -> Floats:
    """Offsets within half a level, evenly spread in any area: Roberts's R2 sequence."""
    rows, columns = (np.arange(span.start, span.stop) for span in region)
    offsets: Floats = np.add.outer(rows * 0.5698402910, columns * 0.7548776662) % 1 - 0.5
    return 0.9999 * offsets  # an exact level stays


def to_luma_chroma(channels: Floats) -> Floats:
    """Turns (3, ...) RGB into luma and chroma; leaves a single channel as it is."""
    return _mix(LUMA_CHROMA, channels)


def to_channels(planes: Floats) -> Floats:
    """The inverse of `to_luma_chroma`."""
    return _mix(LUMA_CHROMA.T, planes)


def _mix(matrix: Floats, planes: Floats) -> Floats:
    if len(planes) == 1:
        return planes
    mixed: Floats = np.einsum("ij,j...->i...", matrix.astype(planes.dtype), planes)
    return mixed


def fill_gaps(planes: Floats) -> Floats:
    """Replaces the NaN pixels of (C, ...) planes with the mean around the nearest known pixel.

    The solver then sees a smooth continuation, which owes nothing to what was hidden.
    """
    gaps = np.isnan(planes[0])
    if not gaps.any():
        return planes
    filled = np.where(gaps, 0, planes)
    if gaps.all():
        return filled
    from scipy import ndimage  # slow to import, and most images have no gaps

    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    sources = tuple(nearest[:, gaps])
    known_share = ndimage.uniform_filter((~gaps).astype(planes.dtype), 3)[sources]
    for plane in filled:
        plane[gaps] = ndimage.uniform_filter(plane, 3)[sources] / known_share
    return filled
