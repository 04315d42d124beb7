"""Converts between a box of a series as it is stored, and the array that the numerics work on.

A series is N pages, each an image or volume of the same scene, and a box is all of it or one tile.
A voxel is a place on a page, and a sample is the value of one voxel on one page. A sample is hidden
if it is not finite. It is known if it is neither hidden nor a gross outlier (see faults.py).

A stored box may be complex, and may have hidden samples, blank pages and masked voxels. The working
array is real, and finite if any voxel has noise. Its shape is (N, Z, Y, X), with Z = 1 for 2-D
pages, and each of its pages has noise that is independent of the others'.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank import faults

Box = NDArray[Any]
"""N pages as (N, Y, X) or (N, Z, Y, X), real or complex. Samples that are not finite are hidden."""

_ALONG_SERIES = (0,)
_WITHIN_PAGE = (1, 2, 3)

# Both are set by judgement.
_PHASE_BLUR_SIGMA = 3  # pixels: enough for the smooth phase not to follow the noise
_MIN_VALID_VOXELS = 4  # with fewer, noise cannot be told from signal


def as_box(channels: Floats, offset: float) -> Box:
    """(C, N, ...) channels as a box, the form that tl1-lowrank and its noise measurement take.

    C is 1 for real-valued data, or 2 for the real and imaginary parts of complex data. The channels
    hold the true values less `offset`. The phase of a complex number depends on where zero lies, so
    the offset is added back to both parts. A single channel has no phase, and is returned as it is.
    """
    if len(channels) == 1:
        return np.asarray(channels[0])
    real, imaginary = (channels + offset).astype(np.float32, copy=False)
    return np.asarray(real + 1j * imaginary)


def as_channels(box: Box, offset: float) -> Floats:
    """The inverse of `as_box`: one channel for real values, and two for complex ones."""
    if np.iscomplexobj(box):
        return np.asarray(np.stack([box.real, box.imag]) - offset)
    return box[None]


class NoisyPages:
    """The pages of a box that have noise of their own, as the working array.

    - Constant pages are left out, and so are copies: repeats or weighted sums of other pages.
    - Voxels that are constant along the series (masked, padded or saturated) are marked as invalid.
    - Hidden samples and gross outliers are filled in.
    - A complex page becomes two real ones, once its smooth phase is taken off. That phase changes
      from page to page in diffusion MRI, which would raise the rank (Cordero-Grande et al. 2019).

    `box_without` undoes all of this.
    """

    valid: Mask
    """(Z, Y, X): the voxels that have noise."""
    values: Floats
    """(pages, Z, Y, X), in single precision. It may share the box's memory."""
    page_indices: NDArray[np.intp]
    """For each page of `values`, the page of the box that it comes from."""

    def __init__(self, box: Box) -> None:
        self._box = box
        series, is_known = hide_gross_outliers(box if box.ndim == 4 else box[:, None])
        all_known = bool(is_known.all())

        # Set aside the constant voxels and pages.
        self.valid = _varies(series, _ALONG_SERIES)
        self._is_kept = _pages_that_vary(series, self.valid)  # (N,)
        if not self._is_kept.all():
            series = series[self._is_kept]
            is_known = is_known[self._is_kept]
            # Test again: a masked voxel may have varied only by its value on a blank page.
            self.valid &= _varies(series, _ALONG_SERIES) if len(series) else False
        page_indices = np.flatnonzero(self._is_kept)

        # The samples of the kept pages that denoising may change, or None for all of them.
        self._may_change: Mask | None = None
        if not (all_known and self.valid.all()):
            self._may_change = is_known & self.valid

        # Make the rest finite and real. Without a valid voxel, there is nothing to fill gaps from.
        if not all_known and self.valid.any():
            series = _with_gaps_filled(series, is_known)
        self._phase: Box | None = None
        if np.iscomplexobj(series):
            self._phase = _smooth_phase(series)
            series = _as_real_pages(series * self._phase.conj())
            page_indices = page_indices.repeat(2)
        self._with_copies = series.astype(np.float32, copy=False)

        # Set aside the copies.
        self._copies = faults.copies(self._with_copies, self.valid) if self.valid.any() else []
        copied_pages = [copy.page for copy in self._copies]
        self._originals = np.delete(np.arange(len(page_indices)), copied_pages)
        self.values = self._with_copies[self._originals] if self._copies else self._with_copies
        self.page_indices = page_indices[self._originals]

    @property
    def may_show_noise(self) -> bool:
        """Whether enough pages and voxels remain for noise to be told from signal."""
        return len(self.values) > 1 and self.valid.sum() >= _MIN_VALID_VOXELS

    @property
    def has_noise(self) -> Mask:
        """In the shape of the box: True at the valid voxels of the pages that are not constant.

        A map of the noise is set to 0 everywhere else.
        """
        mask = self._is_kept[:, None, None, None] & self.valid
        return np.asarray(mask).reshape(self._box.shape)

    def box_without(self, noise: Floats) -> Box:
        """A copy of the box from which this noise is subtracted. `noise` may be overwritten.

        `noise` has the shape of `values`. A copy's noise is the weighted sum of its sources' noise.
        Constant pages and voxels, hidden samples and gross outliers come back as they were.
        """
        if self._copies:
            noise = self._extended_to_copies(noise)
        denoised: Box = np.subtract(self._with_copies, noise, out=noise)
        if self._phase is not None:
            denoised = _as_complex_pages(denoised) * self._phase

        result = self._box.copy().reshape(-1, *self.valid.shape)  # (N, Z, Y, X)
        if self._may_change is not None:
            denoised = np.where(self._may_change, denoised, result[self._is_kept])
        result[self._is_kept] = denoised
        return result.reshape(self._box.shape)

    def _extended_to_copies(self, noise: Floats) -> Floats:
        """The noise of `values`, with each copy put back as the weighted sum of its sources."""
        extended = np.zeros_like(self._with_copies)
        extended[self._originals] = noise
        for copy in reversed(self._copies):  # a source may be a copy that is later in the list
            extended[copy.page] = np.tensordot(copy.weights, extended[copy.sources], 1)
        return extended


def nearest_known(is_known: Mask) -> tuple[NDArray[np.intp], ...]:
    """An index such that `image[index]` has, at each voxel, the value of the nearest known one.

    `is_known` has the image's shape, and must be True somewhere.
    """
    from scipy.ndimage import distance_transform_edt

    return tuple(distance_transform_edt(~is_known, return_distances=False, return_indices=True))


def hide_gross_outliers(series: Box) -> tuple[Box, Mask]:
    """The series with NaN at its gross outliers and infinities, and the mask of what is not NaN.

    A complex series is judged by its magnitudes. The given array is not changed.
    """
    is_finite = np.isfinite(series)
    if not is_finite.all():
        series = np.where(is_finite, series, np.nan)
    is_outlier = faults.gross_outliers(abs(series) if np.iscomplexobj(series) else series)
    if is_outlier is None:
        return series, is_finite
    return np.where(is_outlier, np.nan, series), is_finite & ~is_outlier


def _varies(series: Box, axes: tuple[int, ...]) -> Mask:
    """Whether the values along these axes are not all equal. NaN does not count."""
    if np.iscomplexobj(series):
        return _varies(series.real, axes) | _varies(series.imag, axes)
    return np.asarray(np.fmax.reduce(series, axes) > np.fmin.reduce(series, axes))


def _pages_that_vary(series: Box, valid: Mask) -> Mask:
    """For each page of a (N, Z, Y, X) series, whether its valid voxels are not all equal."""
    if valid.all():
        return _varies(series, _WITHIN_PAGE)
    nan_where_invalid = np.where(valid, np.float32(1), np.float32(np.nan))
    return _varies(series * nan_where_invalid, _WITHIN_PAGE)


def _with_gaps_filled(series: Box, is_known: Mask) -> Box:
    """A copy of a (N, Z, Y, X) series, with a plausible value for each sample that is not known.

    For a gap at voxel v it is mean[v] + page[n] - mean[n], where n is the nearest known voxel of
    the same page, and the means are along the series. A voxel that is known on no page becomes 0.
    """
    filled: Box = np.where(is_known, series, 0)
    known_counts = is_known.sum(axis=0)
    has_mean = known_counts > 0
    voxel_means = (filled.sum(axis=0) / np.maximum(known_counts, 1)).astype(filled.dtype)
    for page, is_known_here in zip(filled, is_known, strict=True):
        is_gap = ~is_known_here & has_mean
        if is_gap.any():
            nearest_departures = (page - voxel_means)[nearest_known(is_known_here)]
            np.copyto(page, voxel_means + nearest_departures, where=is_gap)
    return filled


def _smooth_phase(series: Box) -> Box:
    """exp(i phi), where phi is the phase of a complex series after a blur along Y and X.

    Both arrays are (N, Z, Y, X).
    """
    from scipy.ndimage import gaussian_filter

    blurred = gaussian_filter(series, _PHASE_BLUR_SIGMA, axes=(2, 3))
    return np.asarray(np.exp(1j * np.angle(blurred)), np.complex64)


def _as_real_pages(series: Box) -> Floats:
    """N complex pages as 2 N real ones: the real part of each, followed by its imaginary part."""
    pairs = np.stack([series.real, series.imag], axis=1)  # (N, 2, Z, Y, X)
    return pairs.reshape(-1, *series.shape[1:])


def _as_complex_pages(series: Floats) -> Box:
    """The inverse of `_as_real_pages`: each pair of real pages as one complex page."""
    return np.asarray(series[::2] + 1j * series[1::2])
