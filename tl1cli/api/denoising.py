"""`denoise`, `solve` and `estimate_noise`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from numpy.typing import ArrayLike, DTypeLike, NDArray

from tl1cli import engine
from tl1cli.api.arrays import masked_like, requested, solve_array
from tl1cli.engine.planner import noise_samples
from tl1cli.errors import ImageError, UsageError
from tl1cli.methods.solution import Solution
from tl1cli.noise.estimator import is_measurable
from tl1cli.noise.measure import measure_noise
from tl1cli.settings import Backend, Bayer, Boundary, Destripe, Effort, Method, NoiseKind, Settings

if TYPE_CHECKING:
    from tl1cli.parameters import Parameters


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
    chroma_strength: float | None
    grain: float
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
    flatten: bool
    channels: Sequence[int | str] | None
    dtype: DTypeLike | None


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
    params: "Parameters | None" = None,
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
        mask: False at pixels to leave unchanged and out of account. It has the image's shape
            without the channels: (H, W) for a page, and (Z, H, W) for a volume.
        noise_from: A second exposure of the same scene, in the image's shape. The noise is
            measured from their difference; the two are not averaged.
        sigma_map: The noise's standard deviation at each pixel, in the image's own units, as
            `solve` returns it in `noise_map`. It may lack the channels and the leading axes.
        params: From `fit` or `Parameters.load`. Nothing is then chosen from the image, which may
            have more leading axes. Beside a fit, only the two strengths, `grain`, `keep_flux`,
            `flatten`, `effort`, `channels`, `dtype`, `noise_map` and `backend` can be changed.
        threads: For a large image; all usable cores by default. The result is the same.
        strength: 1 is automatic, more is smoother, and 0 returns the input.
        chroma_strength: The same for the chroma of an RGB picture, which otherwise follows it.
        grain: The share of the removed luma to put back, from 0 to 1, for a natural look.
        noise: "white", "camera" (spatially correlated), "poisson" (grows with brightness), or
            "auto" to tell those apart. "rician" also removes the noise floor of magnitude MRI.
        despeckle: First fill hot pixels, hits, salt and pepper, and the specks of a bilevel scan.
        noise_map: For `solve`: also return the noise level that was found at each pixel.
        effort: For "tl1-patch" and "tl1-lowrank": "fast", "normal" or "best".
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
        flatten: At the end, divide a page by its lighting, so that its paper is even.
        channels: The numbers of those to denoise, or for RGB their names. The others are copied.
        dtype: "float32" for a result that is not rounded, in the image's own units.
        eta, beta: The weights of the proximal term and of the ADMM constraint.
        tol_outer, tol_inner, max_outer, max_inner: When each of the two loops stops.
        boundary: "reflect" or "periodic".
        paper: Run the algorithm as published.

    Raises:
        ValueError: If a setting is impossible, or the array is not an image.

    Warns:
        ConvergenceWarning: If the iteration cap was reached, `eta` is too small, or the image is
            too small for its noise to be measured, or plainly needs `despeckle`, or its noise is
            plainly not that of `params`.
    """
    settings, fit = requested(
        params, options, a=a, mu=mu, sigma=sigma, method=method, backend=backend
    )
    where: Any = {"channel_axis": channel_axis, "rgb": rgb, "mask": mask, "threads": threads}
    where |= {"noise_from": noise_from, "sigma_map": sigma_map, "fit": fit}
    if settings.noise_map:
        raise UsageError("denoise returns only the image; call tl1cli.solve for the noise_map")
    return masked_like(image, solve_array(image, settings, **where).image)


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
    params: "Parameters | None" = None,
    threads: int | None = None,
    history: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Like `denoise`, but also returns the parameters used and the convergence record.

    `history` records every outer step, which is slower, and solves a large image in one piece.
    """
    settings, fit = requested(
        params, options, a=a, mu=mu, sigma=sigma, method=method, backend=backend
    )
    where: Any = {"channel_axis": channel_axis, "rgb": rgb, "mask": mask, "threads": threads}
    where |= {"noise_from": noise_from, "sigma_map": sigma_map, "fit": fit}
    solution = solve_array(image, settings, history=history, **where)
    return replace(solution, image=masked_like(image, solution.image))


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
