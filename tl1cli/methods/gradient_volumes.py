"""What a gradient method needs for a volume: the coupling of its pages, and a way to stop sooner.

A volume is a stack of 2-D *pages*, and its penalty on the differences between neighbours is
phi(dx) + phi(dy) + coupling phi(dz). The coupling is chosen for the least *risk*: the mean squared
error as SURE estimates it without the clean image, in units of the noise's variance sigma^2.

The *smoothing* is in proportion to 1 / (mu sigma), where mu weighs the data term. The *knee* is the
size of difference at which phi flattens, over sigma. *Steps* are iterations of the solver.
"""

import math
from functools import cache

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian
from tl1cli.core.differences import PLANE, AxisWeights
from tl1cli.methods import MAX_COUPLING, MIN_LINK_GAIN, Case, Link, coupling_of
from tl1cli.methods.gradient_parameters import DEFAULT_SMOOTHING, with_default_knee
from tl1cli.methods.gradient_trials import trial_results, trial_solver
from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Settings
from tl1cli.stages.finishing import KeepBrightness
from tl1cli.tuning import search
from tl1cli.tuning.sure import Sure

# The search for the coupling. All of these are set by judgement.
_MIN_COUPLING = 0.1  # the least that is tried, apart from none
_COUPLING_FACTOR = 2  # between one coupling that is tried and the next
_WEAK_COUPLING = 0.7  # below it, a coupling must gain MIN_LINK_GAIN to be kept
STRONG_COUPLING = 1.5
"""From here on, the coupling evens out flicker and flashes, so pages get their brightness back."""
_MAX_OVER_ROOT_OF_VOXEL_COUPLING = 2  # a loose bound, since optics blur more along z
_RISK_ERROR = MIN_LINK_GAIN / 2  # in sigma^2; risks that differ by less are taken as equal
_TRIAL_STEPS = 10  # without coupling
_TRIAL_STEPS_PER_COUPLING = 2  # strongly coupled pages take longer to settle

# Stopping sooner. These are set by judgement. On a large, noisy stack they were measured to take
# a third of the steps, at the same PSNR.
_MAX_NOISE_SHARE_AT_FULL_ACCURACY = 0.28  # of the noise's amplitude, left in the result
_MAX_TOLERANCE_FACTOR = 8
# The standard deviations of the blur in `blurred_start`.
_START_BLUR_IN_PAGES = 0.55  # along z, at a coupling of 1
_START_BLUR_IN_PIXELS = 0.8 * _START_BLUR_IN_PAGES  # along y and x; a little less, by judgement

# Where the Gaussian is cut off, as a share of its peak. Any small share would do: the aim is to
# drop the far tail, which underflows to denormal numbers that are slow to multiply.
_MIN_BLUR_WEIGHT = 1e-3


def axis_weights(link: Link | None) -> AxisWeights:
    """The penalty's weights along (z, y, x): (coupling, 1, 1). A lone page has PLANE = (1, 1)."""
    return (link.coupling, *PLANE) if link else PLANE


def brightness_stage(noise: NoiseModel) -> KeepBrightness:
    """The stage that gives each page back the local brightness that coupling has evened out.

    It adds back the local mean of noisy - denoised, where that mean is too large to be noise.
    """
    luma_spectrum = noise.by_frequency()[0]  # (8, 8): a standard deviation for each DCT frequency
    sigma_at_lowest_frequency = float(luma_spectrum[0, 0])  # the part that a local mean passes
    return KeepBrightness(sigma_at_lowest_frequency)


def find_coupling(case: Case, given: Settings) -> Link:
    """The link with the coupling of least risk; its coupling is 0 if the pages do better alone.

    The search starts from a pixel's side over the distance between pages (`coupling_of`), and gives
    each candidate its own best smoothing. It runs total variation on luma, whatever the method,
    since that has no knee to choose and settles soonest.
    """
    sure = case.volume_sure()
    keep_brightness = brightness_stage(case.noise)
    total_variation = Settings(method="tv", backend=given.backend)

    @cache
    def risk(coupling: float, smoothing: float) -> float:
        settings = with_default_knee(total_variation, case.noise.levels[0], smoothing)
        return _coupled_risk(settings, coupling, sure, keep_brightness)

    smoothing_alone, risk_alone = search.best_smoothing(
        lambda smoothing: risk(0, smoothing), DEFAULT_SMOOTHING
    )

    @cache
    def best_smoothing_and_risk(coupling: float) -> tuple[float, float]:
        # More differences act on each pixel, so each needs less smoothing. The factor is a rule of
        # thumb: the root of |(1, 1)| / |(coupling, 1, 1)|, the norms of the axes' weights.
        first_guess = smoothing_alone * (1 + coupling * coupling / 2) ** -0.25
        return search.best_smoothing(lambda smoothing: risk(coupling, smoothing), first_guess)

    def risk_at_best_smoothing(coupling: float) -> float:
        _, least_risk = best_smoothing_and_risk(coupling)
        return least_risk

    start = max(coupling_of(case.spacing), _MIN_COUPLING)
    max_coupling = _max_coupling(case)
    coupling, coupled_risk = search.nearest_minimum(
        risk_at_best_smoothing, start, _COUPLING_FACTOR, (_MIN_COUPLING, max_coupling)
    )
    # A gain within the estimate's own error is no reason to leave the start.
    if risk_at_best_smoothing(start) - coupled_risk < _RISK_ERROR:
        coupling = start
        coupled_risk = risk_at_best_smoothing(start)
    coupling = min(coupling, max_coupling)  # the search may end a little beyond its bounds

    needed_gain = MIN_LINK_GAIN if coupling < _WEAK_COUPLING else 0
    if coupled_risk > risk_alone - needed_gain:
        return Link(coupling=0)
    smoothing, _ = best_smoothing_and_risk(coupling)
    return Link(coupling, smoothing_ratio=smoothing / smoothing_alone)


def _max_coupling(case: Case) -> float:
    """The search's upper bound: 2 sqrt(pixel's side / distance between pages), up to MAX_COUPLING.

    So thick slices stay loosely coupled, however alike those of the sample are. If the voxel's size
    is unknown, only MAX_COUPLING applies.
    """
    if case.spacing is None:
        return MAX_COUPLING
    by_voxel = _MAX_OVER_ROOT_OF_VOXEL_COUPLING * math.sqrt(coupling_of(case.spacing))
    return min(by_voxel, MAX_COUPLING)


def _coupled_risk(
    settings: Settings, coupling: float, sure: Sure, keep_brightness: KeepBrightness
) -> float:
    """The risk of the settings' model after a few steps at this coupling.

    As in the real run, only strongly coupled pages get their brightness back.
    """
    steps = round(_TRIAL_STEPS + _TRIAL_STEPS_PER_COUPLING * coupling)
    solver = trial_solver(settings, (coupling, *PLANE))
    solver = solver.with_data_weights(sure.weights).with_untested_steps(steps)

    def denoise(noisy: Floats) -> Floats:
        denoised = solver(noisy).image
        if coupling >= STRONG_COUPLING:
            return keep_brightness.restored(denoised, noisy)
        return denoised

    return sure(denoise(sure.noisy), denoise(sure.nudged))


def tolerance_factor(sure: Sure, chosen: Settings, weights: AxisWeights) -> float:
    """The factor, from 1 to 8, by which the chosen model's solve may loosen its tolerance.

    A result that keeps much of the noise need not be solved to full accuracy. The factor is
    (share / 0.28)^2, for the share of the noise's standard deviation that a trial lets through.
    """
    from_noisy, from_nudged = trial_results(chosen, sure, weights)
    noise_share = sure.remaining_noise_share(from_noisy, from_nudged)
    factor = (noise_share / _MAX_NOISE_SHARE_AT_FULL_ACCURACY) ** 2
    return min(max(factor, 1), _MAX_TOLERANCE_FACTOR)


def blurred_start(noisy: Floats, coupling: float) -> Floats:
    """A (Z, H, W) volume after a slight Gaussian blur, for the solver to start from.

    With a small knee, phi is nearly flat at the noise's highest peaks, so the solver needs many
    steps to wear them down. A blur lowers them at once. Its variance along z is in proportion to
    the coupling, which must be above 0.
    """
    # Along z, the blur is a (Z, Z) matrix whose rows sum to 1, also at the first and last page.
    pages = np.arange(len(noisy), dtype=noisy.dtype)
    distances = pages - pages[:, None]
    variance = coupling * _START_BLUR_IN_PAGES**2
    weights = np.exp(-np.square(distances) / (2 * variance))
    weights = np.where(weights > _MIN_BLUR_WEIGHT, weights, 0)
    weights = weights / weights.sum(axis=1, keepdims=True)

    one_row_per_page = noisy.reshape(len(noisy), -1)
    blurred_along_z = (weights @ one_row_per_page).reshape(noisy.shape)
    return gaussian(blurred_along_z, _START_BLUR_IN_PIXELS)  # along y and x only
