"""The entry points of tl1-patch: for a picture, a volume and a time-lapse.

The filter gathers similar blocks into *groups* and shrinks each group, in several *passes*
(passes.py). Each entry point chooses a *plan* of passes from plans.py, and runs it. A *page* is a
2-D image, and a *level* is a noise standard deviation. The entry points share these arguments:

    planes      float32, with the channels first. Groups are found on the first channel, which is
                luma in a colour picture. The result has the same shape and units.
    noise       (C, 8, 8): the noise's standard deviation for each channel and each frequency of a
                page's 8x8 DCT, in the units of the planes. The first channel's mean is above 0.
    noise_map   shaped like one channel: a factor on the noise at each pixel; None for 1
    a, mu       the first pass divides each transform coefficient by its noise level, and applies
                the proximal map of TL1(a) / mu, where TL1 is the Transformed l1 penalty
    effort      how much time to spend for a better result
    native      whether to use the C kernel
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

# Chroma is sparser than luma, so it gains from being shrunk as if its noise were this many times
# higher. Tuned on four of scikit-image's photographs; it gains 0.05 to 0.1 dB in colour.
_CHROMA_NOISE_FACTOR = 1.1
# The ratio (level at the lowest frequency) / (mean level) is 1 for white noise. Above this limit
# the slower plans for correlated noise are worth their time: they gain over 1 dB on a widefield
# micrograph. Set by judgement.
_MAX_WHITE_RATIO = 1.5

# Bounds that keep every square and product within float32.
_MAX_MAGNITUDE = 1e9  # of a, mu, their inverses, and pixels in units of the noise
_MAX_LEVEL_RATIO = 1e6  # of any noise level to the first channel's mean level, or the inverse

_Form = Callable[[Passes, Floats, Floats | None], Floats]
"""From the passes, (C, Z, H, W) stacks and a noise map, to the denoised stacks."""


def denoise_planes(
    planes: Floats,
    noise: Floats,
    *,
    a: float,
    mu: float,
    native: bool,
    effort: Effort = "normal",
    noise_map: Floats | None = None,
    only: Literal["luma", "chroma"] | None = None,
) -> Floats:
    """Denoises the (C, H, W) planes of a picture.

    `only` is for a colour picture whose luma and chroma are denoised in separate calls. With "luma"
    that is the only plane. With "chroma" the first plane is still luma, but it only serves to find
    the groups, and is not denoised.
    """
    plan = _plan_for_picture(noise[0], effort, only)
    stacks = planes[:, None]  # a picture is a stack of one page
    stack_map = None if noise_map is None else noise_map[None]
    return _in_noise_units(Passes.denoise, plan, stacks, noise, stack_map, a, mu, native)[:, 0]


def denoise_volume(
    planes: Floats,
    noise: Floats,
    *,
    a: float,
    mu: float,
    native: bool,
    effort: Effort = "normal",
    noise_map: Floats | None = None,
) -> Floats:
    """Denoises a (C, Z, H, W) volume in groups of cubes, as BM4D does (Maggioni et al. 2013).

    A volume with too few pages to hold a cube is denoised as a time-lapse.
    """
    plan = plans.VOLUME[effort]
    assert plan.wiener
    cube_depth = plan.wiener.block[0]  # no pass has larger cubes than this one
    if planes.shape[1] < cube_depth:
        return denoise_frames(
            planes, noise, a=a, mu=mu, native=native, effort=effort, noise_map=noise_map
        )
    return _in_noise_units(Passes.denoise, plan, planes, noise, noise_map, a, mu, native)


def denoise_frames(
    planes: Floats,
    noise: Floats,
    *,
    a: float,
    mu: float,
    native: bool,
    effort: Effort = "normal",
    noise_map: Floats | None = None,
) -> Floats:
    """Denoises a (C, T, H, W) time-lapse, each page with its neighbours where they agree."""
    plan = plans.PICTURE[effort]
    return _in_noise_units(time_lapse.denoise, plan, planes, noise, noise_map, a, mu, native)


def _plan_for_picture(
    levels: Floats, effort: Effort, only: Literal["luma", "chroma"] | None
) -> plans.PassPlan:
    """The plan that suits a picture whose first channel has these (8, 8) noise levels."""
    if only == "chroma":
        return plans.CHROMA[effort]
    # [0, 0] is the lowest frequency, where correlated noise is strong.
    is_correlated = levels[0, 0] > _MAX_WHITE_RATIO * levels.mean()
    if not is_correlated:
        return plans.PICTURE[effort]
    if only == "luma":
        return plans.CORRELATED_LUMA[effort]
    return plans.CORRELATED[effort]


def _in_noise_units(
    form: _Form,
    plan: plans.PassPlan,
    stacks: Floats,
    noise: Floats,
    noise_map: Floats | None,
    a: float,
    mu: float,
    native: bool,
) -> Floats:
    """Divides (C, Z, H, W) stacks by the noise level, denoises them by `form`, and scales back.

    The unit is the first channel's mean noise level. Pixels so large that their squares could
    overflow in that unit are clipped for the filter, and get their own values back afterwards.
    """
    unit = float(noise[0].mean(dtype=np.float64))
    relative_noise = noise / np.float64(unit)
    levels = np.clip(relative_noise, 1 / _MAX_LEVEL_RATIO, _MAX_LEVEL_RATIO).astype(np.float32)
    levels[1:] *= _CHROMA_NOISE_FACTOR

    a, mu = np.clip([a, mu], 1 / _MAX_MAGNITUDE, _MAX_MAGNITUDE).tolist()
    passes = Passes(levels, plan, Prox(TL1(a), tau=1 / mu), native=native)

    max_value = min(_MAX_MAGNITUDE * unit, float(np.finfo(np.float32).max))
    noisy = stacks.clip(-max_value, max_value)
    clipped_pixels = np.flatnonzero(noisy != stacks)
    noisy /= unit
    estimate = form(passes, noisy, noise_map)
    estimate *= unit
    estimate.flat[clipped_pixels] = stacks.flat[clipped_pixels]
    return estimate
