"""Whether an image is like those that a treatment was fitted on."""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.engine import series
from tl1cli.engine.channels import channels_in_words
from tl1cli.engine.image import Image
from tl1cli.errors import ImageError
from tl1cli.noise.cell_grid import HIGH, MIDDLE, band_levels
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import TOO_SMALL, NoiseModel
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import Scale
from tl1cli.settings import LEAST_PAGES, Settings

# Ratios of noise levels. Frames of one FMD scene stay within 1.05 of their fit, and slices of one
# CT scan, whose level varies with place, within 1.25.
_PLAINLY_OTHER = 1.5
_PLAINLY_OTHER_WITH_MAP = 1.8
_OTHER_GRAIN = 1.6  # a ratio of `NoiseComparison.coarseness`
_COARSEST = 3
_OTHER_SCALE = 30  # a ratio of both the noise and the values; from 0-1 to 0-255 it is 255
_GLANCE = np.s_[..., ::3, ::3]


class Misfit(ImageError):
    """An image is so unlike those of a fit that it cannot take their treatment."""


class PixelLayout(NamedTuple):
    """The channels and full scale, which must agree for two images' values to mean the same."""

    channels: int
    channel_names: tuple[str, ...]
    full_scale: float
    """The span of stored values that is 1 on the [0, 1] scale."""

    @classmethod
    def of(cls, image: Image, settings: Settings) -> "PixelLayout":
        pixel = image.read((slice(0, 1),) * len(image.extent)).values
        span = Scale.of(pixel, settings.data_range or image.full_scale).span
        total, _, names = image.file_channels
        return cls(total, names, span)

    def check(self, own: "PixelLayout") -> None:
        """Raises Misfit unless an image with its `own` layout can take this one's treatment."""
        are_both_named = own.channel_names and self.channel_names
        has_other_names = are_both_named and own.channel_names != self.channel_names
        if own.channels != self.channels or has_other_names:
            raise Misfit(
                f"it has {channels_in_words(own.channels, own.channel_names)}, "
                f"but the parameters are for {channels_in_words(self.channels, self.channel_names)}"
            )
        if not math.isclose(own.full_scale, self.full_scale, rel_tol=1e-6):
            raise Misfit(
                f"its full scale is {own.full_scale:g}, but the parameters are for "
                f"{self.full_scale:g}; fit such images apart, or fit all with one --data-range"
            )


def grouping_fault(image: Image, grouping: Grouping) -> str | None:
    """Why the image cannot be solved in this grouping, if it cannot."""
    if grouping is Grouping.VOLUME and not image.is_stack:
        return "it is no stack, but the parameters are for volumes"
    if not grouping.is_series:
        return None
    if series.grouping_of(image) is not grouping or series.length_of(image) < LEAST_PAGES:
        return f"it is no {grouping.value} ({LEAST_PAGES} or more), as the parameters need"
    return None


class NoiseComparison(NamedTuple):
    """How the noise of one image compares with the noise model of a fit."""

    excess: float
    """The noise that is measured blindly, over what the model expects at the image's brightness."""
    coarseness: float
    """The ratio of that noise at middle frequencies to the finest, over the model's ratio."""
    largest: float
    """Its largest magnitude, on the [0, 1] scale."""

    @classmethod
    def of(
        cls, sample: Sample, model: NoiseModel, settings: Settings, *, is_series: bool
    ) -> "NoiseComparison | None":
        """None if the sample is too blank or too small to show its noise."""
        if not sample.spread:
            return None
        own = measure_noise(
            sample if is_series else sample.pages, settings.noise, is_series=is_series
        )
        if own.why_none == TOO_SMALL:
            return None
        found = _level(own, sample)
        expected = _level(model, sample)
        largest = max(abs(value + sample.offset) for value in sample.extremes)
        if not expected:
            return cls(math.inf if found else 1.0, 1.0, largest)
        coarseness = _coarseness(own) / _coarseness(model) if found else 1.0
        return cls(found / expected, coarseness, largest)

    def differs_from(self, usual: "NoiseComparison", model: NoiseModel) -> bool:
        limit = _PLAINLY_OTHER_WITH_MAP if model.level_map else _PLAINLY_OTHER
        has_like_level = _is_within(self.excess, usual.excess, limit)
        return not (has_like_level and _is_within(self.coarseness, usual.coarseness, _OTHER_GRAIN))

    def check_scale(self, usual: "NoiseComparison") -> None:
        """Floats state no full scale. Raises Misfit if values and noise both show another."""
        if not (0 < self.excess < math.inf and 0 < usual.excess < math.inf and usual.largest):
            return
        ratios = (self.excess / usual.excess, self.largest / usual.largest)
        if min(ratios) > _OTHER_SCALE or max(ratios) < 1 / _OTHER_SCALE:
            raise Misfit(
                f"its values reach {self.largest:.3g}, but the parameters are for a scale on which "
                f"they reach {usual.largest:.3g}; fit such images apart"
            )

    def in_words(self, usual: "NoiseComparison") -> str:
        """How its noise differs, as the end of "it has ..."."""
        if not self.excess or usual.excess == math.inf:
            return "no noise, unlike the images of the fit"
        if not usual.excess or self.excess == math.inf:
            return "noise, unlike the images of the fit"
        if _is_within(self.excess, usual.excess, _PLAINLY_OTHER):
            grain = "coarser" if self.coarseness > usual.coarseness else "finer"
            return f"{grain} noise than the images of the fit"
        return f"{self.excess / usual.excess:.2g} times the noise of the images of the fit"


def _is_within(value: float, usual: float, factor: float) -> bool:
    return usual / factor <= value <= usual * factor


def _coarseness(model: NoiseModel) -> float:
    """1 for white noise. Beyond a limit, the finest is too faint to be measured well."""
    spectrum = model.by_frequency()[:1]
    ratio = band_levels(spectrum, MIDDLE)[0] / band_levels(spectrum, HIGH)[0]
    return float(min(ratio, _COARSEST))


def _level(model: NoiseModel, sample: Sample) -> float:
    """The model's level at middle frequencies and the sample's brightness, on the [0, 1] scale."""
    if not model.sigma:
        return 0.0
    # Each pixel's deviation, as a factor on the model's sigma: 1 unless it grows with brightness.
    factors = model.deviation(sample.channels[_GLANCE], sample.offset) / model.sigma
    rms_factor = math.sqrt(np.nanmean(np.square(factors, dtype=float)))
    level_of_all_planes = math.hypot(*model.levels)
    return rms_factor * level_of_all_planes
