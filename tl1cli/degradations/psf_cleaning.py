"""Cleans a point spread function (PSF) that comes as an array, measured or computed.

Such an array may be in the order of an FFT, stand on a noisy background, or be off centre. An exact
kernel has none of these faults, and must come through with the same blur. The thresholds that tell
the two apart are set by judgement.
"""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.arrays import Floats
from tl1cli.core.robust import robust_deviation

# The order of an FFT.
_MIN_ENDS_TO_MIDDLE = 4  # the brightness at both ends of an axis, over that in its middle third
_MAX_ASYMMETRY = 0.1  # of the peak, in a profile that is symmetric about its first pixel

# The background. The rim is the outermost ring of pixels. A bound is the sum of its two parts.
_MAX_RISE_IN_LEVELS = 0.2  # from the rim to the next ring, in multiples of the rim's level
_MAX_RISE_IN_NOISE = 0.5  # and of its noise
_MIN_PEAK_IN_LEVELS = 0.01  # above the rim, likewise
_MIN_PEAK_IN_NOISE = 10
_HALO_THRESHOLD = 3  # for the mean of a neighbourhood, in standard deviations of that mean
_CORE_THRESHOLD = 6  # for a single pixel, in noise levels

# The origin.
_FAINT_SHARE = 0.1  # of the peak: so much is taken off before the centre of mass is found
_MIN_SPOT_SYMMETRY = 0.8  # the cosine between a spot and its mirror image
# In pixels. It is above 1/2, since a spot in an array of even size may lie between two pixels.
_MIN_SHIFT = 0.75


def from_fft_order(psf: Floats) -> Floats:
    """The PSF with its origin moved to the middle, along each axis that is in the order of an FFT.

    In that order the origin is the first pixel, and the light before it wraps around to the end.
    """
    peaks_in_corner = (psf.flat[0] > psf.ravel()[1:]).all()
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(size, -1).max(axis=1)
        profile = profile - profile.min()
        # A tightly cut spot has no dark middle, and is known by its symmetry instead.
        is_cut_spot = peaks_in_corner and _is_symmetric_about_start(profile)
        if is_cut_spot or _is_bright_only_at_ends(profile):
            psf = np.fft.fftshift(psf, axis)
    return psf


def _is_bright_only_at_ends(profile: Floats) -> bool:
    """Whether both ends are far brighter than the middle third, and one has over half the peak."""
    size = len(profile)
    if size <= 4:  # too short to have a middle
        return False
    ends = profile[[0, -1]]
    middle = profile[size // 3 : size - size // 3]
    return bool(ends.min() > _MIN_ENDS_TO_MIDDLE * middle.max() and ends.max() > profile.max() / 2)


def _is_symmetric_about_start(profile: Floats) -> bool:
    """Whether profile[k] is nearly profile[-k] for every k: symmetric about the first pixel."""
    if len(profile) <= 2:  # any such profile would be
        return False
    after_first = profile[1:]
    asymmetry = np.abs(after_first - after_first[::-1]).max()
    return bool(asymmetry < _MAX_ASYMMETRY * profile[0])


def without_background(psf: Floats) -> Floats:
    """The PSF less the level of its rim, and 0 wherever only noise is left.

    It is returned as it is unless the rim is background: level with the next ring, and well below
    the peak. The tail of a tightly cut PSF still rises inwards, and a box has no peak.
    """
    rings = _ring_numbers(psf.shape)
    rim = psf[rings == 0]
    if not rim.size:
        return psf
    level = np.median(rim)
    noise = robust_deviation(rim)
    above: Floats = psf - level

    rise = np.median(above[rings == 1])
    is_level = rise <= _MAX_RISE_IN_LEVELS * abs(level) + _MAX_RISE_IN_NOISE * noise
    has_peak = above.max() > _MIN_PEAK_IN_LEVELS * abs(level) + _MIN_PEAK_IN_NOISE * noise
    if not (is_level and has_peak):
        return psf
    return _without_noise(above, noise) if noise else above


def _ring_numbers(shape: tuple[int, ...]) -> NDArray[np.intp]:
    """For each pixel, its distance from the nearest border: 0 on the rim, and 1 on the next ring.

    An axis of 4 pixels or fewer has no room for both rings and a peak. Its borders do not count,
    and it caps the distance at 2.
    """
    distances = []
    for size in shape:
        indices = np.arange(size)
        distances.append(np.minimum(indices, indices[::-1]) if size > 4 else np.full(size, 2))
    return np.asarray(reduce(np.minimum, np.ix_(*distances)))


def _without_noise(psf: Floats, noise: float) -> Floats:
    """The PSF where it stands above noise of this level, and 0 elsewhere, by hysteresis.

    The mean of 3 pixels along each axis finds a faint halo that no single pixel shows. A connected
    part of that halo is kept if it holds a bright pixel.
    """
    neighbourhood = np.ones((3,) * psf.ndim)
    halo_threshold = _HALO_THRESHOLD * noise / math.sqrt(neighbourhood.size)
    is_halo = ndimage.uniform_filter(psf, 3) > halo_threshold
    is_core = is_halo & (psf > _CORE_THRESHOLD * noise)
    labels, _ = ndimage.label(is_halo, neighbourhood)
    return np.where(np.isin(labels, labels[is_core]), psf, 0)


def centred(psf: Floats) -> Floats:
    """The PSF, cropped to its light and padded with zeros so that its origin is at size // 2.

    A spot has its origin at its centre, so that deblurring does not move the picture. A trail of
    camera shake has no such point, and keeps the middle of its array, unless it lies wholly to one
    side of that. Every position here is an array with one index for each axis.
    """
    lit = np.argwhere(psf)
    first_lit = lit.min(axis=0)
    last_lit = lit.max(axis=0)
    middle = np.array(psf.shape) // 2
    is_to_one_side = (middle < first_lit).any() or (middle > last_lit).any()

    bright = np.maximum(psf - _FAINT_SHARE * psf.max(), 0)
    centre = np.array(ndimage.center_of_mass(bright))
    origin = middle
    if is_to_one_side or _is_symmetric_about(bright, centre):
        is_near_middle = np.abs(centre - middle) < _MIN_SHIFT
        origin = np.where(is_near_middle, middle, np.rint(centre)).astype(int)

    first = np.minimum(first_lit, origin)
    last = np.maximum(last_lit, origin)
    cropped = psf[tuple(map(slice, first, last + 1))]
    # The origin is at size // 2 if as many pixels lie before it as after it, or one more.
    before = origin - first
    after = last - origin
    pad_before = np.maximum(after - before, 0)
    pad_after = np.maximum(before - after - 1, 0)
    return np.pad(cropped, list(zip(pad_before, pad_after, strict=True)))


def _is_symmetric_about(psf: Floats, centre: Floats) -> bool:
    """Whether the PSF is much like its mirror image psf(2 centre - x), as a spot is."""
    mirrored = ndimage.affine_transform(
        psf, -np.ones(psf.ndim), 2 * centre, order=1, mode="grid-constant"
    )
    least_overlap = _MIN_SPOT_SYMMETRY * np.linalg.norm(psf) * np.linalg.norm(mirrored)
    return bool(np.vdot(psf, mirrored) > least_overlap)
