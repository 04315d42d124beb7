"""The public array functions."""

import math
import warnings
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.errors import ConvergenceWarning, ImageError, UsageError
from tl1cli.methods import pipeline
from tl1cli.methods import volume as volumes
from tl1cli.methods.picture import Picture
from tl1cli.methods.solution import Solution
from tl1cli.noise.measure import is_measurable, measure_noise
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Backend, Boundary, Effort, Method, NoiseKind, Settings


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
    effort: Effort
    volume: bool
    spacing: tuple[float, float, float] | None
    data_range: float | None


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
        method: "tl1", "tl1-patch" (photographs), "auto" (one of those two), or the rivals
            "tv", "l1-l2" (with `alpha`), "mcp" (`gamma`) and "log-tv" (`a`, `curvature`).
        backend: "native" (C), "numpy", or "auto" for native wherever it applies.
        channel_axis: The axis that holds the channels.
        rgb: False denoises three channels one by one, instead of as luma and chroma.
        mask: (H, W) or (Z, H, W), False at pixels to leave unchanged and out of account.
        threads: For a large image; all usable cores by default. The result is the same.
        strength: 1 is automatic, more is smoother, and 0 returns the input.
        noise: "white", "camera" (spatially correlated), "poisson" (grows with brightness), or
            "auto" to tell those apart. "rician" also removes the noise floor of magnitude MRI.
        despeckle: First fill hot pixels, salt and pepper, and the specks of a bilevel scan.
        effort: For "tl1-patch": "fast", "normal" or "best".
        volume: Denoise a (Z, H, W) stack or a time-lapse along its first axis as well.
        spacing: The voxel size, as (z, y, x) in any one unit.
        data_range: The full scale, such as 4095 for 12 bits in a uint16 array.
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
    where = {"channel_axis": channel_axis, "rgb": rgb, "mask": mask, "threads": threads}
    return _solve(image, settings, **where).image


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
    threads: int | None = None,
    history: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Like `denoise`, but also returns the parameters used and the convergence record.

    `history` records every outer step, which is slower, and solves a large image in one piece.
    """
    settings = Settings(a=a, mu=mu, sigma=sigma, method=method, backend=backend, **options)
    where = {"channel_axis": channel_axis, "rgb": rgb, "mask": mask, "threads": threads}
    return _solve(image, settings, history=history, **where)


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
    settings = Settings(noise=noise, data_range=data_range)
    picture = Picture.of(image, channel_axis, rgb, mask, axes=3 if volume else 2)
    if not is_measurable(picture.pixels.shape[:-1]):
        raise ImageError("an image needs at least 8x8 pixels for its noise to be measured")
    if volume:
        samples = volumes.noise_samples(picture, settings)
    else:
        samples = [*map(Sample.of, pipeline.acquired_groups(picture, settings).values())]
    levels = [measure_noise(sample, noise).sigma for sample in samples]
    return math.hypot(*levels) / math.sqrt(len(levels))


def _solve(image: ArrayLike, settings: Settings, **how: Any) -> Solution:
    if settings.spacing and not settings.volume:
        raise UsageError("spacing is the voxel size of a volume; give volume=True too")
    run = volumes.run if settings.volume else pipeline.run
    solution = run(image, settings, **how)
    if hasattr(image, "mask"):  # a NumPy masked array
        solution = replace(solution, image=np.ma.array(solution.image, mask=image.mask, copy=True))
    for message in solution.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return solution
