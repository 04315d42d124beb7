"""The public array functions."""

import math
import warnings
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli import engine
from tl1cli.degradations import IDENTITY, Degradation
from tl1cli.engine import guide
from tl1cli.engine.image import laid_out
from tl1cli.engine.noise_map import noise_map
from tl1cli.engine.planner import needs_series, noise_samples
from tl1cli.engine.tiler import thread_count
from tl1cli.errors import ConvergenceWarning, ImageError, UsageError
from tl1cli.methods.solution import Solution
from tl1cli.noise.estimator import is_measurable
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.block import Mask, is_number
from tl1cli.pixels.scale import channels_last
from tl1cli.settings import (
    Backend,
    Bayer,
    Boundary,
    Destripe,
    Effort,
    Method,
    NoiseKind,
    Settings,
    chosen_guide,
)

_MOST_CHANNELS = 4


class Options(TypedDict, total=False):
    """The less common keywords of `denoise` and `solve`."""

    alpha: float | None
    gamma: float | None
    curvature: float | None
    eta: float | None
    beta: float | None
    tol_outer: float | None
    tol_inner: float | None
    max_outer: int | None
    max_inner: int | None
    boundary: Boundary | None
    paper: bool
    noise: NoiseKind
    strength: float
    despeckle: bool
    noise_map: bool
    effort: Effort
    volume: bool
    spacing: tuple[float, float, float] | None
    data_range: float | None
    no_data: float | Literal["none"] | None
    bayer: Bayer | None
    keep_flux: bool
    destripe: Destripe | None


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


def denoise(
    image: ArrayLike,
    *,
    a: float | None = None,
    mu: float | None = None,
    sigma: float | None = None,
    method: Method = "tl1",
    backend: Backend = "auto",
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    noise_from: ArrayLike | None = None,
    sigma_map: ArrayLike | None = None,
    threads: int | None = None,
    **options: Unpack[Options],
) -> NDArray[Any]:
    """Returns the denoised image, in the input's shape and type.

    With the default method, it is a stationary point of

        mu/2 |u - f|^2 + sum of (a + 1) |t| / (a + |t|) over all differences t of neighbours.

    Noise that grows with brightness is first made even, and the model applies to that image.
    Integers are mapped to [0, 1] by their type's full scale; floats are taken as they are.
    `a`, `mu` and `sigma` are on that scale. Whatever is left out is chosen from the image.

    Args:
        image: A 2-D array, or a 3-D one with `channel_axis`; with `volume`, one axis more.
            NaN pixels stay NaN.
        a: Where the penalty flattens. Small keeps sharp edges; large is total variation.
        mu: The weight of fidelity to the input. Smaller is smoother.
        sigma: The noise's standard deviation.
        method: "tl1", "tl1-patch" (photographs), "auto" (the best of these), or the rivals
            "tv", "l1-l2" (with `alpha`), "mcp" (`gamma`) and "log-tv" (`a`, `curvature`).
            "tl1-lowrank" takes a series along the first axis: real or complex pages or volumes.
        backend: "native" (C), "numpy", or "auto" for native wherever it applies.
        channel_axis: The axis that holds the channels.
        rgb: False denoises three channels one by one. Otherwise they go as luma and chroma,
            unless they plainly are separate pictures.
        mask: (H, W) or (Z, H, W), False at pixels to leave unchanged and out of account.
        noise_from: A second exposure of the same scene, in the image's shape. The noise is
            measured from their difference; the two are not averaged.
        sigma_map: The noise's standard deviation at each pixel, in the image's own units, as
            `solve` returns it in `noise_map`. It may lack the channels and the leading axes.
        threads: For a large image; all usable cores by default. The result is the same.
        strength: 1 is automatic, more is smoother, and 0 returns the input.
        noise: "white", "camera" (spatially correlated), "poisson" (grows with brightness), or
            "auto" to tell those apart. "rician" also removes the noise floor of magnitude MRI.
        despeckle: First fill hot pixels, hits, salt and pepper, and the specks of a bilevel scan.
        noise_map: For `solve`: also return the noise level that was found at each pixel.
        effort: For "tl1-patch": "fast", "normal" or "best".
        volume: Denoise a (Z, H, W) stack or a time-lapse along its first axis as well.
            False takes such a stack page by page, with shared parameters.
        spacing: The voxel size, as (z, y, x) in any one unit.
        data_range: The full scale, such as 4095 for 12 bits in a uint16 array.
        no_data: The value of pixels that are no measurement, which are treated as masked. By
            default, constant fill around noisy data is found; "none" turns that off.
        bayer: The pattern of a colour mosaic, such as "RGGB", or "none". By default a mosaic is
            recognised where it is plain to see.
        keep_flux: Keep sums over an aperture, for comparing the intensities of spots or stars.
        destripe: First remove "vertical" or "horizontal" stripes, "rings", or ("auto") whichever
            straight ones are there.
        eta, beta: The weights of the proximal term and of the ADMM constraint.
        tol_outer, tol_inner, max_outer, max_inner: When each of the two loops stops.
        boundary: "reflect" or "periodic".
        paper: Run the algorithm as published.

    Raises:
        ValueError: If a setting is impossible, or the array is not an image.

    Warns:
        ConvergenceWarning: If the iteration cap was reached, `eta` is too small, or the image is
            too small for its noise to be measured, or plainly needs `despeckle`.
    """
    settings = Settings(a=a, mu=mu, sigma=sigma, method=method, backend=backend, **options)
    where: Any = {"channel_axis": channel_axis, "rgb": rgb, "mask": mask, "threads": threads}
    where |= {"noise_from": noise_from, "sigma_map": sigma_map}
    if settings.noise_map:
        raise UsageError("denoise returns only the image; call tl1cli.solve for the noise_map")
    return _masked_like(image, _solve(image, settings, **where).image)


def solve(
    image: ArrayLike,
    *,
    a: float | None = None,
    mu: float | None = None,
    sigma: float | None = None,
    method: Method = "tl1",
    backend: Backend = "auto",
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    noise_from: ArrayLike | None = None,
    sigma_map: ArrayLike | None = None,
    threads: int | None = None,
    history: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Like `denoise`, but also returns the parameters used and the convergence record.

    `history` records every outer step, which is slower, and solves a large image in one piece.
    """
    settings = Settings(a=a, mu=mu, sigma=sigma, method=method, backend=backend, **options)
    where: Any = {"channel_axis": channel_axis, "rgb": rgb, "mask": mask, "threads": threads}
    where |= {"noise_from": noise_from, "sigma_map": sigma_map}
    solution = _solve(image, settings, history=history, **where)
    return replace(solution, image=_masked_like(image, solution.image))


def estimate_noise(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    noise: NoiseKind = "auto",
    data_range: float | None = None,
    volume: bool = False,
) -> float:
    """The noise's standard deviation on the [0, 1] scale, before any clipping; 0 if it has none.

    It is the root mean square over all pixels and channels. The options are those of `denoise`.
    """
    settings = Settings(noise=noise, data_range=data_range, volume=bool(volume))
    given = engine.Image.of(image, channel_axis, rgb, mask, axes=3 if volume else 2)
    if not is_measurable(given.extent):
        raise ImageError("an image needs at least 8x8 pixels for its noise to be measured")
    levels = [measure_noise(sample, noise).sigma for sample in noise_samples(given, settings)]
    return math.hypot(*levels) / math.sqrt(len(levels))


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
    return _masked_like(image, _solve(image, settings, blurring, **how).image)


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
    from tl1cli.degradations.lossy import Holes

    masked = None
    if np.ma.isMaskedArray(image):
        axis = options.get("channel_axis")
        masked = np.ma.getmaskarray(image) | ~is_number(np.asarray(image))
        masked = masked if axis is None else np.asarray(masked.any(axis))
    holes = masked if missing is None else np.asarray(missing, bool)
    settings, how = _parted(method=method, **options)
    return _solve(image, settings, Holes(holes, denoise=denoise), missing=holes, **how).image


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
    from tl1cli.degradations.lossy import Shrinking

    settings, how = _parted(method=method, **options)
    result = _solve(image, settings, Shrinking(scale, denoise=denoise), **how).image
    return _masked_like(image, result)


def _parted(**options: Any) -> tuple[Settings, dict[str, Any]]:
    """The settings, and the keywords that describe the array or its run."""
    names = ("channel_axis", "rgb", "mask", "threads")
    how = {name: options.pop(name) for name in names if name in options}
    return Settings(**options), how


def _solve(
    array: ArrayLike,
    settings: Settings,
    degradation: Degradation = IDENTITY,
    *,
    channel_axis: int | None = None,
    rgb: bool | None = None,
    mask: ArrayLike | None = None,
    missing: Mask | None = None,
    noise_from: ArrayLike | None = None,
    sigma_map: ArrayLike | None = None,
    threads: int | None = None,
    history: bool = False,
) -> Solution:
    if settings.spacing and not settings.volume and degradation is IDENTITY:
        raise UsageError("spacing is the voxel size of a volume; give volume=True too")
    executor = engine.Executor(thread_count(threads), history=history)
    axes = 3 if settings.volume or _is_stack(array, channel_axis, settings) else 2
    is_complex = needs_series(settings) and np.iscomplexobj(array) and channel_axis is None
    if is_complex:
        array = _as_two_channels(array)
        noise_from = None if noise_from is None else _as_two_channels(noise_from)
        channel_axis = -1
    if needs_series(settings):
        axes = min(max(np.ndim(array) - (channel_axis is not None), 2), 4)
    image = engine.Image.of(array, channel_axis, rgb, mask, axes=axes).without(missing)
    image = replace(image, is_complex=is_complex)
    kind, shown = chosen_guide(noise_from, sigma_map)
    if kind:
        values = guide.of_array(kind, shown, array, channel_axis)
        image = guide.guided(image, kind, channels_last(values, channel_axis, axes))
    plan = engine.plan(image, settings, degradation)
    solution = engine.run(image, plan, executor)
    if settings.noise_map:
        levels = laid_out(noise_map(image, plan), channel_axis, axes)
        solution = replace(solution, noise_map=levels)
    for message in solution.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    result = laid_out(solution.image, channel_axis, axes)
    return replace(solution, image=result[..., 0] + 1j * result[..., 1] if is_complex else result)


def _as_two_channels(array: ArrayLike) -> NDArray[Any]:
    stack = np.ma.stack if hasattr(array, "mask") else np.stack
    return stack([np.real(array), np.imag(array)], axis=-1)


def _is_stack(array: ArrayLike, channel_axis: int | None, settings: Settings) -> bool:
    """Only on request, and not if it looks like colour whose `channel_axis` was forgotten."""
    shape = np.shape(array)
    if settings.volume is None or len(shape) != 3 + (channel_axis is not None):
        return False
    return channel_axis is not None or shape[-1] > _MOST_CHANNELS


def _masked_like(array: ArrayLike, result: NDArray[Any]) -> NDArray[Any]:
    """With the mask of a NumPy masked array, enlarged if the result is."""
    if not hasattr(array, "mask"):
        return result
    masked = np.broadcast_to(array.mask, np.shape(array))
    for axis, (new, old) in enumerate(zip(result.shape, masked.shape, strict=True)):
        masked = masked.repeat(new // old, axis)
    return np.ma.array(result, mask=masked)
