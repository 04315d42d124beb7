"""Cleans a point spread function (PSF) that comes as an array, measured or computed.

Such an array may be in the order of an FFT, stand on a noisy background, or be off centre. An exact
kernel has none of these faults, and must come through with the same blur. The thresholds that tell
the two apart are set by judgement.

A PSF's *origin* is the pixel that stands for no shift. A *profile* is its maximum over all axes but
one, less the least such value. *Noise* is a standard deviation.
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

# The background is the median of the rim, the outermost ring of pixels. Each of two bounds is a
# multiple of the background plus a multiple of the rim's noise.
_MAX_RISE_IN_BACKGROUNDS = 0.2  # from the rim to the next ring
_MAX_RISE_IN_NOISE = 0.5
_MIN_PEAK_IN_BACKGROUNDS = 0.01  # above the background
_MIN_PEAK_IN_NOISE = 10
_HALO_THRESHOLD = 3  # for the mean of a neighbourhood, in standard deviations of that mean
_CORE_THRESHOLD = 6  # for a single pixel, in multiples of the noise

# The origin.
_FAINT_SHARE = 0.1  # of the peak: so much is taken off before the centre of mass is found
_MIN_SPOT_SYMMETRY = 0.8  # the cosine between a spot and its mirror image
# In pixels; a centre nearer than this to the array's middle does not move the origin. It is above
# 1/2, since a spot in an array of even size may lie between two pixels.
_MIN_SHIFT = 0.75


def from_fft_order(psf: Floats) -> Floats:
    """The PSF with its origin moved to the middle, along each axis that is in the order of an FFT.

    In that order the origin is the first pixel, and the light before it wraps around to the end.
    """
    peaks_in_corner = (psf.flat[0] > psf.ravel()[1:]).all()
    for axis, size in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(size, -1).max(axis=1)
        profile = profile - profile.min()
        # In FFT order, the array's middle holds the far tails, and is dark. A tightly cropped spot
        # has no dark tails, and is known by its symmetry about the first pixel instead.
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
    """The PSF less the median of its outermost pixels (the rim), and 0 where only noise is left.

    It is returned as it is unless the rim is background: about as bright as the next ring, and well
    below the peak. A tightly cropped PSF fails the first test, and a uniform box the second.
    """
    rings = _ring_numbers(psf.shape)
    rim = psf[rings == 0]
    if not rim.size:
        return psf
    background = np.median(rim)
    noise = robust_deviation(rim)
    above: Floats = psf - background

    rise = np.median(above[rings == 1])
    is_flat = rise <= _MAX_RISE_IN_BACKGROUNDS * abs(background) + _MAX_RISE_IN_NOISE * noise
    has_peak = above.max() > _MIN_PEAK_IN_BACKGROUNDS * abs(background) + _MIN_PEAK_IN_NOISE * noise
    if not (is_flat and has_peak):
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
    """The PSF where it stands above the noise, and 0 elsewhere, by hysteresis.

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
    """The PSF, cropped to its nonzero pixels and padded so that its origin is at size // 2.

    The origin is the array's middle, as suits an irregular trail of camera shake. In two cases it
    moves to the centre of mass of the bright part, so that deblurring does not shift the picture:

    - The PSF is symmetric about that centre, as a spot or a straight streak is.
    - Along some axis, all its nonzero pixels lie to one side of the middle.

    Every position here is an array with one index for each axis.
    """
    nonzero = np.argwhere(psf)
    first_nonzero = nonzero.min(axis=0)
    last_nonzero = nonzero.max(axis=0)
    middle = np.array(psf.shape) // 2
    is_to_one_side = (middle < first_nonzero).any() or (middle > last_nonzero).any()

    bright = np.maximum(psf - _FAINT_SHARE * psf.max(), 0)
    centre = np.array(ndimage.center_of_mass(bright))
    origin = middle
    if is_to_one_side or _is_symmetric_about(bright, centre):
        is_near_middle = np.abs(centre - middle) < _MIN_SHIFT
        origin = np.where(is_near_middle, middle, np.rint(centre)).astype(int)

    first = np.minimum(first_nonzero, origin)
    last = np.maximum(last_nonzero, origin)
    cropped = psf[tuple(map(slice, first, last + 1))]
    # The origin is at size // 2 if as many pixels lie before it as after it, or one more.
    before = origin - first
    after = last - origin
    pad_before = np.maximum(after - before, 0)
    pad_after = np.maximum(before - after - 1, 0)
    return np.pad(cropped, list(zip(pad_before, pad_after, strict=True)))


def _is_symmetric_about(psf: Floats, centre: Floats) -> bool:
    """Whether the PSF and its mirror image psf(2 centre - x) have a high cosine similarity."""
    mirrored = ndimage.affine_transform(
        psf, -np.ones(psf.ndim), 2 * centre, order=1, mode="grid-constant"
    )
    least_overlap = _MIN_SPOT_SYMMETRY * np.linalg.norm(psf) * np.linalg.norm(mirrored)
    return bool(np.vdot(psf, mirrored) > least_overlap)
