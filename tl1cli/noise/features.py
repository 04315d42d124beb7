"""Turns the statistics of an image's cells into the inputs of the noise network, and runs it.

There are features for each cell of 8x8 pixels, and for each block of 2x2 cells. Powers enter as
logarithms relative to the image's typical power, so no feature depends on the image's gain or
offset. The weights were fitted on these very features: to change their order, their scaling or any
constant here, the network must be fitted again.

A power is a squared DCT coefficient. The planes are luma or grey, and then any two of chroma. A
block's coarse spectrum is that of its 16x16 pixels averaged down to 4x4. A cell is live if it can
show noise: it is not constant, and at most half of its pixels are hidden (NaN).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.noise import network
from tl1cli.noise.cell_grid import ORDER, averaging_matrix
from tl1cli.noise.cell_statistics import TINY, Cells

CELL_FEATURES = 46
BLOCK_FEATURES = 18

# Powers are averaged over rectangles of frequencies, which have these edges along each axis.
_LUMA_EDGES = (0, 1, 2, 4, 6, 8)  # 24 rectangles, without the mean
_CHROMA_EDGES = (0, 1, 4, 8)  # 8
_COARSE_EDGES = (0, 1, 2, 4)  # 8, of a block's coarse 4x4 spectrum

_MIN_FINE_ORDER = 4  # the lowest u + v of the DCT frequencies (u, v) that count as fine detail
_POWER_FLOOR = 1e-5  # of the typical power: weaker powers all give about the same feature
_LOG_SCALE = 0.25  # brings the logarithms of powers to a size near 1
_MAX_FITTED_CELLS = 1024  # in the largest images that the network was fitted on

# Chroma's power over luma's. Mixing three equal channels leaves less, by rounding in float32.
_MIN_CHROMA_POWER = 1e-12


class FeatureScales(NamedTuple):
    """The typical values of an image, to which its features are relative.

    They are taken over the live cells of the first plane, scaled to run from 0 to 1. The tiles of
    a large image use those of its sample. The names of the fields are keys of a parameter file.
    """

    level: float
    """The typical size of fine detail, be it noise or texture: the geometric mean over the cells
    of their root mean square DCT coefficient, at frequencies of order 4 and more."""
    darkest: float
    """The brightness of the darkest cell."""
    brightness: float
    """The mean brightness."""
    contrast: float
    """The standard deviation of the cells' brightness, plus `level` so that it is never 0."""
    cells: int
    """The number of live cells."""

    @classmethod
    def of(cls, cells: Cells) -> "FeatureScales":
        """The typical values of these cells, of which at least one must be live."""
        fine_power = (cells.power[0] @ averaging_matrix(ORDER >= _MIN_FINE_ORDER))[cells.live]
        mean_log_power = np.log(fine_power + TINY).mean()
        level = float(np.exp(mean_log_power / 2))
        brightness = cells.brightness[cells.live]
        return cls(
            level=level,
            darkest=float(brightness.min()),
            brightness=float(brightness.mean()),
            contrast=float(brightness.std() + level),
            cells=len(fine_power),
        )


def predict_noise(
    cells: Cells, norms: FeatureScales, summaries: tuple[Floats, ...] = ()
) -> network.Prediction:
    """Runs the network with its fitted weights on one image, as a batch of one.

    `summaries` are what the network's layers pool over a whole image. A tile of a large image is
    given those, and the `norms`, of the image's sample; without them the network pools its own. A
    grey picture that is stored as RGB is shown to the network as grey.
    """
    weights = network.fitted_weights(CELL_FEATURES, BLOCK_FEATURES)
    if not has_colour(cells):
        cells = cells._replace(power=cells.power[:1], coarse_power=cells.coarse_power[:1])
    # (1 image, N windows, rows, columns): 1 for a block that has any live cell.
    block_is_live = np.asarray(cells.live.any(axis=-1), np.float32)[None]
    cell_features, block_features = network_inputs(cells, norms)
    return network.forward(weights, cell_features, block_features, block_is_live, summaries)


def has_colour(cells: Cells) -> bool:
    """Whether there are planes of chroma, and they hold more than rounding errors."""
    if len(cells.power) == 1:
        return False
    return bool(cells.power[1:].max() > _MIN_CHROMA_POWER * cells.power[0].max())


def network_inputs(cells: Cells, norms: FeatureScales) -> tuple[Floats, Floats]:
    """The network's inputs: (N, rows, columns, 4, 46) for cells, (N, rows, columns, 18) for blocks.

    N is the number of windows, each with rows x columns blocks.
    """
    return _cell_features(cells, norms), _block_features(cells, norms)


def _cell_features(cells: Cells, norms: FeatureScales) -> Floats:
    """The 46 features of each cell. All but the last eight describe the first plane.

    Both `cells` and `norms` are on the scale on which the image's sample runs from 0 to 1.
    """
    brightness = cells.brightness
    features = np.zeros((*brightness.shape, CELL_FEATURES), np.float32)

    # The spectrum, and what shows whether the noise is Gaussian, rounded or clipped. The five
    # `magnitudes` are means of |DCT coefficient| or |difference|, so their squares are like powers.
    luma_power = _rectangle_means(cells.power[0], _LUMA_EDGES)
    features[..., :24] = _log_relative_power(luma_power, norms)
    features[..., 24:29] = _log_relative_power(np.square(cells.magnitudes), norms)
    features[..., 29] = cells.equal_share
    features[..., 30] = cells.black_share
    features[..., 31] = cells.white_share
    features[..., 32] = cells.hidden_share
    features[..., 33] = cells.skewness
    features[..., 34] = cells.live

    # The brightness, against the image's mean, its darkest pixel (0) and its darkest cell.
    features[..., 35] = np.arcsinh((brightness - norms.brightness) / norms.contrast)
    features[..., 36] = _log_height(brightness, 0, norms)
    features[..., 37] = _log_height(brightness, norms.darkest, norms)

    # The mean spectrum of the two planes of chroma. It stays 0 in a grey image.
    if len(cells.power) > 1:
        chroma_power = _rectangle_means(cells.power[1] + cells.power[2], _CHROMA_EDGES) / 2
        features[..., 38:] = _log_relative_power(chroma_power, norms)
    return features


def _block_features(cells: Cells, norms: FeatureScales) -> Floats:
    """The 18 features of each block: its coarse spectra, and two facts about the whole image."""
    features = np.zeros((*cells.brightness.shape[:-1], BLOCK_FEATURES), np.float32)
    luma_power = _rectangle_means(cells.coarse_power[0], _COARSE_EDGES)
    features[..., :8] = _log_relative_power(luma_power, norms)
    relative_image_size = min(norms.cells / _MAX_FITTED_CELLS, 1)
    features[..., 8] = _LOG_SCALE * np.log(relative_image_size)

    if len(cells.power) > 1:
        chroma_power = _rectangle_means(cells.coarse_power[1:].mean(axis=0), _COARSE_EDGES)
        features[..., 9:17] = _log_relative_power(chroma_power, norms)
        features[..., 17] = 1  # the image is in colour
    return features


def _log_relative_power(power: Floats, norms: FeatureScales) -> Floats:
    """A power as a feature: 0.25 log(power / level^2 + 1e-5), where level is `norms.level`."""
    inverse_level = np.float32(1 / norms.level)
    feature = power * inverse_level
    feature *= inverse_level
    feature += _POWER_FLOOR
    np.log(feature, out=feature)
    feature *= _LOG_SCALE
    return feature


def _log_height(brightness: Floats, base: float, norms: FeatureScales) -> Floats:
    """A brightness as a feature: 0.5 log(1 + max(brightness - base, 0) / `norms.level`).

    The factor is twice that of a power's feature, since a power is the square of such a value.
    """
    height = np.maximum(brightness - base, 0) * np.float32(1 / norms.level)
    return np.asarray(2 * _LOG_SCALE * np.log1p(height))


def _rectangle_means(power: Floats, edges: tuple[int, ...]) -> Floats:
    """Averages (..., frequencies) powers to (..., rectangles), as `_rectangle_matrix` lays out."""
    means = power.reshape(-1, power.shape[-1]) @ _rectangle_matrix(edges)
    return np.asarray(means.reshape(*power.shape[:-1], -1))


@cache
def _rectangle_matrix(edges: tuple[int, ...]) -> Floats:
    """The (frequencies, rectangles) matrix that averages a square spectrum over rectangles.

    Each axis of the spectrum is cut into intervals at these edges, and a rectangle is a pair of
    intervals. The first rectangle holds only frequency (0, 0), the mean, and is left out.
    """
    side = edges[-1]
    intervals = len(edges) - 1
    interval_of = np.digitize(np.arange(side), edges) - 1
    rectangle_of = np.add.outer(interval_of * intervals, interval_of).ravel()  # by frequency
    masks = [rectangle_of == rectangle for rectangle in range(1, intervals**2)]
    return averaging_matrix(*masks)
