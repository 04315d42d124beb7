"""Makes the model of noise that does not follow the brightness: a spectrum, and perhaps a map.

It starts from the network's spectra in a `NoiseSurvey`. Noise that is clearly white is taken as
exactly white. Noise that is probably white has its level checked on the cells that hold nothing
else (level.py). Other noise cannot be checked, and its level is raised a little, as a margin.

Throughout, `spectra` is (C, 8, 8): for luma or grey and then any chroma, the noise's standard
deviation at each DCT frequency of an 8x8 cell, as a multiple of `survey.level`. That is the
network's overall noise level (a standard deviation) for luma or grey. The C images are called
planes. `survey.cells` holds statistics of the pixels divided by their range, `survey.span`. Coarse
noise is much stronger at low frequencies than at high ones.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise.cell_grid import AREA, CELL, CORNER, HIGH, MIDDLE, band_levels, band_means
from tl1cli.noise.level import fit_white_noise, shortfall
from tl1cli.noise.model import NoiseModel, is_coarse_spectrum
from tl1cli.noise.survey import CLEARLY_WHITE_ODDS, NoiseSurvey
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

# All of these are set by judgement, for the shipped weights of the network.
# On a level that cannot be checked, as in CT and SEM images. The network is fitted to err low.
_UNCHECKED_MARGIN = 1.06
_MIN_SHARE_UNCOMPRESSED = 0.95  # of the finest noise's level; if less is left, it was compressed
_MIN_HEAVY_KURTOSIS = 0.3  # an excess kurtosis that texture and chance do not explain
# A camera smooths and compresses chroma, whose noise then lies in blotches wider than a cell. So it
# is taken to have at least this share of luma's level, and is given a margin.
_MIN_CHROMA_SHARE = 0.6
_CHROMA_MARGIN = 1.15


def signal_independent_model(
    survey: NoiseSurvey, sample: Sample, kind: NoiseKind, *, varies: bool
) -> NoiseModel:
    """The model with a spectrum for each plane, and with a map if the level `varies` with place.

    Its sigma is the best estimate of the noise. Its levels and spectrum, by which the methods
    smooth, include the margins. Its kind is "camera" for mostly coarse noise, or else "white".
    """
    white_odds = _white_odds(survey, kind)
    is_white = white_odds > CLEARLY_WHITE_ODDS
    spectra = _spectra_by_plane(survey)
    if is_white:
        spectra = _as_white(spectra, kind)

    # The check reads the high frequencies, which must therefore hold their share of the noise.
    can_be_checked = white_odds >= 0 and not _is_compressed(survey)
    support = 0.0
    kurtosis = 0.0
    if can_be_checked and varies:
        support = _support_under_a_map(survey, spectra)
    elif can_be_checked:
        support, kurtosis = _correct_levels(survey, spectra)
    sigma = survey.level * math.sqrt(np.mean(np.square(spectra)))

    if not can_be_checked:
        spectra *= _UNCHECKED_MARGIN
    elif not (is_white or varies):
        # In a very smooth picture, power a little above the predicted spectrum is noise too, and
        # raises it. If the noise is clearly white, such an excess is faint objects instead.
        factors = shortfall(survey.cells, survey.level / survey.span * spectra[0])
        if factors is not None:  # (8, 8), and at least 1
            spectra[0] *= factors

    is_coarse = is_coarse_spectrum(spectra)
    if is_coarse and spectra[1:].any():
        spectra[1:] = _CHROMA_MARGIN * np.maximum(spectra[1:], _MIN_CHROMA_SHARE * spectra[0])

    return NoiseModel(
        kind="camera" if is_coarse else "white",
        sigma=sigma,
        levels=tuple((survey.level * band_levels(spectra, MIDDLE)).tolist()),
        spectrum=None if is_white else (survey.level * spectra).astype(np.float32),
        level_map=survey.level_map(sample.offset) if varies else None,
        support=support,
        kurtosis=kurtosis if kurtosis > _MIN_HEAVY_KURTOSIS else 0,
    )


def _white_odds(survey: NoiseSurvey, kind: NoiseKind) -> float:
    """The log odds that the noise is white: the network's, unless the named kind settles it."""
    if kind == "white":
        return math.inf
    if kind == "camera":
        return -math.inf
    return survey.odds("white")


def _is_compressed(survey: NoiseSurvey) -> bool:
    """Whether the network thinks that JPEG or the like has removed some of luma's finest noise."""
    # `band_levels` is each plane's root mean square over a band, here the highest frequencies.
    before = band_levels(survey.spectra_before_compression, CORNER)[0]
    after = band_levels(survey.spectra_after_compression, CORNER)[0]
    return bool(after < _MIN_SHARE_UNCOMPRESSED * before)


def _spectra_by_plane(survey: NoiseSurvey) -> Floats:
    """The network's spectra before compression, as a new float64 array with one for each plane.

    The network gives one spectrum for both planes of chroma. Each plane gets it times the factor
    sqrt(P / the mean P of both), where P is that plane's power at middle frequencies, averaged over
    the three quarters of the cells in which it is lowest.
    """
    luma, chroma = survey.spectra_before_compression
    power = survey.cells.power  # squared DCT coefficients, as (C, ..., 64)
    if len(power) == 1:
        return np.asarray(luma[None].astype(np.float64))

    # (2 planes of chroma, cells)
    middle_power = band_means(power[1:].reshape(-1, AREA), MIDDLE).reshape(2, -1)
    ranked = np.sort(middle_power[:, survey.cells.live.ravel()])  # (2, cells that can show noise)
    kept = 3 * ranked.shape[1] // 4 + 1  # the others have the most of the picture in them
    noise_power = ranked[:, :kept].mean(axis=1)
    if noise_power.any():
        factors = np.sqrt(noise_power / noise_power.mean())
    else:
        factors = np.zeros_like(noise_power)
    return np.concatenate([luma[None], factors[:, None, None] * chroma], dtype=np.float64)


def _as_white(spectra: Floats, kind: NoiseKind) -> Floats:
    """Flat spectra, each at the level that its plane has in the high band.

    The high band is the upper frequencies. If it was the network that found the noise white, the
    spectra are scaled so that luma's is 1, which is exactly `survey.level`. Noise that the user
    named white may in truth be correlated, and keeps the level of its high band.
    """
    levels = band_levels(spectra, HIGH)
    if kind != "white":
        levels = levels / levels[0]
    return np.multiply.outer(levels, np.ones((CELL, CELL)))


def _correct_levels(survey: NoiseSurvey, spectra: Floats) -> tuple[float, float]:
    """Scales each of the spectra, in place, to the level that the plane's noise-only cells show.

    Returns two figures of the first plane: the share of its cells that plainly hold only this
    noise, which is called the support, and the noise's excess kurtosis.
    """
    guesses = _high_band_guesses(survey, spectra)
    # A fit's `sigma` is its guess refined, in the same units.
    fits = [fit_white_noise(survey.cells, plane, guess) for plane, guess in enumerate(guesses)]
    for spectrum, fit, guess in zip(spectra, fits, guesses, strict=True):
        spectrum *= fit.sigma / guess if guess else 0  # a grey picture has no noise in chroma
    return fits[0].support, fits[0].kurtosis


def _support_under_a_map(survey: NoiseSurvey, spectra: Floats) -> float:
    """The share of the first plane's cells that plainly hold only noise of the network's level.

    The level varies with place, so each cell is first scaled from its own predicted level to the
    overall one. Unlike `_correct_levels`, this leaves the spectra as they are.
    """
    guess = _high_band_guesses(survey, spectra)[0]
    return fit_white_noise(survey.cells_at_one_level(), 0, guess).support


def _high_band_guesses(survey: NoiseSurvey, spectra: Floats) -> Floats:
    """Each plane's predicted noise level in the high band, in the units of `survey.cells`."""
    return survey.level / survey.span * band_levels(spectra, HIGH)
