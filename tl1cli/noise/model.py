"""`NoiseModel`: all that a method needs to know about the noise of an image.

The noise's standard deviation at a pixel is a product of four factors:

    sigma x growth with brightness (vst) x level_map(place) x page_levels[page]

Its correlation between pixels is given by a spectrum: the standard deviation at each of the 8x8 DCT
frequencies of a cell of 8x8 pixels. Frequency k along an axis has k / 16 cycles per pixel.

Channels are the image's own, such as RGB. Planes are what a denoising method works on: the channels
after any variance-stabilising transform (vst), as luma and two of chroma, or as one of grey. The
DCT and the change to luma and chroma are orthonormal, so white noise keeps its level under both.

A level is a standard deviation of the noise. A page is one 2-D image of a stack, and a series is
many pages of one scene. A sample is a set of windows that are spread over the image.
"""

import math
from dataclasses import field, replace
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import local_mean
from tl1cli.core.halving import halved_spectrum
from tl1cli.frozen import frozen
from tl1cli.noise.cell_grid import CELL, HIGH, LOW, MIDDLE, band_levels
from tl1cli.noise.pages import BetweenPages
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.pixels.sample import BlockOrSample, Sample
from tl1cli.settings import Guide

if TYPE_CHECKING:
    from tl1cli.core.lowrank.correlation import Correlation

Kind = Literal["white", "camera", "poisson", "rician"]

# The values of `NoiseModel.why_none`.
NO_NOISE = "no noise found"
TOO_SMALL = "too small to measure its noise"
FEW_LEVELS = "too few grey levels to tell noise from drawing"

# Set by judgement.
_MIN_COARSE_RATIO = 1.4  # the low band's noise level over the high band's; white noise has 1
_MAX_SHARED_RATIO = 1.3  # between the noise levels of two pages that share a model
_MAX_SUPPORT_DIFFERENCE = 0.3  # between such pages; a drawing among photographs differs by more

# Step sizes and floors, also set by judgement.
_COMPARISON_STRIDE = 3  # pixels between those at which two models are compared
_FREQUENCY_STEPS = 32  # in a sum over all frequencies along an axis
_SLOPE_STEP = 0.05  # sigmas, for a finite difference
_MIN_SLOPE = 1e-3  # of the transform, so that it can be divided by
_MIN_SPECTRUM = 1e-3  # sigmas, likewise


class LevelMap(Protocol):
    """Reads each place's factor on the noise level from the pixels, and stores no pixels."""

    def __call__(self, seen: BlockOrSample, page_levels: Floats) -> Floats:
        """The factors for a tile or sample, which broadcast to (pages, ..., h, w).

        `page_levels` has the factor that each of its pages gets besides.
        """


@frozen
class NoiseModel:
    """The noise of a page, a volume or a series, on the scale on which pixels run from 0 to 1.

    In its methods, `channels` are (C, ..., h, w), and channels + `offset` are the intensities
    measured from the true zero. `seen` is a tile or a sample, which holds both. `first_page` is the
    index in the whole image of the first page of `seen`.
    """

    kind: Kind
    """The nearest kind of noise, as the user is told it."""
    sigma: float
    """The noise's root mean square over all pixels and planes; 0 if there is nothing to remove."""
    levels: tuple[float, ...]
    """For each plane, the level of white noise that is as strong at middle frequencies, where a
    method has to tell noise from picture."""
    vst: AnscombeTransform | RicianTransform | None = None
    """The variance-stabilising transform, if the noise depends on brightness. The Rician one
    changes nothing going forward, and its inverse removes the bias of dark magnitudes."""
    spectrum: NDArray[np.float32] | None = field(default=None, compare=False)
    """(planes, 8, 8): the standard deviation at each frequency, if the noise is correlated."""
    correlation: "Correlation | None" = None
    """The same correlation by distance along Z, Y and X, as only a series shows it."""
    level_map: LevelMap | None = field(default=None, compare=False)
    """The factor on the level at each place, if it varies."""
    page_levels: tuple[float, ...] = ()
    """The factor on the level of each page, for a series whose pages differ."""
    support: float = 0.0
    """The share of the image's cells that plainly show this noise and nothing else."""
    kurtosis: float = 0.0
    """The excess kurtosis, if the noise has heavier tails than a Gaussian."""
    keeps_floor: bool = False
    """Whether it has the noise floor of several MRI coils, which no transform here removes."""
    why_none: str | None = None
    """The reason for a `sigma` of 0."""
    between_pages: BetweenPages = field(default_factory=BetweenPages)
    """How the noise of a volume's neighbouring pages is related."""
    single_page_model: "NoiseModel | None" = None
    """The model that single pages gave, if the differences of repeated pages have replaced it."""
    guide: Guide | None = None
    """What it was measured from, if not from the image alone."""

    @classmethod
    def white(cls, sigma: float, planes: int = 1) -> "NoiseModel":
        """The model of white noise that has this one level in every plane and place."""
        return cls("white", sigma, (sigma,) * planes)

    def scaled_to(self, sigma: float) -> "NoiseModel":
        """The same kind of noise at another sigma, with its levels and spectrum in proportion.

        This model's own sigma must be above 0. Any `single_page_model` keeps its measured sigma.
        """
        factor = sigma / self.sigma
        spectrum = None if self.spectrum is None else self.spectrum * np.float32(factor)
        levels = tuple(level * factor for level in self.levels)
        return replace(self, sigma=sigma, levels=levels, spectrum=spectrum)

    def halved(self) -> "NoiseModel":
        """The noise that is left in the planes after each 2x2 pixels are averaged.

        It serves to tune and to solve chroma at half size. The result has only a spectrum and
        levels: no transform, map or factors for pages.
        """
        spectrum = halved_spectrum(self.by_frequency())
        levels = tuple(band_levels(spectrum, MIDDLE).tolist())
        return NoiseModel(self.kind, _root_mean_square(spectrum), levels, spectrum=spectrum)

    # From channels to planes, and back.

    def stabilise(self, channels: Floats, offset: float) -> Floats:
        """The planes for a method: the channels after any transform, as luma and chroma."""
        stable = self.vst.forward(channels, offset) if self.vst else channels
        return to_luma_chroma(stable)

    def restore(self, denoised: Floats, channels: Floats, offset: float) -> Floats:
        """The denoised channels, from a method's result for `stabilise(channels, offset)`."""
        stable = to_channels(denoised)
        if self.vst is None:
            return stable
        return self.vst.inverse(stable, channels, offset, self.sigma)

    def stabilised(self, sample: Sample) -> Sample:
        """The sample with its channels transformed, if there is a transform."""
        if self.vst is None:
            return sample
        return Sample(self.vst.forward(sample.channels, sample.offset))

    def transform_slope(self, channels: Floats, offset: float) -> Floats:
        """The slope of the stabilising transform at these brightnesses, by a forward difference.

        Tuning uses it to convert small errors between stabilised values and intensities. The model
        must have a transform. The result is above 0, in the shape of `channels`.
        """
        assert self.vst
        step = _SLOPE_STEP * self.sigma
        rise = self.vst.forward(channels + step, offset) - self.vst.forward(channels, offset)
        return (rise / step).clip(_MIN_SLOPE, math.inf)

    # The level at each pixel.

    def deviation(self, channels: Floats, offset: float) -> Floats:
        """The noise's standard deviation at these brightnesses, without factors for place or page.

        It has the shape and type of `channels`. In float32, its square may overflow.
        """
        if self.vst is None:
            return np.full_like(channels, self.sigma)
        relative_variance = self.vst.variance(channels, offset, self.sigma)  # in sigma^2
        return self.sigma * np.sqrt(relative_variance)

    def pixel_levels(self, seen: BlockOrSample, first_page: int = 0) -> Floats:
        """The noise's standard deviation at each pixel of each channel, with all of its factors."""
        # The brightness is a local mean, since where photons are few one pixel is too noisy for it.
        brightness = local_mean(np.nan_to_num(seen.channels), 1) if self.vst else seen.channels
        levels = self.deviation(brightness, seen.offset)
        factors = self._place_and_page_factors(seen, first_page)
        return levels if factors is None else levels * factors

    def weights(self, seen: BlockOrSample, first_page: int = 0) -> Floats | None:
        """The (..., h, w) weights 1 / (place's factor x page's factor), which even out the noise.

        A method uses them to trust noisier pixels less. The result is None if the level depends on
        neither place nor page.
        """
        factors = self._place_and_page_factors(seen, first_page)
        return None if factors is None else np.broadcast_to(1 / factors, seen.channels.shape[1:])

    def _place_and_page_factors(self, seen: BlockOrSample, first_page: int) -> Floats | None:
        """level_map(place) x page_levels[page], or None if the model has neither.

        The result broadcasts to the (pages, ..., h, w) of one channel. If there are `page_levels`,
        the first of those axes must run over consecutive pages.
        """
        page_count, *page_shape = seen.channels.shape[1:]
        if not self.page_levels:
            if self.level_map is None:
                return None
            return self.level_map(seen, np.ones(page_count, np.float32))

        # A page beyond those that were measured gets their median: its index is clipped to that
        # last entry of the table.
        table = np.array([*self.page_levels, np.median(self.page_levels)], np.float32)
        by_page = table.take(first_page + np.arange(page_count), mode="clip")
        along_first_axis = by_page.reshape([page_count] + [1] * len(page_shape))
        if self.level_map is None:
            return along_first_axis
        return along_first_axis * self.level_map(seen, by_page)

    # The correlation between pixels.

    @property
    def is_correlated(self) -> bool:
        """Whether the noise is not white."""
        return self.spectrum is not None or self.correlation is not None

    @property
    def has_coarse_chroma(self) -> bool:
        """Whether there are two planes of chroma, and the noise of both is mostly coarse.

        Only such chroma may be solved at half size.
        """
        has_noisy_chroma = len(self.levels) >= 3 and all(self.levels)
        if not has_noisy_chroma or self.spectrum is None:
            return False
        return is_coarse_spectrum(self.spectrum[1:2]) and is_coarse_spectrum(self.spectrum[2:3])

    def by_frequency(self) -> NDArray[np.float32]:
        """The (planes, 8, 8) spectrum, which for white noise is flat at each plane's level.

        It has a small floor, so that even a plane without noise can be divided by it.
        """
        spectrum: Floats | None = self.spectrum
        if spectrum is None:
            spectrum = np.multiply.outer(self.levels, np.ones((CELL, CELL)))
        return np.maximum(spectrum, _MIN_SPECTRUM * self.sigma).astype(np.float32)

    @property
    def finest_level(self) -> float:
        """The first plane's noise level in the upper half of the frequencies along both axes.

        It is what a measure of the finest detail, such as a Haar coefficient, should find in noise.
        """
        return _root_mean_square(self.by_frequency()[0, CELL // 2 :, CELL // 2 :])

    def level_after_blur(self, plane: int, width: float) -> float:
        """The standard deviation of a plane's noise after a Gaussian blur within the page.

        `width` is the Gaussian's standard deviation in pixels. The blurred noise's variance is the
        mean over all frequencies of the noise's power times the share that the blur passes. That
        share is exp(-(2 pi width f)^2) along each axis, for f from 0 to 1/2 cycles per pixel.

        A blurred residual is compared with this level, to tell lost structure from noise.
        """
        frequencies = (np.arange(_FREQUENCY_STEPS) + 0.5) / (2 * _FREQUENCY_STEPS)
        # power @ weights is the mean, along one axis, of power times the share that is passed.
        weights = np.exp(-np.square(2 * np.pi * width * frequencies)) / _FREQUENCY_STEPS

        if self.correlation:  # it is separable, with Y as axis 1 and X as axis 2
            # `power` gives the variance at each frequency of that axis, and white noise has 1.
            share_down = self.correlation.power(1, _FREQUENCY_STEPS) @ weights
            share_across = self.correlation.power(2, _FREQUENCY_STEPS) @ weights
            return self.levels[plane] * math.sqrt(share_down * share_across)
        if self.spectrum is None:  # each axis passes weights.sum(), and the root undoes the square
            return self.levels[plane] * float(weights.sum())
        cell_weights = weights @ _spectrum_interpolation(frequencies)  # of a cell's 8 frequencies
        power = np.square(self.by_frequency()[plane], dtype=float)
        return math.sqrt(cell_weights @ power @ cell_weights)

    def correlated(self, white: Floats, plane: int) -> Floats:
        """Filters (h, w) or (pages, h, w) white noise to have the correlations of this plane's.

        Within a page, its Fourier transform is multiplied by spectrum / levels[plane]. So the
        result has the level of `white` at middle frequencies. Pages are correlated as
        `between_pages` says. The `correlation` of a series is not applied.

        Tuning uses this to make the random probe of SURE, its estimate of the error, resemble the
        image's noise.
        """
        noise = white
        if self.between_pages.correlation and white.ndim > 2:
            noise = _correlated_between_pages(white, self.between_pages.correlation)
        if self.spectrum is None or not self.levels[plane]:
            return noise

        height, width = noise.shape[-2:]
        down = _spectrum_interpolation(np.abs(np.fft.fftfreq(height)))
        across = _spectrum_interpolation(np.fft.rfftfreq(width))
        fourier_spectrum = down @ self.spectrum[plane] @ across.T  # (h, w // 2 + 1), as rfft2
        gain = (fourier_spectrum / self.levels[plane]).astype(np.float32)
        return np.fft.irfft2(np.fft.rfft2(noise) * gain, (height, width))

    # Sharing a model between pages.

    def describes(self, sample: Sample, own: "NoiseModel") -> bool:
        """Whether this model of a stack will do for one page, whose `sample` gave the model `own`.

        It will if both give about the same noise level at that page's brightnesses, and have about
        the same `support`. The answer is False if their guides or numbers of planes differ, or if
        either has no noise, unless texture may hide that page's noise.
        """
        if self.guide != own.guide:
            return False
        if self.single_page_model:
            # This model came from differences of repeated pages, and `own` from one page. If single
            # pages showed far less noise than the differences, texture hides it, and a low
            # `own.sigma` proves nothing. Otherwise `own` is compared with the single pages' model.
            texture_hides_noise = _MAX_SHARED_RATIO * self.single_page_model.sigma < self.sigma
            if texture_hides_noise and own.sigma < self.sigma:
                return True
            return self.single_page_model.describes(sample, own)
        if not (self.sigma and own.sigma) or len(self.levels) != len(own.levels):
            return False

        expected = self._mean_variance(sample)
        found = own._mean_variance(sample)
        is_as_noisy = expected / _MAX_SHARED_RATIO**2 < found < expected * _MAX_SHARED_RATIO**2
        return is_as_noisy and abs(self.support - own.support) < _MAX_SUPPORT_DIFFERENCE

    def _mean_variance(self, sample: Sample) -> float:
        """The mean of the noise's variance at the brightnesses of a subset of a sample's pixels."""
        subset = sample.channels[..., ::_COMPARISON_STRIDE, ::_COMPARISON_STRIDE]
        return float(np.nanmean(np.square(self.deviation(subset, sample.offset), dtype=float)))


def is_coarse_spectrum(spectra: Floats) -> bool:
    """Whether the first of (planes, 8, 8) spectra is mostly coarse, as a camera's noise is.

    That is, its level in the lower frequencies is over 1.4 times that in the upper ones.
    """
    low_level = band_levels(spectra, LOW)[0]
    high_level = band_levels(spectra, HIGH)[0]
    return bool(low_level > _MIN_COARSE_RATIO * high_level)


def _root_mean_square(spectrum: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(spectrum, dtype=np.float64))))


def _correlated_between_pages(white: Floats, correlation: float) -> Floats:
    """A copy of (pages, h, w) white noise in which neighbouring pages have the correlation r.

    noise[z] = sqrt(1 - r^2) white[z] + r noise[z - 1], which keeps the variance.
    """
    noise = white.copy()
    for page in range(1, len(noise)):
        noise[page] *= math.sqrt(1 - correlation**2)
        noise[page] += correlation * noise[page - 1]
    return noise


def _spectrum_interpolation(frequencies: Floats) -> Floats:
    """The (n, 8) matrix that interpolates a cell's spectrum linearly along one axis.

    The n frequencies are in cycles per pixel. Those above a cell's highest, 7 / 16, take its value.
    """
    index = np.minimum(2 * CELL * frequencies, CELL - 1)  # of a cell's frequency, with a fraction
    distances = np.abs(index[:, None] - np.arange(CELL))
    return np.asarray(np.maximum(1 - distances, 0))
