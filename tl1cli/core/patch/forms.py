"""tl1-patch for a picture, a volume and a time-lapse.

In each, `noise` is (C, 8, 8): the standard deviation per channel and DCT frequency of a page. The
first pass applies the prox of TL1(a) / mu to each coefficient in units of its own noise level.
A `field`, shaped like one channel, multiplies the noise at each pixel. Groups are found on the
first channel.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from tl1cli.core.patch import plans, time_lapse
from tl1cli.core.patch.blocks import Floats
from tl1cli.core.patch.filtering import Prox
from tl1cli.core.patch.passes import Passes
from tl1cli.core.penalties import TL1
from tl1cli.settings import Effort

_CHROMA_NOISE = 1.1  # chroma is sparser than luma, so it gains from harder shrinkage
_BLOTCHY = 1.5  # the coarsest noise over the mean, from which the slower plan is worth its time

# Bounds that keep every square and product within float32.
_LIMIT = 1e9  # on a, mu, their inverses, and pixels in units of the noise
_SPREAD = 1e6  # on the ratio of one noise level to the mean


def denoise_planes(
    planes: Floats,
    noise: Floats,
    *,
    a: float,
    mu: float,
    native: bool,
    effort: Effort = "normal",
    field: Floats | None = None,
    only: Literal["luma", "chroma"] | None = None,
) -> Floats:
    """Denoises (C, H, W) planes, or `only` a part of a picture in colour.

    For chroma the first plane is still luma, which then only serves to find the groups.
    """
    if only == "chroma":
        plan = plans.CHROMA[effort]
    elif noise[0, 0, 0] > _BLOTCHY * noise[0].mean():
        plan = (plans.BLOTCHY_LUMA if only else plans.BLOTCHY)[effort]
    else:
        plan = plans.PICTURE[effort]
    field = None if field is None else field[None]
    return _run(Passes.denoise, plan, planes[:, None], noise, field, a, mu, native)[:, 0]


def denoise_volume(
    planes: Floats,
    noise: Floats,
    *,
    a: float,
    mu: float,
    native: bool,
    effort: Effort = "normal",
    field: Floats | None = None,
) -> Floats:
    """Denoises (C, Z, H, W) planes in groups of cubes. With too few pages for one, as frames."""
    plan = plans.VOLUME[effort]
    if plan.second and planes.shape[1] < plan.second.block[0]:
        return denoise_frames(planes, noise, a=a, mu=mu, native=native, effort=effort, field=field)
    return _run(Passes.denoise, plan, planes, noise, field, a, mu, native)


def denoise_frames(
    planes: Floats,
    noise: Floats,
    *,
    a: float,
    mu: float,
    native: bool,
    effort: Effort = "normal",
    field: Floats | None = None,
) -> Floats:
    """Denoises (C, T, H, W) planes, each page with its neighbours wherever they show the same."""
    return _run(time_lapse.denoise, plans.PICTURE[effort], planes, noise, field, a, mu, native)


def _run(
    form: Callable[[Passes, Floats, Floats | None], Floats],
    plan: plans.Plan,
    planes: Floats,
    noise: Floats,
    field: Floats | None,
    a: float,
    mu: float,
    native: bool,
) -> Floats:
    """Applies a form in units of the noise. Pixels that are too large for that are kept."""
    a, mu = np.clip([a, mu], 1 / _LIMIT, _LIMIT).tolist()
    unit = float(noise[0].mean(dtype=np.float64))
    levels = np.clip(noise / np.float64(unit), 1 / _SPREAD, _SPREAD).astype(np.float32)
    levels[1:] *= _CHROMA_NOISE
    largest = min(_LIMIT * unit, float(np.finfo(np.float32).max))
    noisy = planes.clip(-largest, largest)
    beyond = np.flatnonzero(noisy != planes)
    noisy /= unit
    estimate = form(Passes(levels, plan, Prox(TL1(a), 1 / mu), native=native), noisy, field)
    estimate *= unit
    estimate.flat[beyond] = planes.flat[beyond]
    return estimate
