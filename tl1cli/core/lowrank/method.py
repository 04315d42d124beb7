"""tl1-lowrank on one box of a series, and whether its pages are a series at all."""

import math

import numpy as np

from tl1cli.core.lowrank.combined import removed
from tl1cli.core.lowrank.pages import Box, Pages, without_strays
from tl1cli.core.lowrank.windows import Correlation
from tl1cli.core.penalties import Floats
from tl1cli.settings import LEAST_PAGES, Effort

MOST_PAGES = 512
"""In a box. More gain little, and cost more for each sample."""

# By the number of a box's axes, the series first.
HALO = {3: (16, 12, 12), 4: (16, 6, 6, 6)}
ALIGNMENT = {3: (1, 12, 12), 4: (1, 3, 3, 3)}

_RESOLUTION = 1e-6  # of a page's largest value: fainter noise is the rounding of single precision
_PARTS = 6  # of the series, whose means are compared
_DETAIL = (1, 3)  # the blurs, in pixels, whose difference is compared
_ALIKE = 0.15  # a correlation
_CHANCE = 5  # what chance adds to that, times the root of the number of pixels


def denoise(
    box: Box,
    level: float,
    weights: Floats | None = None,
    correlation: Correlation | None = None,
    *,
    strength: float = 1,
    effort: Effort = "normal",
    native: bool = True,
) -> Box:
    """The box without its noise, whose deviation at each sample is `level` / `weights`.

    A strength above 1 assumes that much more noise.
    """
    pages = Pages(box)
    if not (level and pages.may_show_noise):
        return box
    shares = (pages.live / pages.live.sum()).astype(np.float32)
    white = pages.values - np.tensordot(pages.values, shares, 3)[:, None, None, None]
    white *= pages.live
    least = [_RESOLUTION * max(page.max(), -page.min()) for page in white]

    def deviations(page: int) -> Floats:
        own = 1 if weights is None else weights[pages.numbers[page]]
        return np.asarray(np.maximum(level / own, least[page]), np.float32)

    if all(deviations(page).max() <= least[page] for page in range(len(white))):
        return box
    for page, values in enumerate(white):
        values /= deviations(page) * strength
    noise = removed(white, pages.live, correlation or Correlation(), effort, native=native)
    for page, values in enumerate(noise):
        values *= deviations(page) * strength
    return pages.without(noise)


def is_series(sample: Box) -> bool:
    """Whether these are many pages of one scene: distant pages have their detail in one place."""
    from scipy.ndimage import gaussian_filter

    if len(sample) < LEAST_PAGES:
        return False
    pages, _ = without_strays(abs(sample) if np.iscomplexobj(sample) else sample)
    parts = np.array_split(pages, _PARTS)
    means = np.stack([_mean_of_shown(part) for part in parts])
    live = np.ptp(means, axis=0) > 0  # a mask's rim is the same on any pages
    if not live.any():
        return False
    fine, coarse = (
        gaussian_filter(means * live, blur, axes=(-2, -1))[:, live]
        / gaussian_filter(live.astype(float), blur, axes=(-2, -1))[live]
        for blur in _DETAIL
    )
    # The root keeps a shared frame or label from outweighing the rest.
    details = np.sign(fine - coarse) * np.sqrt(abs(fine - coarse))
    sizes = np.linalg.norm(details, axis=1, keepdims=True)
    details /= np.where(sizes > 0, sizes, 1)
    distant = abs(details @ details.T)[np.triu_indices(_PARTS, 2)]
    return bool(np.median(distant) > _ALIKE + _CHANCE / math.sqrt(live.sum()))


def _mean_of_shown(pages: Box) -> Floats:
    shown = np.isfinite(pages)
    return np.asarray(pages.sum(0, np.float64, where=shown) / np.maximum(shown.sum(axis=0), 1))
