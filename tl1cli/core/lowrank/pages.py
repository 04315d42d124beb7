"""Between a box as it is stored, and the real, finite (N, Z, Y, X) array that is worked on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.lowrank import faults
from tl1cli.core.lowrank.windows import Mask
from tl1cli.core.penalties import Floats

Box = NDArray[Any]
"""(N, Y, X) or (N, Z, Y, X), real or complex. Samples that are not finite are hidden."""

_PHASE_BLUR = 3  # pixels: wide enough for the phase not to follow the noise
_FEWEST_VOXELS = 4


def as_box(channels: Floats, offset: float) -> Box:
    """One channel as it is, or two as complex numbers, which `offset` counts from zero."""
    if len(channels) == 1:
        return np.asarray(channels[0])
    real, imaginary = (channels + offset).astype(np.float32, copy=False)
    return np.asarray(real + 1j * imaginary)


def as_channels(box: Box, offset: float) -> Floats:
    """The inverse of `as_box`."""
    return np.stack([box.real, box.imag]) - offset if np.iscomplexobj(box) else box[None]


class Pages:
    """The samples of a box that have noise of their own.

    Constant pages and voxels (masked, padded, saturated) are left out, and so are copied pages.
    Hidden samples and strays are filled in, and come back as they were.

    A complex page becomes two real ones, once its smooth phase is taken off: that phase changes
    from page to page in diffusion MRI, which would raise the rank (Cordero-Grande et al. 2019).
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        series, shown = without_strays(box if box.ndim == 4 else box[:, None])
        is_whole = bool(shown.all())
        self.live: Mask = _varies(series, (0,))
        """(Z, Y, X): the voxels that have noise."""
        self._kept = _varies(series if self.live.all() else series * _or_nan(self.live), (1, 2, 3))
        self._changed = None if is_whole and self.live.all() else (shown & self.live)[self._kept]
        if not self._kept.all():
            series = series[self._kept]
            shown = shown[self._kept]
            self.live &= _varies(series, (0,)) if len(series) else False
        if not is_whole and self.live.any():
            series = _filled(series, shown)

        numbers = np.flatnonzero(self._kept)
        self._phase = None
        if np.iscomplexobj(series):
            self._phase = _smooth_phase(series)
            numbers = numbers.repeat(2)
        self._all_values = self._real(series)
        self._copies = faults.copies(self._all_values, self.live) if self.live.any() else []
        self._own = np.delete(np.arange(len(numbers)), [copy.page for copy in self._copies])
        self.values = self._all_values[self._own] if self._copies else self._all_values
        """(N, Z, Y, X). May be the box's own memory."""
        self.numbers = numbers[self._own]
        """The page of the box that each of `values` comes from."""

    @property
    def may_show_noise(self) -> bool:
        return len(self.values) > 1 and self.live.sum() >= _FEWEST_VOXELS

    @property
    def noisy(self) -> Mask:
        """True at the samples of the box that have noise."""
        return np.asarray(self._kept[:, None, None, None] & self.live).reshape(self._box.shape)

    def _real(self, series: Box) -> Floats:
        if self._phase is not None:
            turned = series * self._phase.conj()
            series = np.stack([turned.real, turned.imag], axis=1).reshape(-1, *self.live.shape)
        return series.astype(np.float32, copy=False)

    def without(self, noise: Floats) -> Box:
        """The box less this noise of `values`, which may be overwritten."""
        if self._copies:
            own = noise
            noise = np.zeros_like(self._all_values)
            noise[self._own] = own
            for page, sources, weights in reversed(self._copies):
                noise[page] = np.tensordot(weights, noise[sources], 1)
        values = np.subtract(self._all_values, noise, out=noise)
        series: Box = values
        if self._phase is not None:
            series = (values[::2] + 1j * values[1::2]) * self._phase
        result = self._box.copy().reshape(-1, *self.live.shape)
        if self._changed is not None:
            series = np.where(self._changed, series, result[self._kept])
        result[self._kept] = series
        return result.reshape(self._box.shape)


def nearest(known: Mask) -> tuple[NDArray[np.intp], ...]:
    """An index that gives each voxel the value of the nearest known one."""
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(~known, return_distances=False, return_indices=True))


def without_strays(series: Box) -> tuple[Box, Mask]:
    """The series with NaN at strays and at all that is not finite, and where it has none."""
    shown = np.isfinite(series)
    if not shown.all():
        series = np.where(shown, series, np.nan)
    strays = faults.strays(abs(series) if np.iscomplexobj(series) else series)
    if strays is None:
        return series, shown
    return np.where(strays, np.nan, series), shown & ~strays


def _or_nan(mask: Mask) -> Floats:
    return np.where(mask, np.float32(1), np.float32(np.nan))


def _varies(series: Box, axes: tuple[int, ...]) -> Mask:
    if np.iscomplexobj(series):
        return _varies(series.real, axes) | _varies(series.imag, axes)
    return np.asarray(np.fmax.reduce(series, axes) > np.fmin.reduce(series, axes))


def _filled(series: Box, shown: Mask) -> Box:
    """A hidden sample departs from its voxel's mean as the nearest shown one of its page does."""
    filled: Box = np.where(shown, series, 0)
    counts = shown.sum(axis=0)
    mean = (filled.sum(axis=0) / np.maximum(counts, 1)).astype(filled.dtype)
    for page, known in zip(filled, shown, strict=True):
        if (~known & (counts > 0)).any():
            np.copyto(page, mean + (page - mean)[nearest(known)], where=~known & (counts > 0))
    return filled


def _smooth_phase(series: Box) -> Box:
    from scipy.ndimage import gaussian_filter

    blurred = gaussian_filter(series, _PHASE_BLUR, axes=(2, 3))
    return np.asarray(np.exp(1j * np.angle(blurred)), np.complex64)
