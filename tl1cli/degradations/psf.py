"""From what the user has, to a PSF that sums to 1 and has its origin at index size // 2."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from tl1cli.core.penalties import Floats
from tl1cli.core.robust import robust_deviation
from tl1cli.errors import ImageError, UsageError

SHAPES = "gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES"
_LARGEST = 1000  # pixels across a named shape
_SUBSAMPLES = 8
_NOISE_MULTIPLE = 3
_WRAPS = 4  # the light at both ends of an axis, over that in its middle
_MIRRORED = 0.1  # of the peak
_SYMMETRIC = 0.8
_LIGHT_IN_DEPTH = 0.9
_TAIL_SHARE = 0.05  # of a PSF's light, at each end


def is_named(psf: str) -> bool:
    return psf.partition(":")[0].lower() in ("gaussian", "disk", "motion")


def prepare(psf: ArrayLike | str, axes: int) -> Floats:
    """For images with this many axes. A flat PSF blurs each page of a volume by itself."""
    spread = _draw(psf, axes) if isinstance(psf, str) else _clean(np.asarray(psf), axes)
    spread = spread.reshape((1,) * (axes - spread.ndim) + spread.shape)
    return np.asarray(spread / spread.sum(), np.float32)


def check_fits(psf: Floats, shape: tuple[int, ...]) -> None:
    """A bead is often recorded over more pages than the specimen, so in depth its light counts."""
    fits = all(size <= length for size, length in zip(psf.shape[-2:], shape[-2:], strict=True))
    if len(shape) == 3:
        fits &= np.convolve(psf.sum(axis=(1, 2)), np.ones(shape[0])).max() >= _LIGHT_IN_DEPTH
    if not fits:
        sizes = [" x ".join(map(str, each[::-1])) for each in (psf.shape, shape)]
        raise ImageError(
            f"the PSF ({sizes[0]}) is larger than the image ({sizes[1]}); give a smaller one"
        )


def extent_of(psf: Floats) -> tuple[int, ...]:
    """Along each axis, the length in pixels over which the PSF spreads all but its faint tails."""
    extent = []
    for axis in range(psf.ndim):
        profile = np.abs(psf).swapaxes(0, axis).sum(tuple(range(1, psf.ndim)))
        share_so_far = np.cumsum(profile) / profile.sum()
        is_between_tails = (share_so_far > _TAIL_SHARE) & (share_so_far < 1 - _TAIL_SHARE)
        extent.append(1 + int(is_between_tails.sum()))
    return tuple(extent)


def _draw(name: str, axes: int) -> Floats:
    kind, _, text = name.lower().partition(":")
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if all(map(math.isfinite, numbers)):
        match kind, numbers:
            case "gaussian", [sigma] if 0 < 8 * sigma <= _LARGEST:
                return _gaussian([sigma] * axes)
            case "gaussian", [*sigmas] if len(sigmas) == axes and all(
                0 < 8 * s <= _LARGEST for s in sigmas
            ):
                return _gaussian(sigmas)
            case "disk", [radius] if 0 < 2 * radius <= _LARGEST:
                return _disk(radius)
            case "motion", [length, degrees] if 0 < length <= _LARGEST:
                return _streak(length, math.radians(degrees))
    raise UsageError(
        f"a named PSF is {SHAPES}, with sizes in pixels above 0 and at most {_LARGEST} across, "
        f"not {name!r}; try gaussian:1.5"
    )


def _gaussian(sigmas: list[float]) -> Floats:
    reaches = [int(4 * sigma + 0.5) for sigma in sigmas]
    lines = [
        np.exp(-((np.arange(-n, n + 1) / s) ** 2) / 2) for n, s in zip(reaches, sigmas, strict=True)
    ]
    spread: Floats = reduce(np.multiply, np.ix_(*lines))
    return spread


def _disk(radius: float) -> Floats:
    """Each pixel gets the share of it that the disk covers."""
    reach = math.ceil(radius - 0.5)
    centres = np.arange(-reach, reach + 1)
    within = (np.arange(_SUBSAMPLES + 1) + 0.5) / (_SUBSAMPLES + 1) - 0.5
    covered = (
        np.hypot(*np.ix_(centres + y, centres + x)) <= radius for y in within for x in within
    )
    return sum(covered, np.zeros(1))


def _streak(length: float, angle: float) -> Floats:
    """A line through the centre, anticlockwise from horizontal, shared between nearest pixels."""
    span = max(length - 1, 0) / 2
    along = np.linspace(-span, span, math.ceil(length))
    shares = []
    for places in (-math.sin(angle) * along, math.cos(angle) * along):
        reach = math.ceil(np.abs(places).max() - 1e-9)
        shares.append(np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None] - places), 0))
    streak: Floats = shares[0] @ shares[1].T
    return streak


def _clean(psf: NDArray[Any], axes: int) -> Floats:
    if psf.dtype.kind not in "biuf" or not psf.size or not psf.ndim:
        raise UsageError(f"the PSF must be an array of numbers, or {SHAPES}")
    if psf.ndim > axes:
        psf = psf.squeeze()
    if psf.ndim > axes:
        advice = "; a 3-D PSF needs a stack and --volume" if psf.ndim == 3 else ""
        raise UsageError(f"the PSF has {psf.ndim} axes, but the image has {axes}{advice}")
    spread: Floats = psf.astype(np.float64)
    if not np.isfinite(spread).all():
        raise UsageError("the PSF has NaN or infinite values")
    if not spread.any():
        raise UsageError("the PSF is all zero")
    spread = _without_background(_out_of_corners(spread))
    if spread.sum() <= 0:
        raise UsageError("the PSF has no light: its values must be mostly above 0")
    return _centred(spread)


def resampled(psf: Floats, steps: Sequence[float]) -> Floats:
    """At other steps, each a multiple of its own along that axis."""
    reaches = [int(size // 2 / step) for size, step in zip(psf.shape, steps, strict=True)]
    places = [
        size // 2 + step * np.arange(-reach, reach + 1)
        for size, step, reach in zip(psf.shape, steps, reaches, strict=True)
    ]
    grid = np.meshgrid(*places, indexing="ij")
    spread = np.maximum(ndimage.map_coordinates(psf, grid, mode="grid-constant"), 0)
    return np.asarray(spread / spread.sum(), np.float32)


def _out_of_corners(psf: Floats) -> Floats:
    """Undoes the order of an FFT, in which the origin comes first and the light wraps around."""
    peaks_in_corner = (psf.flat[0] > psf.ravel()[1:]).all()
    for axis, size in enumerate(psf.shape):
        light = np.moveaxis(psf, axis, 0).reshape(size, -1).max(axis=1)
        light = light - light.min()
        ends, middle = light[[0, -1]], light[size // 3 : size - size // 3]
        is_parted = ends.min() > _WRAPS * middle.max() and ends.max() > light.max() / 2
        # A tightly cut spot has no dark middle, but is symmetric about its first pixel.
        is_mirrored = np.abs(light[1:] - light[:0:-1]).max(initial=0) < _MIRRORED * light[0]
        if (size > 4 and is_parted) or (size > 2 and peaks_in_corner and is_mirrored):
            psf = np.fft.fftshift(psf, axis)
    return psf


def _without_background(psf: Floats) -> Floats:
    """Takes off the level of the rim, and the noise on it, if the rim is plainly background.

    It is when the ring inside it has the same level. The tail of a tightly cut PSF still rises.
    """
    from_edge = [
        np.minimum(np.arange(n), np.arange(n)[::-1]) if n > 4 else [2] * n for n in psf.shape
    ]
    rings = reduce(np.minimum, np.ix_(*from_edge))
    if rings.min():
        return psf
    level = np.median(psf[rings == 0])
    noise = robust_deviation(psf[rings == 0])
    above: Floats = psf - level
    rises = np.median(above[rings == 1]) > 0.2 * abs(level) + noise / 2
    if rises or above.max() <= 10 * noise + 0.01 * abs(level):
        return psf
    if not noise:
        return above
    # Averaging neighbours finds a faint halo that no single pixel shows.
    lit = ndimage.uniform_filter(above, 3) > _NOISE_MULTIPLE * noise / math.sqrt(3**psf.ndim)
    parts, _ = ndimage.label(lit, np.ones((3,) * psf.ndim))
    return np.where(np.isin(parts, parts[lit & (above > 2 * _NOISE_MULTIPLE * noise)]), above, 0)


def _centred(psf: Floats) -> Floats:
    """Pads and crops, so that the picture does not move.

    A spot has its origin at its centre of symmetry. A trail of camera shake has no such point, and
    keeps the middle of its array, unless it lies wholly to one side of that.
    """
    middle = np.array(psf.shape) // 2
    bright = np.maximum(psf - 0.1 * psf.max(), 0)
    centre = np.array(ndimage.center_of_mass(bright))
    mirrored = ndimage.affine_transform(
        bright, -np.ones(psf.ndim), 2 * centre, order=1, mode="grid-constant"
    )
    is_spot = np.vdot(bright, mirrored) > _SYMMETRIC * np.linalg.norm(bright) * np.linalg.norm(
        mirrored
    )
    lit = np.argwhere(psf)
    first, last = lit.min(axis=0), lit.max(axis=0)
    origin = middle
    if is_spot or (middle < first).any() or (middle > last).any():
        origin = np.where(np.abs(centre - middle) < 0.75, middle, np.rint(centre)).astype(int)
    first, last = np.minimum(first, origin), np.maximum(last, origin)
    before, after = origin - first, last - origin
    padding = zip(np.maximum(after - before, 0), np.maximum(before - after - 1, 0), strict=True)
    return np.pad(psf[tuple(map(slice, first, last + 1))], list(padding))
