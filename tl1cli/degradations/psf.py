"""Point spread functions (PSFs), from a name such as "gaussian:1.5" or from an array.

A prepared PSF is float32, has as many axes as the image, sums to 1, and has its origin at index
size // 2 along each axis. The axes are (y, x), or (z, y, x) for a stack of 2-D *pages*.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from tl1cli.core.arrays import Floats
from tl1cli.degradations.psf_cleaning import centred, from_fft_order, without_background
from tl1cli.errors import ImageError, UsageError

SHAPES = "gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES"
_GAUSSIAN_REACH = 4  # in standard deviations, as in scipy.ndimage.gaussian_filter
# These are set by judgement.
_MAX_NAMED_WIDTH = 1000  # pixels: a slip of the keyboard must not fill the memory
_DISK_SUBSAMPLES = 9  # along each side of a pixel
_MIN_LIGHT_IN_STACK = 0.9  # the share of a 3-D PSF's light that must fit within a stack's depth
_TAIL_SHARE = 0.05  # of the light at each end of an axis, which the extent leaves out


def is_named(psf: str) -> bool:
    """Whether the text starts with the name of one of the `SHAPES`."""
    return psf.partition(":")[0].lower() in ("gaussian", "disk", "motion")


def prepare(psf: ArrayLike | str, axes: int) -> Floats:
    """The prepared PSF for images with 2 or 3 axes. A 2-D one blurs each page of a volume alone."""
    kernel = _from_name(psf, axes) if isinstance(psf, str) else _from_array(np.asarray(psf), axes)
    kernel = kernel.reshape((1,) * (axes - kernel.ndim) + kernel.shape)
    return _normalised(kernel)


def resampled(psf: Floats, steps: Sequence[float]) -> Floats:
    """A prepared PSF on another grid, by cubic spline interpolation about its origin.

    `steps` are the new grid's spacing along each axis, in the PSF's own pixels. This is for
    a PSF that was measured with another voxel size than the image's.
    """
    positions = []
    for size, step in zip(psf.shape, steps, strict=True):
        origin = size // 2
        reach = int(origin / step)  # in new pixels
        positions.append(origin + step * np.arange(-reach, reach + 1))
    grid = np.meshgrid(*positions, indexing="ij")
    interpolated = ndimage.map_coordinates(psf, grid, mode="grid-constant")
    return _normalised(np.maximum(interpolated, 0))  # a spline undershoots beside a peak


def check_fits(psf: Floats, shape: tuple[int, ...]) -> None:
    """Raises ImageError if the PSF is larger than an image of this shape.

    A measured PSF, the image of a bead, often has more pages than the specimen. So in depth it is
    enough that some run of as many pages as the image has holds most of the PSF's light.
    """
    fits = all(size <= length for size, length in zip(psf.shape[-2:], shape[-2:], strict=True))
    if fits and len(shape) == 3:
        light_by_page = psf.sum(axis=(1, 2))
        light_in_stack = np.convolve(light_by_page, np.ones(shape[0]))  # for each shift in depth
        fits = light_in_stack.max() >= _MIN_LIGHT_IN_STACK
    if not fits:
        psf_size, image_size = (" x ".join(map(str, each[::-1])) for each in (psf.shape, shape))
        raise ImageError(
            f"the PSF ({psf_size}) is larger than the image ({image_size}); give a smaller one"
        )


def extent_of(psf: Floats) -> tuple[int, ...]:
    """Along each axis, the length in pixels that holds the middle 90% of the sum of |PSF|.

    Deblurring takes it as the blur's size, for the halo of a tile and the glow of a lamp.
    """
    extent = []
    for axis in range(psf.ndim):
        profile = np.abs(psf).swapaxes(0, axis).sum(tuple(range(1, psf.ndim)))
        share_so_far = np.cumsum(profile) / profile.sum()
        is_between_tails = (share_so_far > _TAIL_SHARE) & (share_so_far < 1 - _TAIL_SHARE)
        extent.append(1 + int(is_between_tails.sum()))  # with the pixel that reaches the far tail
    return tuple(extent)


def _normalised(kernel: Floats) -> Floats:
    return np.asarray(kernel / kernel.sum(), np.float32)


def _from_array(array: NDArray[Any], axes: int) -> Floats:
    """The checked and cleaned kernel, in float64 and not yet normalised."""
    if array.dtype.kind not in "biuf" or not array.size or not array.ndim:
        raise UsageError(f"the PSF must be an array of numbers, or {SHAPES}")
    if array.ndim > axes:
        array = array.squeeze()
    if array.ndim > axes:
        advice = "; a 3-D PSF needs a stack and --volume" if array.ndim == 3 else ""
        raise UsageError(f"the PSF has {array.ndim} axes, but the image has {axes}{advice}")
    kernel: Floats = array.astype(np.float64)
    if not np.isfinite(kernel).all():
        raise UsageError("the PSF has NaN or infinite values")
    if not kernel.any():
        raise UsageError("the PSF is all zero")
    kernel = without_background(from_fft_order(kernel))
    if kernel.sum() <= 0:
        raise UsageError("the PSF has no light: its values must be mostly above 0")
    return centred(kernel)


def _from_name(name: str, axes: int) -> Floats:
    """The kernel for one of the `SHAPES`, not yet normalised. Only a Gaussian can be 3-D."""
    kind, _, text = name.lower().partition(":")
    match kind, _finite_numbers(text):
        case "gaussian", [*sigmas] if len(sigmas) in (1, axes):
            if all(_is_allowed_width(2 * _GAUSSIAN_REACH * sigma) for sigma in sigmas):
                return _gaussian(sigmas if len(sigmas) == axes else sigmas * axes)
        case "disk", [radius] if _is_allowed_width(2 * radius):
            return _disk(radius)
        case "motion", [length, degrees] if _is_allowed_width(length):
            return _streak(length, math.radians(degrees))
    raise UsageError(
        f"a named PSF is {SHAPES}, with sizes in pixels above 0 and at most {_MAX_NAMED_WIDTH} "
        f"across, not {name!r}; try gaussian:1.5"
    )


def _finite_numbers(text: str) -> list[float]:
    """The numbers between the commas, or none at all if any of them is not a finite number."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _is_allowed_width(pixels: float) -> bool:
    return 0 < pixels <= _MAX_NAMED_WIDTH


def _gaussian(sigmas: list[float]) -> Floats:
    """A Gaussian with a peak of 1, and these standard deviations in pixels along its axes."""
    profiles = []
    for sigma in sigmas:
        reach = int(_GAUSSIAN_REACH * sigma + 0.5)
        offsets = np.arange(-reach, reach + 1)
        profiles.append(np.exp(-((offsets / sigma) ** 2) / 2))
    outer_product: Floats = reduce(np.multiply, np.ix_(*profiles))
    return outer_product


def _disk(radius: float) -> Floats:
    """An antialiased disk: each pixel counts the points of a fine grid in it that are covered."""
    reach = math.ceil(radius - 0.5)  # the last pixel touched, as pixel k begins at k - 1/2
    centres = np.arange(-reach, reach + 1)
    within_pixel = (np.arange(_DISK_SUBSAMPLES) + 0.5) / _DISK_SUBSAMPLES - 0.5
    covered = np.zeros((len(centres), len(centres)))
    for down, across in product(within_pixel, within_pixel):
        covered += np.hypot(centres[:, None] + down, centres + across) <= radius
    return covered


def _streak(length: float, angle: float) -> Floats:
    """A line through the centre, at an angle in radians anticlockwise from the horizontal.

    It is drawn as points about a pixel apart, each shared bilinearly among its nearest pixels.
    """
    half_length = max(length - 1, 0) / 2  # to the centres of the pixels at its ends
    along = np.linspace(-half_length, half_length, math.ceil(length))
    by_row = _linear_shares(-math.sin(angle) * along)  # rows count downwards
    by_column = _linear_shares(math.cos(angle) * along)
    streak: Floats = by_row @ by_column.T  # the sum over the points of their outer products
    return streak


def _linear_shares(positions: Floats) -> Floats:
    """(pixels, points): the weight max(1 - distance, 0) of each point on each pixel of an axis.

    The pixels lie at the integers around 0, as far out on both sides as any point needs.
    """
    reach = math.ceil(np.abs(positions).max() - 1e-9)  # cos(90 degrees) is not exactly 0 in floats
    pixels = np.arange(-reach, reach + 1)
    return np.asarray(np.maximum(1 - np.abs(pixels[:, None] - positions), 0))
