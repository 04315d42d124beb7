"""Measures the noise with a *guide*: a map of its level, or a second exposure of the scene.

A guide has the shape and the units of the image, and NaN where it is unknown. A sigma map holds
each pixel's standard deviation. A second exposure arrives here as a *noise image*, one realisation
of the noise without the scene (stages/difference.py).

The square of either estimates each pixel's variance, so both give the overall level and its map in
the same way. A noise image also shows the spectrum, and how the noise grows with brightness.

A *level* is a standard deviation of the noise, and a *level function* gives its variance at each
brightness. A *misfit* says how badly that fits the measured variances (level_function.py). A
*sample* is N windows of the image, and its `spread` is its range of values. A *series* is many
pages of one scene. *Cells* are squares of 8x8 pixels, each flattened to 64 values.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.noise import cell_grid
from tl1cli.noise.cell_grid import AREA, CELL, MIDDLE, band_levels
from tl1cli.noise.estimator import is_measurable
from tl1cli.noise.level_function import NoiseLevelFunction, VarianceProfile, brightness_bins
from tl1cli.noise.model import NO_NOISE, Kind, NoiseModel, is_coarse_spectrum
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import BlockOrSample, Sample
from tl1cli.settings import Guide, NoiseKind

# A Gaussian's standard deviation s, in pixels. Derived: it averages 4 pi s^2 = 450 squared values,
# which gives the level of white noise to 3%.
_NOISE_IMAGE_BLUR = 6
_TINY_VARIANCE = 1e-8  # over sigma^2; turns a ratio of 0 / 0 into 1

# The rest are set by judgement.
# The bounds of a map's factor on the level, which keep the solver's weights finite.
_MIN_FACTOR = 0.02
_MAX_FACTOR = 30
_RICIAN_ROUNDS = 3  # of a fixed-point iteration for sigma
# Relative standard deviations that are too small to matter to a result.
_NEGLIGIBLE_UNEVENNESS = 0.1  # of the level, from place to place
_NEGLIGIBLE_COLOURING = 0.04  # of the spectrum, from frequency to frequency
_CHANCE_ERRORS = 1.5  # standard errors, by which a flat spectrum may scatter besides
# When noise counts as growing with brightness.
_MIN_MISFIT_GAIN = 0.3  # the misfit of a single level, less that of a level function
_MAX_UNEVENNESS_LEFT = 0.6  # by the level function, as a share of what a single level leaves


class _Variances(NamedTuple):
    """Two (..., h, w) estimates of each pixel's noise variance, over the model's sigma^2.

    Each is the mean over the channels. Both are 0 where either is unknown.
    """

    observed: Floats
    """By the guide."""
    predicted: Floats
    """By the model."""


@frozen
class GuideMap:
    """A map of the noise level that is read from the guide of whichever pixels it is called on."""

    model: NoiseModel
    """The noise model without this map."""
    blur: float
    """The standard deviation in pixels of the Gaussian that averages variances; 0 for no blur."""
    is_series: bool
    """Whether the first axis of a channel runs over the pages of a series."""

    def __call__(self, seen: BlockOrSample, page_levels: Floats) -> Floats:
        """Each pixel's factor on the model's level: sqrt(blur(observed) / blur(predicted)).

        Those are the variances by the guide and by the model, and the blur is within each page.
        `seen` is a tile or a sample, and the result has the shape of one of its channels. The guide
        shows each page's level itself, so `page_levels` plays no part.
        """
        observed, predicted = _variances(self.model, seen)
        by_page: Floats | float = 1.0
        if self.is_series:
            # A series gets a factor for each page times one for each place. Other factors would
            # raise the rank of the weighted pages x pixels matrix, which tl1-lowrank needs low.
            within_page = tuple(range(1, observed.ndim))
            by_page = _ratio(
                observed.sum(within_page, keepdims=True), predicted.sum(within_page, keepdims=True)
            )
            observed = observed.sum(axis=0)
            predicted = (by_page * predicted).sum(axis=0)
        by_place = _ratio(gaussian(observed, self.blur), gaussian(predicted, self.blur))
        factors = np.sqrt(by_page * by_place).clip(_MIN_FACTOR, _MAX_FACTOR)
        return np.asarray(factors, np.float32)


def measure_with_guide(
    blind: NoiseModel, sample: Sample, guide: Guide, kind: NoiseKind, *, is_series: bool
) -> NoiseModel:
    """The noise model that the sample's guide shows. `guide` says which sort of guide that is.

    `blind` is the model that was estimated from the image alone. It supplies what the guide cannot
    show, such as the spectrum beside a sigma map. `kind` is what --noise asks for.
    """
    assert sample.guide is not None
    is_known = ~np.isnan(sample.guide)
    if sample.spread and not is_known.any():
        raise ImageError(f"its {guide} has no value where the image has one")
    plane_count = len(blind.levels)
    shows_noise = sample.spread and sample.guide[is_known].any()
    if not shows_noise:
        return replace(NoiseModel.white(0.0, plane_count), why_none=NO_NOISE)
    guide_rms = math.sqrt(np.mean(np.square(sample.guide[is_known], dtype=np.float64)))

    # First the spectrum and the growth with brightness. The guide replaces any blind map.
    model = blind if blind.sigma else NoiseModel.white(guide_rms, plane_count)
    model = replace(model, level_map=None, page_levels=(), single_page_model=None)
    is_noise_image = guide == "second exposure"
    # A series keeps its blind spectrum and growth, which its pages' differences show just as well.
    if is_noise_image and not is_series:
        model = _model_of_noise_image(model, sample, guide_rms, kind)

    # Then the overall level.
    model = replace(_scaled_to_guide(model, sample), guide=guide)

    # Last the map. Windows may have missed a place that differs, so only a page that was sampled
    # whole can do without one.
    is_whole_page = not is_series and len(sample.origins) == 1  # a single window
    if is_noise_image and is_whole_page and _unevenness(model, sample) < _NEGLIGIBLE_UNEVENNESS:
        return model
    blur = _NOISE_IMAGE_BLUR if is_noise_image else 0
    return replace(model, level_map=GuideMap(model, blur, is_series))


def _variances(model: NoiseModel, seen: BlockOrSample) -> _Variances:
    """Each pixel's variance by the guide of `seen`, and by the model."""
    assert seen.guide is not None
    observed = np.square(seen.guide / model.sigma, dtype=np.float32).mean(axis=0)
    # `pixel_levels` gives (C, ..., h, w) standard deviations, in the same units as the guide.
    predicted = np.square(model.pixel_levels(seen) / model.sigma, dtype=np.float32).mean(axis=0)
    is_known = ~np.isnan(observed + predicted)
    return _Variances(np.where(is_known, observed, 0), np.where(is_known, predicted, 0))


def _ratio(observed: Floats, predicted: Floats) -> Floats:
    """The factor by which the guide's variance (`observed`) exceeds the model's (`predicted`).

    Both are 0 where the guide is unknown. The factor is then 1, which leaves the model as it is.
    """
    return (observed + _TINY_VARIANCE) / (predicted + _TINY_VARIANCE)


def _scaled_to_guide(model: NoiseModel, sample: Sample) -> NoiseModel:
    """The model at the sigma for which it predicts the same total variance as the guide shows.

    Rician variance is not proportional to sigma^2, so there the scaling is repeated.
    """
    rounds = _RICIAN_ROUNDS if model.kind == "rician" else 1
    for _ in range(rounds):
        observed, predicted = _variances(model, sample)
        variance_ratio = _ratio(observed.sum(dtype=np.float64), predicted.sum(dtype=np.float64))
        model = model.scaled_to(model.sigma * math.sqrt(variance_ratio))
    return model


def _unevenness(model: NoiseModel, sample: Sample) -> float:
    """The relative standard deviation, from place to place, of the true level about the model's.

    It is measured on the noise image, in blocks of 16x16 pixels. Each block's variance departs from
    the model's both truly and by chance. Chance moves neighbouring blocks independently, so the
    covariance of neighbours' departures estimates the variance of the true departure alone:

        unevenness = sqrt(that covariance / mean(observed^2)) / 2

    The model is first scaled to the guide's total variance, so an overall error does not count.
    """
    if not is_measurable(sample.channels.shape):
        return 0
    variances = _variances(model, sample)
    observed = _block_means(variances.observed)
    predicted = _block_means(variances.predicted)
    departures = observed - predicted * _ratio(observed.sum(), predicted.sum())

    products_down = np.sum(departures[:, 1:] * departures[:, :-1])
    products_across = np.sum(departures[..., 1:] * departures[..., :-1])
    summed_covariance = max(products_down + products_across, 0)
    # The products have about two terms for each block, one in each direction. Hence the 2.
    summed_squares = 2 * np.square(observed).sum() + _TINY_VARIANCE
    unevenness_of_variance = math.sqrt(summed_covariance / summed_squares)
    return unevenness_of_variance / 2  # a level varies by half the share that its square does


def _block_means(windows: Floats) -> Floats:
    """The (N, rows, columns) means of the 16x16 blocks of (N, h, w) windows."""
    # The last two axes of the cut are a block's 4 cells and their 64 pixels.
    return np.asarray(cell_grid.cut(windows).mean(axis=(-2, -1)))


def _model_of_noise_image(
    blind: NoiseModel, sample: Sample, guide_rms: float, kind: NoiseKind
) -> NoiseModel:
    """A model with the spectrum of the sample's noise image, and any growth with brightness.

    That growth is used if `kind` is "poisson", or if it is "auto" and the growth is clear. The
    result is `blind` if the noise image has no whole cell with noise in it.
    """
    assert sample.guide is not None
    if not is_measurable(sample.channels.shape):
        return blind
    channel_count = len(sample.guide)
    # `cells` is (C, count, 64), and `brightness` is (C, count).
    cells = cell_grid.cut(sample.guide / guide_rms).reshape(channel_count, -1, AREA)
    brightness = cell_grid.cut(sample.channels).mean(axis=-1).reshape(channel_count, -1)
    is_whole = ~np.isnan(cells.sum(axis=(0, 2)) + brightness.sum(axis=0))
    cells = cells[:, is_whole]
    brightness = brightness[:, is_whole]
    if not cells.any():
        return blind

    one_level = _stationary_model(cells, guide_rms)
    if kind == "rician":
        return replace(one_level, kind=kind, vst=blind.vst, keeps_floor=blind.keeps_floor)
    # "camera" noise is strongest at low frequencies. For such noise a map of the level does better
    # than a variance-stabilising transform of each pixel.
    may_be_photons = kind == "poisson" or (kind == "auto" and one_level.kind != "camera")
    if not may_be_photons:
        return one_level

    by_brightness, misfit_gain = _photon_model(cells, guide_rms, brightness, sample)
    if kind == "poisson":
        return by_brightness
    if misfit_gain >= _MIN_MISFIT_GAIN and _explains_unevenness(by_brightness, one_level, sample):
        return by_brightness
    return one_level


def _explains_unevenness(by_brightness: NoiseModel, one_level: NoiseModel, sample: Sample) -> bool:
    """Whether growth with brightness accounts for much of the level's change from place to place.

    Noise that depends on the place alone also fits a level function, if the picture happens to be
    brighter where it is noisier. But the function then leaves most of the unevenness unexplained.
    """
    limit = max(_MAX_UNEVENNESS_LEFT * _unevenness(one_level, sample), _NEGLIGIBLE_UNEVENNESS)
    return _unevenness(by_brightness, sample) < limit


def _photon_model(
    cells: Floats, unit: float, brightness: Floats, sample: Sample
) -> tuple[NoiseModel, float]:
    """A model whose variance grows with brightness, and how much better it fits than one level.

    `cells` is (C, count, 64) of the noise image, divided by `unit`, and `brightness` is the image's
    (C, count) mean in each. Every channel gets its own noise level function. The second result is
    misfit(one level) - misfit(function), averaged over the channels that have noise.
    """
    variances = np.square(unit * cells.astype(np.float64)).mean(axis=-1)
    functions: list[NoiseLevelFunction | None] = []
    misfit_gains = []
    for channel_brightness, channel_variances in zip(brightness, variances, strict=True):
        profile = _variance_by_brightness(channel_brightness, channel_variances)
        if profile is None:
            functions.append(None)
            continue
        # The last two are the size of one grey level, and the value that a stored 0 has here.
        function = NoiseLevelFunction.of(profile, sample.quantum, -sample.offset)
        functions.append(function)
        misfit = float(profile.misfit(function.variance(profile.brightness)))
        misfit_gains.append(profile.even_misfit - misfit)
    vst = AnscombeTransform.of(functions, sample)

    # The spectrum must describe the noise after the variance-stabilising transform (vst). That
    # gives all channels one level, `vst.level`, so each is divided by its own level here.
    channel_levels = cells.std(axis=(1, 2), keepdims=True)
    equalised = cells / np.where(channel_levels > 0, channel_levels, 1)
    stabilised = _stationary_model(equalised, unit).scaled_to(vst.level)
    return replace(stabilised, kind="poisson", vst=vst), float(np.mean(misfit_gains))


def _stationary_model(cells: Floats, unit: float) -> NoiseModel:
    """A model with one level everywhere, and the mean DCT spectrum of these cells of noise.

    `cells` is (C, count, 64), divided by `unit`; the model is in the image's units again. If the
    spectrum of luma is flat but for chance, the model is white and has no spectrum. The DCT and
    the change to luma and chroma are orthonormal, so the mean power is the variance.
    """
    power = cell_grid.power_spectra(to_luma_chroma(cells)).mean(axis=1, dtype=np.float64)  # (C, 64)
    # The power of a cell's mean is not measured, so it takes that of frequencies (0, 1) and (1, 0).
    power[:, 0] = power[:, cell_grid.ORDER == 1].mean(axis=1)
    spectrum = unit * np.sqrt(power).reshape(-1, CELL, CELL)  # (C, 8, 8) standard deviations
    sigma = unit * math.sqrt(power.mean())

    # Each frequency has one value in each of n cells, and a standard deviation from n values has
    # a relative standard error of 1 / sqrt(2 n).
    cell_count = cells.shape[1]
    chance_scatter = _CHANCE_ERRORS / math.sqrt(2 * cell_count)
    max_scatter = math.hypot(_NEGLIGIBLE_COLOURING, chance_scatter)
    if spectrum[0].std() < max_scatter * spectrum[0].mean():
        plane_levels = unit * np.sqrt(power.mean(axis=1))
        return NoiseModel("white", sigma, tuple(plane_levels.tolist()))

    kind: Kind = "camera" if is_coarse_spectrum(spectrum) else "white"
    plane_levels = band_levels(spectrum, MIDDLE)  # root mean squares over the middle frequencies
    return NoiseModel(
        kind, sigma, tuple(plane_levels.tolist()), spectrum=spectrum.astype(np.float32)
    )


def _variance_by_brightness(brightness: Floats, variances: Floats) -> VarianceProfile | None:
    """The mean brightness and noise variance of one channel's cells, in bins of brightness.

    Each argument has one value for each cell. Cells without noise are left out, and the result is
    None if that leaves none.
    """
    is_noisy = variances > 0
    if not is_noisy.any():
        return None
    bins = brightness_bins(brightness[is_noisy])
    cell_counts = np.bincount(bins).astype(np.float64)
    mean_brightness = np.bincount(bins, weights=brightness[is_noisy]) / cell_counts
    mean_variance = np.bincount(bins, weights=variances[is_noisy]) / cell_counts
    return VarianceProfile(mean_brightness, mean_variance, cell_counts)
