"""Corrects a noise estimate from the differences between pages that show the same scene.

On a single page, texture can hide noise. Two pages of a still scene differ by noise alone, so
(second - first) / sqrt(2) is an image of pure noise at the level of one page. That level is a lower
bound, since a fixed pattern is on both pages and cancels. So it can only raise the estimate.

A *sample* is N windows of the pages, and its `spread` is its range of values. Its C channels become
C *planes*: luma and chroma, or grey. A *level* is a standard deviation of the noise. *Cells* are
squares of 8x8 pixels. A *power* is a squared coefficient of a cell's orthonormal DCT, and MIDDLE is
the band of its 64 frequencies in which levels are compared.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise import cell_grid
from tl1cli.noise.cell_grid import CELL, MIDDLE, ORDER
from tl1cli.noise.model import Kind, NoiseModel, is_coarse_spectrum
from tl1cli.noise.survey import NoiseSurvey
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import Sample

_MIN_PAGES = 3  # a first page, its neighbour, and a more distant one

# The rest are set by judgement.
# Which cells can be used.
_MIN_CELLS = 64
_MAX_CLIPPED_SHARE = 0.1  # of a cell's pixels
_MIN_RELATIVE_VARIANCE = 0.1  # over sigma^2; the model is too rough to divide by a lower one
# When the differences replace the estimate.
_MIN_LEVEL_RATIO = 1.15  # their level over the estimate's; less counts as agreement
_MAX_DISTANT_POWER_RATIO = 1.1  # distant pages' over neighbours'; with more, the scene is changing
_MIN_NOISE_SHARE = 0.8  # of their power, that must look like noise


class _WindowIndices(NamedTuple):
    """Indices of a sample's windows. Entry i of each list is the same place, on another page."""

    first: list[int]
    second: list[int]
    last: list[int]


class _Spectra(NamedTuple):
    """The (planes, 64) mean powers of `_noise_image` for pairs of pages, over `spread`^2."""

    neighbouring: Floats
    """Of the first page and the second."""
    distant: Floats
    """Of the first page and the last."""


def corrected_by_repeated_pages(model: NoiseModel, sample: Sample) -> NoiseModel:
    """The model, with its level and spectrum taken from the differences between pages if need be.

    That happens only if the sample shows one place on several pages, and their differences have
    clearly more noise than `model` says, do not grow with the distance between the pages, and look
    like noise. Otherwise `model` is returned as it is. It must be a model of single pages, with no
    `page_levels`: only a series has those, and a series is measured elsewhere (series/).
    """
    pages = _repeated_windows(sample)
    if not pages.first:
        return model
    spectra = _difference_spectra(model, sample, pages)
    if spectra is None:
        return model

    power = spectra.neighbouring
    levels = sample.spread * np.sqrt(power[:, MIDDLE].mean(axis=1, dtype=np.float64))
    # Luma or grey decides. The model's `levels` are those of the MIDDLE band too.
    if levels[0] < _MIN_LEVEL_RATIO * model.levels[0]:
        return model
    # A scene that moves or changes, as through a volume, differs more between distant pages.
    if spectra.distant[0, MIDDLE].mean() > _MAX_DISTANT_POWER_RATIO * power[0, MIDDLE].mean():
        return model
    # Unrelated pages also differ alike at any distance, but their differences show pictures.
    difference = _noise_image(sample.channels[:, pages.first], sample.channels[:, pages.second])
    if not _looks_like_noise(difference):
        return model
    return _with_spectrum(model, power, levels, sample.spread)


def _repeated_windows(sample: Sample) -> _WindowIndices:
    """The first, second and last window of each place that the sample shows on 3 pages or more."""
    indices_by_place = defaultdict(list)
    for index, origin in enumerate(sample.origins):
        row_and_column = origin[-2:]
        indices_by_place[row_and_column].append(index)
    repeated = [indices for indices in indices_by_place.values() if len(indices) >= _MIN_PAGES]
    return _WindowIndices(
        first=[indices[0] for indices in repeated],
        second=[indices[1] for indices in repeated],
        last=[indices[-1] for indices in repeated],
    )


def _noise_image(first: Floats, other: Floats) -> Floats:
    """(other - first) / sqrt(2) as luma and chroma, which has the noise level of one page."""
    return to_luma_chroma(other - first) / np.float32(2**0.5)


def _difference_spectra(
    model: NoiseModel, sample: Sample, pages: _WindowIndices
) -> _Spectra | None:
    """The mean power spectra of the pages' differences, or None if too few cells can be used.

    Each cell's power is first divided by its relative variance: the model's variance there over
    sigma^2. So the spectra describe the typical level, even if the usable cells are brighter or
    noisier than most.
    """
    first = sample.channels[:, pages.first]
    first_variance = _relative_variances(model, first, sample.offset)

    def compared_with_first(indices: list[int]) -> tuple[Floats, Floats]:
        """Each cell's power and relative variance, in these windows' difference from the first.

        The shapes are (planes, *cells, 64) and (*cells), where `cell_grid.cut` lays out the cells
        as (windows, block rows, block columns, 4).
        """
        other = sample.channels[:, indices]
        power = cell_grid.power_spectra(cell_grid.cut(_noise_image(first, other) / sample.spread))
        variance = (first_variance + _relative_variances(model, other, sample.offset)) / 2
        return power, variance

    near_power, near_variance = compared_with_first(pages.second)
    far_power, far_variance = compared_with_first(pages.last)

    differs = (near_power[0] + far_power[0]).sum(axis=-1) > 0  # false for cells with NaN too
    # `sample.clipped` is (N, h, w): the share of each pixel's channels that are clipped.
    is_unclipped = _cell_means(sample.clipped[pages.first]) < _MAX_CLIPPED_SHARE
    is_noisy_enough = np.minimum(near_variance, far_variance) > _MIN_RELATIVE_VARIANCE
    is_usable = differs & is_unclipped & is_noisy_enough
    if np.count_nonzero(is_usable) < _MIN_CELLS:
        return None
    return _Spectra(
        neighbouring=(near_power[:, is_usable] / near_variance[is_usable, None]).mean(axis=1),
        distant=(far_power[:, is_usable] / far_variance[is_usable, None]).mean(axis=1),
    )


def _relative_variances(model: NoiseModel, channels: Floats, offset: float) -> Floats:
    """The model's noise variance in each cell of (C, N, h, w) windows, over its sigma^2.

    It is the mean over the channels, and 1 everywhere for a model that found no noise. The shape is
    that of `_cell_means`.
    """
    if not model.sigma:
        return _cell_means(np.ones(channels.shape[1:], np.float32))
    # `pixel_levels` gives the (C, N, h, w) noise levels. It takes the windows for pages, which is
    # harmless without `page_levels`.
    levels = model.pixel_levels(Sample(channels, offset))
    return _cell_means(np.square(levels / model.sigma).mean(axis=0))


def _cell_means(windows: Floats) -> Floats:
    """The mean of each cell of (N, h, w) windows, as (N, block rows, block columns, 4)."""
    return np.asarray(cell_grid.cut(windows).mean(axis=-1))


def _looks_like_noise(planes: Floats) -> bool:
    """Whether the noise network finds noise in these planes, and that is most of luma's power."""
    survey = NoiseSurvey.of(planes)
    if survey is None or survey.odds("noisy") < 0:  # log odds
        return False
    # The survey's `level` is luma's noise level, and its powers are over the square of luma's range
    # (`span`). The total is a mean over all frequencies of the cells that can show noise.
    noise_power = (survey.level / survey.span) ** 2
    total_power = survey.cells.power[0, survey.cells.live].mean()
    return bool(noise_power >= _MIN_NOISE_SHARE * total_power)


def _with_spectrum(model: NoiseModel, power: Floats, levels: Floats, unit: float) -> NoiseModel:
    """The model with this (planes, 64) power spectrum, in unit^2, and this level for each plane.

    It keeps any map of the level and any growth with brightness (vst). The given model becomes its
    `single_page_model`. `levels` are in the image's units.
    """
    # The power of a cell's mean is not measured, so it takes that of frequencies (0, 1) and (1, 0).
    power = power.copy()
    power[:, 0] = power[:, ORDER == 1].mean(axis=1)
    # (planes, 8, 8) standard deviations
    spectrum: NDArray[Any] = unit * np.sqrt(power).reshape(-1, CELL, CELL)
    kind: Kind = model.kind
    if model.vst is None:
        kind = "camera" if is_coarse_spectrum(spectrum) else "white"
    return replace(
        model,
        kind=kind,
        sigma=unit * float(np.sqrt(power.mean())),
        levels=tuple(levels.tolist()),
        spectrum=spectrum,
        why_none=None,
        single_page_model=model,
    )
