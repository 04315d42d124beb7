"""The public functions `deblur`, `inpaint` and `upscale`."""

import warnings
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.errors import ConvergenceWarning
from tl1cli.methods.restoration.arrays import restore
from tl1cli.methods.restoration.group import is_number
from tl1cli.methods.restoration.problems import Deblur, Inpaint, Problem, Upscale
from tl1cli.methods.restoration.psf import prepare
from tl1cli.settings import Backend, Boundary, Effort, Method, NoiseKind, Settings

_LAYOUT = ("channel_axis", "rgb", "mask", "threads")


class Options(TypedDict, total=False):
    """The keywords that are as for `tl1cli.denoise`."""

    a: float | None
    mu: float | None
    sigma: float | None
    noise: NoiseKind
    strength: float
    effort: Effort
    data_range: float | None
    tol_outer: float | None
    max_outer: int | None
    backend: Backend
    channel_axis: int | None
    rgb: bool | None
    mask: ArrayLike | None
    threads: int | None


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    *,
    method: Method = "tl1",
    volume: bool = False,
    spacing: tuple[float, float, float] | None = None,
    boundary: Boundary | None = None,
    **options: Unpack[Options],
) -> NDArray[Any]:
    """Returns the image with a known blur and its noise removed, in the input's shape and type.

    Args:
        image: A 2-D array, or a (Z, Y, X) one with `volume`, plus any `channel_axis`.
        psf: The image of a point, or "gaussian:SIGMA", "disk:RADIUS" or "motion:LENGTH,DEGREES",
            in pixels. It is normalised, freed of its background, and centred.
        method: "tl1", "tv", "tl1-patch" (photographs), or "auto".
        volume: Deconvolve a z-stack in three dimensions.
        spacing: The voxel's size along z, y and x.
        boundary: "periodic" if the blur wrapped around the edges, as one made by FFT does, and
            "reflect" if not. By default the edges tell.
        options: As for `denoise`, such as `strength`, `sigma` and `channel_axis`.

    Raises:
        ValueError: If the PSF is all zero, not finite or larger than the image, or a setting is
            impossible.
    """
    problem = Deblur(prepare(psf, axes=3 if volume else 2), boundary)
    chosen = {"method": method, "volume": volume, "spacing": spacing}
    result = _run(image, problem, **chosen, **options)
    return np.ma.array(result, mask=image.mask, copy=True) if np.ma.isMaskedArray(image) else result


def inpaint(
    image: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    method: Method = "auto",
    denoise: bool = False,
    **options: Unpack[Options],
) -> NDArray[Any]:
    """Returns the image with its missing pixels filled, in the input's shape and type.

    Args:
        image: A 2-D array, or a 3-D one with `channel_axis`.
        missing: (H, W), true at the pixels to fill. By default those that are NaN or infinite,
            or masked in a masked array.
        method: "tl1-patch" (photographs), "tl1" (drawings), "auto" (one of those two), or "tv".
        denoise: Denoise the known pixels too, which otherwise stay exactly as they are. Giving
            `sigma` or `mu` implies it.
        options: As for `denoise`, such as `channel_axis`.

    Raises:
        ValueError: If `missing` has another size or leaves nothing known, or a setting is
            impossible.
    """
    masked = None
    if np.ma.isMaskedArray(image):
        masked, axis = np.ma.getmaskarray(image), options.get("channel_axis")
        masked = masked | ~is_number(np.asarray(image))
        masked = masked if axis is None else np.asarray(masked.any(axis))
    holes = masked if missing is None else np.asarray(missing, bool)
    return _run(image, Inpaint(holes, denoise), method=method, **options)


def upscale(
    image: ArrayLike,
    scale: int,
    *,
    method: Method = "auto",
    denoise: bool = False,
    **options: Unpack[Options],
) -> NDArray[Any]:
    """Returns an image `scale` times as high and wide, which shrinks back to the input.

    Shrinking means antialiased bicubic resizing. The type is the input's, and NaN stays NaN.

    Args:
        image: A 2-D array, or a 3-D one with `channel_axis`.
        scale: 2, 3 or 4.
        method: "tl1-patch" (photographs), "tl1" (drawings), "auto" (one of those two), or "tv".
        denoise: Remove the noise, rather than enlarge it. Giving `sigma` or `mu` implies it.
        options: As for `denoise`, such as `channel_axis`.

    Raises:
        ValueError: If the array is not an image, or a setting is impossible.
    """
    result = _run(image, Upscale(scale, denoise), method=method, **options)
    if not np.ma.isMaskedArray(image):
        return result
    masked = np.ma.getmaskarray(image)
    for axis in np.flatnonzero(np.not_equal(masked.shape, result.shape)):
        masked = masked.repeat(scale, axis)
    return np.ma.array(result, mask=masked)


def _run(image: ArrayLike, problem: Problem, **options: Any) -> NDArray[Any]:
    layout = {name: options.pop(name) for name in _LAYOUT if name in options}
    solution = restore(image, problem, Settings(**options), **layout)
    for message in solution.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return solution.image
