"""Measures the noise where a stack shows the same scene on every page.

Two such pages differ by noise alone, which no texture can hide. There may be more, though: a fixed
pattern is on both.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise import features
from tl1cli.noise.features import CELL, HIGH, LOW, MIDDLE, ORDER
from tl1cli.noise.model import NoiseModel
from tl1cli.noise.survey import Survey
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import Sample

_FEWEST_PAGES, _FEWEST_CELLS = 3, 64
_STILL = 1.1  # the most that distant pages may differ, in power, over neighbouring ones
_AGREES = 1.15  # a ratio of levels
_PURE = 0.8  # the least share of the differences' power that must look like noise
_MOST_CLIPPED = 0.1  # of a cell
_LEAST_VARIANCE = 0.1  # of its mean; the model is too rough below
_BLOTCHY = 2  # the low band's power over the high one's


def checked_by_repeats(model: NoiseModel, sample: Sample) -> NoiseModel:
    """With the spectrum of the differences between pages, if those show more noise."""
    by_place = defaultdict(list)
    for window, origin in enumerate(sample.origins):
        by_place[origin[-2:]].append(window)
    runs = [
        (each[0], each[1], each[-1]) for each in by_place.values() if len(each) >= _FEWEST_PAGES
    ]
    if not runs:
        return model
    first, second, last = (sample.channels[:, list(each)] for each in zip(*runs, strict=True))
    near, far = (to_luma_chroma(each - first) / np.float32(2**0.5) for each in (second, last))
    unit = sample.spread
    near_power, far_power = (features.power_spectra(features.cut(x / unit)) for x in (near, far))
    clipped = features.cut(sample.clipped[[run[0] for run in runs]]).mean(axis=-1)
    of_first, *of_others = (
        features.cut(_variance_shares(model, each, sample.offset)).mean(axis=-1)
        for each in (first, second, last)
    )
    shares = [(of_first + each) / 2 for each in of_others]
    usable = (near_power[0] + far_power[0]).sum(axis=-1) > 0
    usable &= (clipped < _MOST_CLIPPED) & (np.minimum(*shares) > _LEAST_VARIANCE)
    if np.count_nonzero(usable) < _FEWEST_CELLS:
        return model
    power, later = (
        (each[:, usable] / share[usable, None]).mean(axis=1)
        for each, share in zip((near_power, far_power), shares, strict=True)
    )
    levels = unit * np.sqrt(power[:, MIDDLE].mean(axis=1, dtype=np.float64))
    agrees = levels[0] < _AGREES * model.levels[0]
    if agrees or later[0, MIDDLE].mean() > _STILL * power[0, MIDDLE].mean():
        return model
    # Unrelated pages also differ alike at any distance, but their differences show pictures.
    survey = Survey.of(near)
    if not survey or survey.odds("noisy") < 0:
        return model
    if (survey.level / survey.span) ** 2 < _PURE * survey.cells.power[0, survey.cells.live].mean():
        return model
    power[:, 0] = power[:, ORDER == 1].mean(axis=1)
    sigma = unit * float(np.sqrt(power.mean()))
    is_camera = model.vst is None and power[0, LOW].mean() > _BLOTCHY * power[0, HIGH].mean()
    return replace(
        model,
        kind="camera" if is_camera else model.kind if model.vst else "white",
        sigma=sigma,
        levels=tuple(levels.tolist()),
        spectrum=(unit * np.sqrt(power)).reshape(-1, CELL, CELL),
        why_none=None,
        of_a_page=model,
    )


def _variance_shares(model: NoiseModel, channels: Floats, offset: float) -> Floats:
    if not model.sigma:
        return np.ones(channels.shape[1:], np.float32)
    levels = model.pixel_levels(Sample(channels, offset))
    return np.asarray(np.square(levels / model.sigma).mean(axis=0))
