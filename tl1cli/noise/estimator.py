"""Estimates the noise of an image from a sample of its pages, each taken by itself.

A network predicts a noise level for each 8x8 cell, a spectrum, and the log odds that the noise has
certain traits (survey.py). This file decides which model those support:

- none, if the image is clean or too small;
- noise that grows with brightness (signal_dependent.py);
- noise that does not, though it may vary with place (signal_independent.py);
- the Rician noise of magnitude MRI, only if the user names it.

A kind of noise that the user names settles those questions beforehand. Where the pages of a stack
repeat one scene, their differences then check the result (repeated_pages.py).

A sample is N windows of h x w pixels. Its `channels` are the image's own, and its `planes` are
those as luma and chroma, or grey. Its `spread` is its range of values, and its `quantum` is one
grey level. A noise level is a standard deviation: `survey.levels` has one for each cell of the
first plane, and `survey.level` is their root mean square. Those and `survey.brightness` are in the
sample's units. `survey.odds` gives log odds, so a trait is more likely than not above 0.
"""

import math
from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise.cell_grid import CELL
from tl1cli.noise.model import FEW_LEVELS, NO_NOISE, TOO_SMALL, NoiseModel
from tl1cli.noise.repeated_pages import corrected_by_repeated_pages
from tl1cli.noise.rician import RicianTransform, is_coil_floor, rician_sigma
from tl1cli.noise.signal_dependent import detect_level_function, signal_dependent_model
from tl1cli.noise.signal_independent import signal_independent_model
from tl1cli.noise.survey import CLEARLY_WHITE_ODDS, DECISIVE_ODDS, NoiseSurvey
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

# To save time, a large sample is first surveyed on strips of rows. Set by judgement.
_LARGE_SAMPLE = 200_000  # pixels
_STRIP_HEIGHT = 32  # rows
_STRIP_SPACING = 128  # rows, so that the strips hold about a quarter of the sample
_MIN_RANGE_SHARE = 0.8  # of the sample's range of values, which the strips must show

# The weakest noise that is removed. The margins over the figures named are set by judgement.
# In grey levels. Rounding alone adds noise of sqrt(1 / 12) = 0.29, even to a denoised result.
_MIN_ROUNDED_SIGMA = 0.35
# As a share of the pixels' values. Less is float32's own rounding, whose steps are up to 1.2e-7.
_MIN_RELATIVE_SIGMA = 4e-6

# In grey levels, from the lowest value to the highest. Up to four values are taken for inks.
_MIN_GREY_RANGE = 3.5
# A standard deviation of log noise levels. Set by judgement: less makes no difference to a result.
_MAX_EVEN_DEVIATION = 0.1


def is_measurable(shape: tuple[int, ...]) -> bool:
    """Whether pages of shape (..., h, w) are large enough to hold one cell."""
    return min(shape[-2:]) >= CELL


def estimate(sample: Sample, kind: NoiseKind, *, may_vary: bool, needs_level: bool) -> NoiseModel:
    """The noise model that a sample shows. If there is no noise, its `why_none` gives the reason.

    `may_vary` allows a level that depends on place, or under "auto" on brightness. Naming "poisson"
    or "rician" allows it in any case, since such noise is uneven by nature. `needs_level` is False
    if the caller will scale the model to a given sigma, so that less work will do.
    """
    if not is_measurable(sample.channels.shape):
        return _noiseless(sample, TOO_SMALL)
    survey = _survey(sample.planes)
    if survey is None:
        return _noiseless(sample, NO_NOISE)

    why_none = _why_no_noise(survey, sample, kind)
    if why_none:
        model = _noiseless(sample, why_none)
    elif kind == "rician":
        return _rician_model(survey, sample, needs_level=needs_level)
    else:
        model = _noisy_model(survey, sample, kind, may_vary=may_vary)

    # Repeated pages can show noise that texture hides in a single one, even where none was found.
    if needs_level and why_none != FEW_LEVELS:
        return corrected_by_repeated_pages(model, sample)
    return model


def _noiseless(sample: Sample, reason: str) -> NoiseModel:
    """A model with a sigma of 0, and the reason for it."""
    return replace(NoiseModel.white(0.0, len(sample.channels)), why_none=reason)


def _survey(planes: Floats) -> NoiseSurvey | None:
    """The survey of (C, N, h, w) planes, or of about a quarter of their rows if that is enough.

    It is enough if the sample is large, and those rows clearly show white noise of one level. The
    result is None if every cell is constant or mostly NaN.
    """
    strips = _representative_strips(planes)
    partial = None if strips is None else NoiseSurvey.of(strips)
    if partial is not None:
        is_even_noise = min(partial.odds("noisy"), partial.odds("even")) > DECISIVE_ODDS
        if is_even_noise and partial.odds("white") > CLEARLY_WHITE_ODDS:
            return partial
    return NoiseSurvey.of(planes)


def _representative_strips(planes: Floats) -> Floats | None:
    """Evenly spaced strips of (C, N, h, w) planes, each as a window: (C, N x strips, 32, w).

    A window gets round(h / 128) strips, which hold roughly a quarter of its rows. The result is
    None if the sample is small, if its windows have only 64 rows or fewer, or if the strips miss a
    fifth or more of the first plane's range of values.
    """
    plane_count, _, height, width = planes.shape
    strip_count = round(height / _STRIP_SPACING)
    if planes[0].size <= _LARGE_SAMPLE or not strip_count:
        return None

    centres = (np.arange(strip_count) + 0.5) * height / strip_count
    tops = (centres - _STRIP_HEIGHT / 2).astype(int)
    aligned_tops = tops // CELL * CELL  # so that the cells stay on the grid of JPEG's blocks
    rows = np.add.outer(aligned_tops, range(_STRIP_HEIGHT))  # (strips, 32)
    strips = planes.take(rows, axis=2).reshape(plane_count, -1, _STRIP_HEIGHT, width)

    # A few bright spots between the strips may be all that shows photon noise.
    shows_range = Sample(strips[:1]).spread > _MIN_RANGE_SHARE * Sample(planes[:1]).spread
    return strips if shows_range else None


def _why_no_noise(survey: NoiseSurvey, sample: Sample, kind: NoiseKind) -> str | None:
    """The reason why there is no noise to remove, or None if there is some.

    The noise must exceed the rounding of the pixels, both to grey levels and to float32. Unless
    the user has named a kind of noise, the network must also think that it is noise.
    """
    # Counts of a photon or two have few grey levels, and yet are all noise.
    may_be_counts = kind == "poisson" or survey.odds("signal_dependent") > 0
    grey_level = sample.quantum
    if not may_be_counts and sample.spread / grey_level < _MIN_GREY_RANGE:
        return FEW_LEVELS

    rounding_limit = 0.0 if may_be_counts else _MIN_ROUNDED_SIGMA * grey_level
    # float32's rounding grows with the values, for which the cells' upper quartile stands.
    magnitudes = np.sort(np.abs(survey.brightness))
    upper_quartile = float(magnitudes[3 * len(magnitudes) // 4])
    precision_limit = _MIN_RELATIVE_SIGMA * upper_quartile

    exceeds_rounding = survey.level > max(rounding_limit, precision_limit)
    is_believed = kind != "auto" or survey.odds("noisy") > 0
    return None if exceeds_rounding and is_believed else NO_NOISE


def _noisy_model(
    survey: NoiseSurvey, sample: Sample, kind: NoiseKind, *, may_vary: bool
) -> NoiseModel:
    """The model of noise that is not Rician, with a level by brightness, by place, or constant."""
    if kind == "poisson":
        return signal_dependent_model(survey, sample)
    if kind == "auto" and may_vary:
        law = detect_level_function(survey, sample)
        if law is not None:
            return signal_dependent_model(survey, sample, law)
    varies = may_vary and _varies_with_place(survey)
    return signal_independent_model(survey, sample, kind, varies=varies)


def _varies_with_place(survey: NoiseSurvey) -> bool:
    """Whether the network thinks the level uneven, and its cells differ by enough to matter."""
    return survey.odds("even") < 0 and float(np.log(survey.levels).std()) > _MAX_EVEN_DEVIATION


def _rician_model(survey: NoiseSurvey, sample: Sample, *, needs_level: bool) -> NoiseModel:
    """The model of a magnitude image. Its sigma is that of each part of the complex signal.

    The spectrum is measured as for any other noise. Sigma is then fitted to the way in which the
    variance falls towards the dark background (air), unless `needs_level` is False. If the cells'
    levels exceed sigma by uneven amounts, as parallel imaging makes them, the model gets a map.
    """
    # The sample holds the magnitudes less `sample.offset`. The survey describes luma, which is the
    # sum of the C channels over sqrt(C), so its offset is sqrt(C) times theirs.
    luma_offset = sample.offset * math.sqrt(len(sample.channels))
    cell_magnitudes = survey.brightness + luma_offset
    cell_variances = np.square(survey.levels)

    # The transform removes the bias that noise gives to one coil's magnitudes in air. A sum over
    # several coils has a higher bias, most of which stays, so the model notes it for a warning.
    has_several_coils = is_coil_floor(cell_magnitudes, cell_variances, is_known_mri=True)
    stationary = signal_independent_model(survey, sample, "auto", varies=False)
    model = replace(stationary, kind="rician", vst=RicianTransform(), keeps_floor=has_several_coils)
    if not needs_level:
        return model

    sigma = rician_sigma(survey.profile, luma_offset)  # from the variance at each brightness
    model = model.scaled_to(sigma)
    # Levels below sigma are no sign of unevenness, since Rician noise is weaker in air.
    log_excess = np.log(np.maximum(survey.levels / sigma, 1))
    if log_excess.std() > _MAX_EVEN_DEVIATION:
        # The map holds each place's level over sigma, and is never below 1.
        return replace(model, level_map=survey.level_map(sample.offset, least_level=sigma))
    return model
