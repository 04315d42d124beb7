"""Runs the noise network on a sample of an image, and gives its answers in the image's units.

A survey is the evidence from which estimator.py makes a `NoiseModel`. It holds the statistics of
the sample's 8x8 cells, and what the network predicts from them. Only live cells are reported:
those that can show noise, since they are not constant and at most half of their pixels are hidden
(NaN). A sample is a set of windows of the image, and a noise level is a standard deviation.
"""

import math
from functools import cached_property

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import thinned_pixels
from tl1cli.frozen import frozen
from tl1cli.noise import network
from tl1cli.noise.cell_grid import CELL
from tl1cli.noise.cell_statistics import Cells, clip_outliers, measure_cells
from tl1cli.noise.features import FeatureScales, has_colour, predict_noise
from tl1cli.noise.homogeneous import without_insets
from tl1cli.noise.level_function import VarianceProfile
from tl1cli.noise.level_profile import measure_profile
from tl1cli.noise.network_map import MIN_FACTOR, NetworkMap

# Thresholds on `NoiseSurvey.odds`, set by judgement for the shipped weights.
DECISIVE_ODDS = 4  # about 55 to 1
CLEARLY_WHITE_ODDS = 2.5  # about 12 to 1. Wrongly assuming white costs more than the reverse.

# Outliers are clipped: on a scale that included them, float32 would lose the other pixels' noise.
# Set by judgement.
_RANGE_PIXELS = 2000  # about so many give the range of the bulk of the values
_TAIL_ONE_IN = 100  # one value in so many lies beyond each end of that range
_OUTLIER_DISTANCE = 30  # widths of that range, from its nearer end


@frozen(eq=False)
class NoiseSurvey:
    """What the network finds in (C, N, h, w) planes: luma or grey, then any chroma, of N windows.

    `cells` and `norms` are of the values scaled to (value - low) / span. Noise levels and
    brightness are reported in the units of the planes.
    """

    cells: Cells
    norms: FeatureScales
    prediction: network.Prediction
    """For a batch of one image."""
    low: float
    """The lowest value of the first plane, after outliers are clipped."""
    high: float
    """The highest such value."""

    @classmethod
    def of(cls, planes: Floats) -> "NoiseSurvey | None":
        """Surveys float32 planes, which are NaN where hidden. None if no cell can show noise."""
        low = float(np.fmin.reduce(planes[0], axis=None))
        high = float(np.fmax.reduce(planes[0], axis=None))
        if not high > low:  # constant, or all NaN
            return None

        lower_bound, upper_bound = _outlier_bounds(planes[0])
        if low < lower_bound or high > upper_bound:
            planes = clip_outliers(planes, lower_bound, upper_bound)
            low = max(low, lower_bound)
            high = min(high, upper_bound)

        cells = without_insets(measure_cells(planes, low, high))
        if not cells.live.any():
            return None
        norms = FeatureScales.of(cells)
        return cls(cells, norms, predict_noise(cells, norms), low, high)

    @property
    def span(self) -> float:
        """The range of the first plane, which is the unit of the cells' statistics."""
        return self.high - self.low

    @property
    def _level_unit(self) -> float:
        """The size of the typical fine detail, to which the network's levels are relative."""
        return self.norms.level * self.span  # from a share of the range to the planes' units

    @cached_property
    def levels(self) -> Floats:
        """The predicted noise level of each live cell of the first plane, as a 1-D array."""
        # Without its batch axis, `log_levels` is (N, block rows, block columns, 4), as `live` is.
        log_levels = self.prediction.log_levels[0][self.cells.live]
        return np.asarray(np.exp(log_levels, dtype=np.float64) * self._level_unit)

    @cached_property
    def level(self) -> float:
        """The first plane's overall noise level: the root mean square of `levels`."""
        return float(np.sqrt(np.mean(np.square(self.levels))))

    @property
    def brightness(self) -> Floats:
        """The mean value of each live cell of the first plane, in the order of `levels`."""
        scaled = self.cells.brightness[self.cells.live].astype(np.float64)
        return self.low + self.span * scaled

    @property
    def spectra_before_compression(self) -> Floats:
        """The (2, 8, 8) spectra of the noise as it arose, in the first plane and in chroma.

        Each value is the standard deviation at one DCT frequency, as a multiple of `level`.
        """
        return np.asarray(self._spectra[0])

    @property
    def spectra_after_compression(self) -> Floats:
        """What JPEG or the like has left of `spectra_before_compression`, in the same form."""
        return np.asarray(self._spectra[1])

    @cached_property
    def _spectra(self) -> Floats:
        """Both pairs of spectra, as (before or after compression, first plane or chroma, 8, 8).

        Chroma's are 0 if the picture is grey.
        """
        spectra: Floats = np.exp(self.prediction.log_spectra[0]).reshape(2, 2, CELL, CELL)
        if not has_colour(self.cells):
            spectra[:, 1] = 0
        return spectra

    def cells_at_one_level(self) -> Cells:
        """The cells with their power divided by (their own noise level / `level`)^2.

        If the network is right, the noise of each then has the overall level. So a test for noise
        of one level can be applied to noise that varies with place.
        """
        # The network predicts log(level / `_level_unit`) for each cell. `power` has two more axes:
        # the planes first, and the 64 DCT frequencies last.
        squared_levels = np.exp(2 * self.prediction.log_levels[0])
        relative_variances = squared_levels * (self._level_unit / self.level) ** 2
        return self.cells._replace(power=self.cells.power / relative_variances[..., None])

    def odds(self, trait: str) -> float:
        """The log odds, log(p / (1 - p)), that the noise has one of `network.TRAITS`."""
        return float(self.prediction.log_odds[0, network.TRAITS.index(trait)])

    @cached_property
    def profile(self) -> VarianceProfile:
        """The variance of the first plane's noise, in bins of brightness."""
        spectrum = self.spectra_after_compression[0]  # the first plane's
        # This works on the cells' scale, from 0 to 1, and its result is scaled back.
        scaled = measure_profile(self.cells, self.levels / self.span, spectrum)
        return VarianceProfile(
            brightness=self.low + self.span * scaled.brightness,
            variance=scaled.variance * self.span**2,
            cells=scaled.cells,
        )

    def level_map(self, offset: float, least_level: float | None = None) -> NetworkMap:
        """A map that gives the noise level at any pixel of the image, as a multiple of `level`.

        If a `least_level` is given, the map is a multiple of that instead, and never below 1.
        The sample's channels + `offset` are its intensities measured from the true zero.
        """
        if least_level is None:
            reference_level = self.level
            min_factor = MIN_FACTOR
        else:
            reference_level = least_level
            min_factor = 1
        # Luma is the sum of the C channels over sqrt(C), so its offset is sqrt(C) times theirs.
        luma_offset = offset * math.sqrt(len(self.cells.power))  # `power` is (C, ...)
        return NetworkMap(
            low=self.low + luma_offset,
            high=self.high + luma_offset,
            norms=self.norms,
            summaries=tuple(self.prediction.summaries),
            unit=reference_level / self._level_unit,
            least=min_factor,
        )


def _outlier_bounds(plane: Floats) -> tuple[float, float]:
    """The values below and above which a pixel is an outlier: p1 - 30 w and p99 + 30 w.

    p1 and p99 are the 1st and 99th percentiles of a subset of the pixels, and w = p99 - p1. The
    bounds are infinite if w is 0, or if the subset is all NaN.
    """
    values = np.sort(thinned_pixels(plane.ravel(), _RANGE_PIXELS))
    values = values[~np.isnan(values)]
    if not len(values):
        return -math.inf, math.inf
    tail = len(values) // _TAIL_ONE_IN
    low = float(values[tail])
    high = float(values[-1 - tail])
    if low == high:
        return -math.inf, math.inf
    margin = _OUTLIER_DISTANCE * (high - low)
    return low - margin, high + margin
