"""`deblur`, `inpaint` and `upscale`."""

from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.api.arrays import masked_like, solve_array
from tl1cli.pixels.stored import is_number
from tl1cli.settings import (
    Backend,
    Bayer,
    Boundary,
    Effort,
    Method,
    NoiseKind,
    Settings,
    check_restoring_model,
)


class RestoreOptions(TypedDict, total=False):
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
    no_data: float | Literal["none"] | None
    bayer: Bayer | None
    threads: int | None


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str,
    *,
    method: Method = "tl1",
    volume: bool = False,
    spacing: tuple[float, float, float] | None = None,
    boundary: Boundary | None = None,
    **options: Unpack[RestoreOptions],
) -> NDArray[Any]:
    """Returns the image with a known blur and its noise removed, in the input's shape and type.

    Args:
        image: A 2-D array, or a (Z, Y, X) one with `volume`, plus any `channel_axis`.
        psf: The image of a point, or "gaussian:SIGMA", "disk:RADIUS" or "motion:LENGTH,DEGREES",
            in pixels. It is normalised, freed of its background, and centred. With the
            image's `channel_axis`, it holds one for each channel.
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
    from tl1cli.degradations.blur import Blurring
    from tl1cli.degradations.psf import prepare

    axes = 3 if volume else 2
    axis = options.get("channel_axis")
    each: list[Any] = [psf]
    if axis is not None and np.ndim(psf) == axes + 1 and np.shape(psf)[axis] > 1:
        each = list(np.moveaxis(np.asarray(psf), axis, 0))
    blurring = Blurring.of([prepare(one, axes) for one in each], boundary)
    settings, how = _parted(method=method, volume=volume or None, spacing=spacing, **options)
    return masked_like(image, solve_array(image, settings, blurring, **how).image)


def inpaint(
    image: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    method: Method = "auto",
    denoise: bool = False,
    **options: Unpack[RestoreOptions],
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
    from tl1cli.degradations.holes import Holes

    masked = None
    if np.ma.isMaskedArray(image):
        axis = options.get("channel_axis")
        masked = np.ma.getmaskarray(image) | ~is_number(np.asarray(image))
        masked = masked if axis is None else np.asarray(masked.any(axis))
    holes = masked if missing is None else np.asarray(missing, bool)
    settings, how = _parted(method=method, **options)
    return solve_array(image, settings, Holes(holes, denoise=denoise), missing=holes, **how).image


def upscale(
    image: ArrayLike,
    scale: int,
    *,
    method: Method = "auto",
    denoise: bool = False,
    **options: Unpack[RestoreOptions],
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
    from tl1cli.degradations.shrinking import Shrinking

    settings, how = _parted(method=method, **options)
    result = solve_array(image, settings, Shrinking(scale, denoise=denoise), **how).image
    return masked_like(image, result)


def _parted(**options: Any) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the keywords that describe the array or its run."""
    names = ("channel_axis", "rgb", "mask", "threads")
    how = {name: options.pop(name) for name in names if name in options}
    check_restoring_model(options)
    return Settings(**options), how
