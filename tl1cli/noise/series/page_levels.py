"""The noise level (standard deviation) of each page of a series, relative to its median page.

A *series* is many images (*pages*) of one scene, such as the bands of a spectral cube, which each
have their own level. A *box* is a part of the series, and a *run* holds some small *windows* of a
box over a few dozen consecutive pages. The input is the residual variance of a low-rank fit, on
each page of each window. Its logarithm is taken to be a sum,

    log variance(window, page) = effect of the window + effect of the page + scatter,

so that noise which varies with place does not disturb the comparison of pages.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise.series.window_fit import WindowRun

# All of these are set by judgement.
_MIN_RELATIVE_VARIANCE = 1e-12  # as a share of the mean. It keeps the logarithms finite.
# A page's *spread* is the range of its log variances, from this quantile of the windows to 1 less
# this quantile.
_LOW_QUANTILE = 0.3
_MAX_SPREAD_RATIO = 1.6  # over the median spread. A page with more has signal of its own.
_MIN_TOLERANCE = 0.08  # a log ratio of variances: levels within 4% of each other count as one
_EXCEPTION_FACTOR = 4  # in tolerances: how far a page must stand out, if most have one level


def page_levels(runs: list[WindowRun], variances: list[Floats]) -> Floats:
    """Each page's noise level (a standard deviation) over that of the median page.

    `variances` has a (windows, pages) array for each run. The result has an entry for each page of
    the series, up to the last one in a run. It is the geometric mean over the boxes and runs that
    hold the page, and 1 if none does.
    """
    page_count = max(run.page_indices[-1] for run in runs) + 1  # the indices never fall
    sums_of_logs = np.zeros(page_count)
    counts = np.zeros(page_count)
    # The runs of one box have the same windows, so all of their pages can be compared.
    for box_index in {run.box_index for run in runs}:
        in_box = [index for index, run in enumerate(runs) if run.box_index == box_index]
        page_indices = np.concatenate([runs[index].page_indices for index in in_box])
        box_variances = np.concatenate([variances[index] for index in in_box], axis=1)
        np.add.at(sums_of_logs, page_indices, _page_effects(box_variances))
        np.add.at(counts, page_indices, 1)
    log_variances = sums_of_logs / np.maximum(counts, 1)
    return np.asarray(np.exp(log_variances / 2))


def _page_effects(variances: Floats) -> Floats:
    """The log of each page's noise variance over the median page's, from (windows, pages) ones.

    A low-rank fit leaves in its residual any signal that only one page has, such as an unweighted
    volume among diffusion-weighted ones. But unlike noise that signal comes in patches, so the page
    has a large spread. Such a *patchy* page is judged by the windows where its variance is low.

    If most pages agree within the error of the measurement, all are given exactly 0, except for
    those that stand out clearly and are not patchy.
    """
    logs = _logs_without_window_effects(variances)
    low, high = np.quantile(logs, [_LOW_QUANTILE, 1 - _LOW_QUANTILE], axis=0)
    spreads = high - low
    usual_spread = np.median(spreads)
    is_patchy = spreads > _MAX_SPREAD_RATIO * usual_spread

    means = logs.mean(axis=0)
    # With only noise, the mean would lie half of the usual spread above the low quantile.
    means_of_noise_alone = low + usual_spread / 2
    effects = np.where(is_patchy, np.minimum(means, means_of_noise_alone), means)
    effects -= np.median(effects)

    window_count = len(logs)
    standard_error = usual_spread / math.sqrt(window_count)  # roughly
    tolerance = max(_MIN_TOLERANCE, standard_error)
    most_pages_agree = np.median(abs(effects)) < tolerance
    if most_pages_agree:
        is_near_usual = abs(effects) < _EXCEPTION_FACTOR * tolerance
        effects[is_near_usual | is_patchy] = 0
    return np.asarray(effects)


def _logs_without_window_effects(variances: Floats) -> Floats:
    """The logarithms of (windows, pages) variances, each less the effect of its window.

    As in a median polish, each page's median over the windows is taken off first. A window's effect
    is the median over the pages of what is left.
    """
    floor = _MIN_RELATIVE_VARIANCE * variances.mean()
    if floor == 0:  # no page has any noise
        floor = 1
    logs = np.log(np.maximum(variances, floor))
    page_medians = np.median(logs, axis=0)
    window_effects = np.median(logs - page_medians, axis=1, keepdims=True)
    logs -= window_effects
    return np.asarray(logs)
