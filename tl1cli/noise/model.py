"""What is known about the noise of an image: all that a method needs."""

import math
from dataclasses import field, replace
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.blur import local_mean
from tl1cli.core.halving import halved_spectrum
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.features import CELL, HIGH, LOW, MIDDLE, band_levels
from tl1cli.noise.pages import BetweenPages
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.rician import RicianTransform
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.pixels.sample import Sample, Seen
from tl1cli.settings import Guide

if TYPE_CHECKING:
    from tl1cli.core.lowrank.windows import Correlation

Kind = Literal["white", "camera", "poisson", "rician"]

NO_NOISE = "no noise found"
TOO_SMALL = "too small to measure its noise"
FEW_LEVELS = "too few grey levels to tell noise from drawing"

_BLOTCHY = 1.4  # the low band's level over the high one's, from which noise is called "camera"
_ALIKE = 1.3  # a ratio of noise levels
_ALIKE_SUPPORT = 0.3  # a drawing among photographs differs by more
_FREQUENCIES = 32  # steps in a sum over all frequencies


class LevelMap(Protocol):
    """Reads each place's factor on the level from the pixels in hand, and holds none itself."""

    def __call__(self, seen: Seen, page_levels: Floats) -> Floats: ...


@frozen
class NoiseModel:
    """The noise of a page, a volume or a series, on the [0, 1] scale.

    deviation = sigma x growth with brightness (vst) x level_map(place) x page_levels[page]

    `channels` are (C, ..., h, w) as stored, and `offset` is that of their `Units` or `Sample`.
    """

    kind: Kind
    sigma: float
    """The root mean square over the image; 0 if there is nothing to remove."""
    levels: tuple[float, ...]
    """Per plane, the white noise that is as strong at middle frequencies, where a method has to
    tell it from the picture."""
    vst: AnscombeTransform | RicianTransform | None = None
    """The variance-stabilising transform, if the noise depends on brightness."""
    spectrum: NDArray[np.float32] | None = field(default=None, compare=False)
    """(C, 8, 8), per plane and frequency, if the noise is correlated."""
    correlation: "Correlation | None" = None
    """The same correlation by distance along Z, Y and X, as only a series shows it."""
    level_map: LevelMap | None = field(default=None, compare=False)
    page_levels: tuple[float, ...] = ()
    """For a series whose pages differ. Any further page has their median."""
    support: float = 0.0
    """The share of the image that shows this noise and nothing else."""
    kurtosis: float = 0.0
    """Beyond that of a Gaussian, if the noise has heavy tails."""
    keeps_floor: bool = False
    """Whether it has the floor of several coils, which no transform here removes."""
    why_none: str | None = None
    """The reason for a `sigma` of 0."""
    between_pages: BetweenPages = field(default_factory=BetweenPages)
    of_a_page: "NoiseModel | None" = None
    """What a page alone shows, if repeated pages have corrected that."""
    guide: Guide | None = None
    """What it was measured from, if not from the image alone."""

    @classmethod
    def flat(cls, sigma: float, planes: int = 1) -> "NoiseModel":
        """White noise of one level."""
        return cls("white", sigma, (sigma,) * planes)

    @property
    def is_correlated(self) -> bool:
        return self.spectrum is not None or self.correlation is not None

    @property
    def has_coarse_chroma(self) -> bool:
        """Whether there are two planes of chroma, and the noise of both is mostly coarse."""
        if len(self.levels) < 3 or self.spectrum is None or not all(self.levels):
            return False
        return is_blotchy(self.spectrum[1:]) and is_blotchy(self.spectrum[2:])

    def scaled_to(self, sigma: float) -> "NoiseModel":
        """The same kind of noise, at another level."""
        factor = sigma / self.sigma
        spectrum = None if self.spectrum is None else self.spectrum * np.float32(factor)
        levels = tuple(level * factor for level in self.levels)
        return replace(self, sigma=sigma, levels=levels, spectrum=spectrum)

    def halved(self) -> "NoiseModel":
        """The noise of the stabilised planes, in a copy of half their height and width."""
        spectrum = halved_spectrum(self.by_frequency())
        levels = tuple(band_levels(spectrum, MIDDLE).tolist())
        sigma = float(np.sqrt(np.mean(np.square(spectrum, dtype=np.float64))))
        return NoiseModel(self.kind, sigma, levels, spectrum=spectrum)

    def stabilise(self, channels: Floats, offset: float) -> Floats:
        """Stored channels as the planes that a method works on."""
        stable = self.vst.forward(channels, offset) if self.vst else channels
        return to_luma_chroma(stable)

    def restore(self, denoised: Floats, channels: Floats, offset: float) -> Floats:
        """The inverse of `stabilise(channels, offset)`, for its denoised result."""
        stable = to_channels(denoised)
        if self.vst is None:
            return stable
        return self.vst.inverse(stable, channels, offset, self.sigma)

    def deviation(self, channels: Floats, offset: float) -> Floats:
        """Of the stored channels' noise, at these brightnesses. Its square may overflow."""
        if self.vst is None:
            return np.full_like(channels, self.sigma)
        return self.sigma * np.sqrt(self.vst.variance(channels, offset, self.sigma))

    def weights(self, seen: Seen, first_page: int = 0) -> Floats | None:
        """For each pixel, 1 over its page's and its place's factor, if there are any."""
        factors = self._factors(seen, first_page)
        return None if factors is None else np.broadcast_to(1 / factors, seen.channels.shape[1:])

    def pixel_levels(self, seen: Seen, first_page: int = 0) -> Floats:
        """The noise's standard deviation at each pixel of each channel."""
        # By the neighbours' brightness: a pixel's own count is no guide where photons are few.
        brightness = local_mean(np.nan_to_num(seen.channels), 1) if self.vst else seen.channels
        levels = self.deviation(brightness, seen.offset)
        factors = self._factors(seen, first_page)
        return levels if factors is None else levels * factors

    def _factors(self, seen: Seen, first_page: int) -> Floats | None:
        pages, *page_shape = seen.channels.shape[1:]
        if not self.page_levels:
            return self.level_map(seen, np.ones(pages, np.float32)) if self.level_map else None
        known = np.array([*self.page_levels, np.median(self.page_levels)], np.float32)
        by_page = known.take(first_page + np.arange(pages), mode="clip")
        by_place = self.level_map(seen, by_page) if self.level_map else 1
        return by_page.reshape(-1, *[1] * len(page_shape)) * by_place

    def stretch(self, channels: Floats, offset: float) -> Floats:
        """The stabilising transform's slope at these brightnesses."""
        assert self.vst
        step = 0.05 * self.sigma
        rise = self.vst.forward(channels + step, offset) - self.vst.forward(channels, offset)
        return (rise / step).clip(1e-3, math.inf)

    def by_frequency(self) -> NDArray[np.float32]:
        """`spectrum`, or else the flat one of `levels`. A plane without noise gets a faint one."""
        flat = np.multiply.outer(self.levels, np.ones((CELL, CELL)))
        levels = flat if self.spectrum is None else self.spectrum
        return np.maximum(levels, 1e-3 * self.sigma).astype(np.float32)

    def level_after_blur(self, plane: int, width: float) -> float:
        """The deviation of a plane's stabilised noise after a Gaussian blur within the page.

        Its variance is the mean over all frequencies f, in cycles per pixel, of the noise's power
        times what the blur passes of it: exp(-(2 pi width f)^2) along each axis, `width` in pixels.
        """
        frequencies = (np.arange(_FREQUENCIES) + 0.5) / (2 * _FREQUENCIES)
        passed = np.exp(-np.square(2 * np.pi * width * frequencies)) / _FREQUENCIES
        if self.correlation:
            down, across = (self.correlation.power(axis, _FREQUENCIES) @ passed for axis in (1, 2))
            return self.levels[plane] * math.sqrt(down * across)
        if self.spectrum is None:
            return self.levels[plane] * float(passed.sum())
        by_cell = passed @ _interpolation(frequencies)
        return math.sqrt(by_cell @ np.square(self.by_frequency()[plane], dtype=float) @ by_cell)

    @property
    def finest(self) -> float:
        """The first plane's level at the highest frequencies of both axes."""
        corner = self.by_frequency()[0, CELL // 2 :, CELL // 2 :]
        return float(np.sqrt(np.mean(np.square(corner, dtype=np.float64))))

    def correlated(self, white: Floats, plane: int) -> Floats:
        """Gives a page or a stack of white noise this plane's correlations, keeping its level."""
        if correlation := self.between_pages.correlation:
            white = white.copy()
            for z in range(1, len(white) if white.ndim > 2 else 0):
                white[z] *= math.sqrt(1 - correlation**2)
                white[z] += correlation * white[z - 1]
        if self.spectrum is None or not self.levels[plane]:
            return white
        height, width = white.shape[-2:]
        down = _interpolation(np.abs(np.fft.fftfreq(height)))
        across = _interpolation(np.fft.rfftfreq(width))
        gain = (down @ self.spectrum[plane] @ across.T / self.levels[plane]).astype(np.float32)
        return np.fft.irfft2(np.fft.rfft2(white) * gain, (height, width))

    def describes(self, sample: Sample, own: "NoiseModel") -> bool:
        """Whether this model serves a page as well as the page's `own`, as far as can be told."""
        if self.guide != own.guide:
            return False
        if self.of_a_page:
            # Where texture hides the noise, a page that shows less of it proves nothing.
            is_hidden = _ALIKE * self.of_a_page.sigma < self.sigma and own.sigma < self.sigma
            return is_hidden or self.of_a_page.describes(sample, own)
        if not (self.sigma and own.sigma) or len(self.levels) != len(own.levels):
            return False
        glance = sample.channels[..., ::3, ::3]
        expected, found = (
            np.nanmean(np.square(model.deviation(glance, sample.offset), dtype=float))
            for model in (self, own)
        )
        is_as_noisy = expected / _ALIKE**2 < found < expected * _ALIKE**2
        return bool(is_as_noisy and abs(self.support - own.support) < _ALIKE_SUPPORT)

    def stabilised(self, sample: Sample) -> Sample:
        if self.vst is None:
            return sample
        return Sample(self.vst.forward(sample.channels, sample.offset))


def _interpolation(frequencies: Floats) -> Floats:
    """The linear weights of a cell's frequencies for each of these, in cycles per pixel."""
    position = np.minimum(2 * CELL * frequencies, CELL - 1)  # the k-th of a cell has k / 16 cycles
    return np.asarray(np.maximum(1 - np.abs(position[:, None] - range(CELL)), 0))


def is_blotchy(spectra: Floats) -> bool:
    """Whether the first plane's noise is mostly coarse, as a camera's processing makes it."""
    return bool(band_levels(spectra, LOW)[0] > _BLOTCHY * band_levels(spectra, HIGH)[0])
