"""Decides whether the noise grows with brightness, as photon noise does, and models it if so.

Two things are weighed: the network's log odds, and whether a noise level function (the "law" of
level_function.py) fits the measured variances better than a constant does. A misfit is that of
`VarianceProfile.misfit`: 0 for a perfect fit, and 0.7 if the variance is off by 16% at every
brightness. `even_misfit` is that of the best constant. Coarse noise is much stronger at low
frequencies than at high ones, as after a camera's processing.

A survey holds what the noise network finds in the 8x8 cells of a sample of the image. Its first
plane is luma or grey, and its `profile` is that plane's variance at each brightness. Plain counts
are pixels in which each photon is one grey level (`quantum`). A dark field is mostly dark with a
few bright objects, and a black field is an extreme one.

The model gets a transform for each channel, which makes the noise's standard deviation, or level,
the same at every brightness (photons.py).
"""

from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.noise.model import NoiseModel, is_coarse_spectrum
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.signal_independent import signal_independent_model
from tl1cli.noise.survey import DECISIVE_ODDS, NoiseSurvey
from tl1cli.pixels.sample import Sample

# All of these are set by judgement, for the shipped weights of the network.
_ODDS_PER_MISFIT = 2  # log odds for each unit of misfit
_LAW_MISFIT_FACTOR = 2  # a law has more freedom than a constant, so its misfit counts double
_COUNT_BONUS = 1  # units of misfit, for the law of plain counts, which has no freedom
_DARK_FIELD_ODDS = 3  # log odds that are added for a dark field
_MAX_TIED_MISFIT = 0.1  # a difference between two misfits that tells nothing
_MIN_DECISIVE_MISFIT = 1  # a difference that leaves no doubt
# How many times farther the brightness reaches above its median than below it.
_DARK_FIELD_RATIO = 3
_BLACK_FIELD_RATIO = 10  # few photographs reach this


def detect_level_function(survey: NoiseSurvey, sample: Sample) -> NoiseLevelFunction | None:
    """The first plane's noise level function, or None if the noise does not follow brightness."""
    network_odds = survey.odds("signal_dependent")
    is_coarse = is_coarse_spectrum(survey.spectra_before_compression)
    # A good fit can overrule the network's no, unless the network is sure or the noise is coarse.
    min_odds = 0 if is_coarse else -DECISIVE_ODDS
    if network_odds < min_odds:
        return None

    law = _fit_level_function(survey, sample)
    if is_coarse:
        return law if _suits_coarse_noise(law, survey) else None
    if _is_counts_of_one_brightness(law, survey, sample) or _combined_odds(law, survey) > 0:
        return law
    return None


def _fit_level_function(survey: NoiseSurvey, sample: Sample) -> NoiseLevelFunction:
    """The law that best fits the survey's variance at each brightness."""
    # `step` is one grey level, and `zero` the value that stands for no light.
    return NoiseLevelFunction.of(survey.profile, step=sample.quantum, zero=-sample.offset)


def _misfit(law: NoiseLevelFunction, survey: NoiseSurvey) -> float:
    """How badly the law fits the survey's variance at each brightness."""
    profile = survey.profile
    return float(profile.misfit(law.variance(profile.brightness)))


def _suits_coarse_noise(law: NoiseLevelFunction, survey: NoiseSurvey) -> bool:
    """Whether coarse noise should get this law: only in a black field, and if it plainly fits.

    Under coarse noise, a map of the level does better than a transform of each pixel, by 0.3 dB on
    photographs with interpolated photon noise. But a map cannot follow the edges of bright objects
    on a black ground.
    """
    advantage = survey.profile.even_misfit - _misfit(law, survey)
    return _is_dark_field(survey, _BLACK_FIELD_RATIO) and advantage > _MIN_DECISIVE_MISFIT


def _is_counts_of_one_brightness(
    law: NoiseLevelFunction, survey: NoiseSurvey, sample: Sample
) -> bool:
    """Whether the pixels are photon counts, although a constant variance fits them as well.

    An image of one brightness cannot show that its noise grows. It is still taken for counts if its
    noise has both the variance and the skew of Poisson's law.
    """
    if not law.is_count:
        return False
    is_tied = abs(_misfit(law, survey) - survey.profile.even_misfit) < _MAX_TIED_MISFIT
    return is_tied and _has_photon_skew(sample)


def _has_photon_skew(sample: Sample) -> bool:
    """Whether the first channel's third central moment is nearer to Poisson's than to 0.

    In units of one grey level, the third moment of Poisson counts equals their variance.
    """
    channel = sample.channels[0]
    values = channel[~np.isnan(channel)]
    centred = (values - values.mean(dtype=np.float64)) / sample.quantum
    return bool(np.mean(centred**3) > np.mean(centred**2) / 2)


def _combined_odds(law: NoiseLevelFunction, survey: NoiseSurvey) -> float:
    """The log odds that the noise follows this law: the network's, plus the evidence of the fit.

    The fit adds 2 (the constant's misfit - 2 x the law's misfit). Plain counts add 2 more, and a
    dark field adds 3.
    """
    odds = survey.odds("signal_dependent")
    # A dark field, such as stars on an even sky, has too few bright cells to show the growth. But
    # such faint light usually has photon noise.
    if _is_dark_field(survey, _DARK_FIELD_RATIO):
        odds += _DARK_FIELD_ODDS
    advantage = survey.profile.even_misfit - _LAW_MISFIT_FACTOR * _misfit(law, survey)
    if law.is_count:
        advantage += _COUNT_BONUS
    return odds + _ODDS_PER_MISFIT * advantage


def _is_dark_field(survey: NoiseSurvey, ratio: float) -> bool:
    """Whether the cells' brightness reaches `ratio` times farther above its median than below."""
    ranked = np.sort(survey.brightness)
    median = ranked[len(ranked) // 2]
    return bool(ranked[-1] - median > ratio * (median - ranked[0]))


def signal_dependent_model(
    survey: NoiseSurvey, sample: Sample, first_plane_law: NoiseLevelFunction | None = None
) -> NoiseModel:
    """The "poisson" model: a law for each channel, and the spectrum of the stabilised noise.

    `first_plane_law` saves a grey image a second fit. In colour each channel has its own gain, so
    each is surveyed for its law, and the stabilised image is surveyed for the spectra.
    """
    if len(sample.channels) == 1:
        law = first_plane_law or _fit_level_function(survey, sample)
        vst = AnscombeTransform.of([law], sample)
        # Stabilising one channel keeps its spectrum, so no second survey is needed. The survey is
        # of the noise before the transform, whose level varies from cell to cell.
        stable_model = signal_independent_model(survey, sample, "auto", varies=True)
    else:
        laws = [_law_of_channel(channel, sample) for channel in sample.channels]
        vst = AnscombeTransform.of(laws, sample)
        stable = Sample(vst.forward(sample.channels, sample.offset))
        stable_survey = NoiseSurvey.of(stable.planes) or survey
        stable_model = signal_independent_model(stable_survey, stable, "auto", varies=False)

    # The laws set sigma: `vst.level` is the root mean square noise that they predict, which the
    # transform keeps. For coarse ("camera") noise, the sigma of `stable_model` may raise it. That
    # one never lowers it, since it rests on the smoothest cells, which underrate skewed noise.
    sigma = vst.level
    if stable_model.kind == "camera":
        sigma = max(stable_model.sigma, vst.level)
    scaled = stable_model.scaled_to(sigma)
    return replace(scaled, kind="poisson", vst=vst, level_map=None, kurtosis=0)


def _law_of_channel(channel: Floats, sample: Sample) -> NoiseLevelFunction | None:
    """The law of one (N, h, w) channel of the sample, or None if that channel is blank."""
    survey = NoiseSurvey.of(channel[None])
    return None if survey is None else _fit_level_function(survey, sample)
