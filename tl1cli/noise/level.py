"""Checks the network's levels against the cells that hold noise and nothing else.

The network knows what is noise, but only roughly how much. A statistic is exact, but needs to be
told where to look. Those here follow Ponomarenko et al. (2007): a picture lies mostly in a cell's
low frequencies, so they can pick out the cells whose high ones give the level.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.clipping import variance_left
from tl1cli.noise.features import AREA, CORNER, HIGH, LOW, ORDER, Cells, band_means
from tl1cli.noise.level_function import Profile, brightness_bins

_BALANCE = 0.96  # low band over high, in all chosen cells together
_QUIET = 0.85  # of the noise's power: a cell whose low band has less shows no structure at all
_LEAST_LEFT = 0.15  # of the variance; a cell with less is all but saturated
_LIKE = (1 / 3, 9)  # times the first guess's power; beyond lie frames, insets and printed screens
_FIRST_GUESS = 24  # cells that tell the level as well as the network does
_BIN_GUESS = 4  # likewise, for one bin of brightness
_CHANCE = 0.4  # noise levels: nearly three standard errors of a cell's mean against its neighbours'
_UNCHECKED = 0.02  # the worth of a cell in a bin where none is plain

_RINGS = ((1, 2), (3, 5), (6, 8), (9, 14))  # ranges of a frequency's order
_FEWEST_BLOCKS = 200
# Ratios of levels. Chance stays below them, OCT scans have 1.1 to 1.15, and photographs under noise
# of 0.1 have 1.4 and more.
_A_LITTLE_MORE = (1.05, 1.2)

_PREVAILING = 0.1  # of the cells; noise alone leaves half with less power below than above
_NOISELESS = 1e-6  # a share of the power at the finest frequencies


class Level(NamedTuple):
    sigma: float
    support: float = 0.0
    """The share of the cells that plainly hold this noise and nothing else; 0.25 at most."""
    kurtosis: float = 0.0
    """The noise's, beyond that of a Gaussian."""


def white_level(cells: Cells, plane: int, sigma: float) -> Level:
    """From a first guess. Both are before any clipping, and shares of the image's span."""
    left = variance_left(cells.clipped.ravel())
    usable = cells.live.ravel() & (cells.hidden.ravel() == 0) & (left > _LEAST_LEFT)
    power = cells.power[plane].reshape(-1, AREA)
    structure, grain = band_means(power, LOW, HIGH) / np.maximum(left, _LEAST_LEFT)
    least, most = (sigma * sigma * factor for factor in _LIKE)
    is_like = (least < grain) & (grain < most)
    chosen = _plain(structure, grain, usable & is_like, np.zeros(len(grain), np.intp))
    if not len(chosen):
        return Level(sigma)
    found = float(_finest(power[chosen].sum(axis=0), len(chosen))) / left[chosen].mean()
    variance = (len(chosen) * found + _FIRST_GUESS * sigma * sigma) / (len(chosen) + _FIRST_GUESS)
    support = np.count_nonzero(structure[chosen] < _QUIET * variance) / np.count_nonzero(usable)
    whole = chosen[left[chosen] == 1]
    if plane or len(whole) < _FIRST_GUESS:
        return Level(math.sqrt(variance), float(support))
    second = band_means(power, ORDER >= 0)[0, whole].mean(dtype=np.float64)
    kurtosis = cells.fourth_moment.ravel()[whole].mean(dtype=np.float64) / second**2 - 3
    return Level(math.sqrt(variance), float(support), float(kurtosis))


def shortfall(cells: Cells, spectrum: Floats) -> Floats | None:
    """(8, 8) factors that raise the first plane's levels to those of the typical block.

    None unless that block shows just a little more than this noise, even at its lowest frequencies.
    The picture is then so smooth that the excess is noise too, as in the speckle of OCT. SURE would
    take it for detail, and smooth far too little. `spectrum` is in shares of the image's span.
    """
    is_whole = (cells.live & (cells.hidden == 0)).all(axis=-1)
    # (blocks, 64): the mean power of a block's four cells, over the noise's.
    power = cells.power[0, is_whole].mean(axis=-2) / np.square(spectrum).ravel()
    if len(power) < _FEWEST_BLOCKS:
        return None
    factors = np.ones(AREA)
    for first, last in _RINGS:
        ring = (first <= ORDER) & (last >= ORDER)
        ranked = np.sort(power[:, ring].mean(axis=1))
        coefficients = 4 * int(ring.sum())  # in each block's mean
        typical_power = ranked[len(ranked) // 2] / _median_of_chi_square(coefficients)
        factors[ring] = math.sqrt(max(typical_power, 1))
    factors[0] = factors[1]  # a cell's mean goes with its slopes
    least, most = _A_LITTLE_MORE
    return factors.reshape(spectrum.shape) if least < factors.max() < most else None


def without_insets(cells: Cells) -> Cells:
    """Where much of the image is plain noise, a drawn part such as a colour bar counts as flat."""
    power = cells.power[0].reshape(-1, AREA)
    structure, grain, corner = band_means(power, LOW, HIGH, CORNER)
    live = cells.live.ravel()
    plain = np.sort(corner[live & (structure < grain)])
    if len(plain) <= _PREVAILING * np.count_nonzero(live):
        return cells
    is_drawn = live & (corner < _NOISELESS * plain[len(plain) // 2])
    return cells.flattened(is_drawn.reshape(cells.live.shape)) if is_drawn.any() else cells


def by_brightness(cells: Cells, levels: Floats, spectrum: Floats) -> Profile:
    """Of the first plane, from the live cells' `levels` and their spectrum."""
    power = cells.power[0, cells.live] / np.square(spectrum.ravel())
    brightness = cells.brightness[cells.live].astype(np.float64)
    structure, grain = band_means(power, LOW, HIGH)
    usable = (cells.clipped + cells.hidden)[cells.live] == 0
    # Where the noise has little fine grain, what the high band shows is the picture's.
    graininess = min(np.square(spectrum.ravel())[HIGH].mean() / np.square(spectrum).mean(), 1)
    bins = brightness_bins(brightness)
    chosen, members = _plain(structure, grain, usable, bins), np.bincount(bins)
    is_in_bin = np.equal.outer(range(len(members)), bins[chosen]).astype(np.float32)
    plain, squares = is_in_bin.sum(axis=1, dtype=np.float64), np.square(levels)
    trust = plain / (plain + _BIN_GUESS + members / _FIRST_GUESS)
    variance, known = np.bincount(bins, squares) / members, plain > 0
    found = _finest(is_in_bin[known] @ power[chosen], plain[known])
    expected = is_in_bin[known] @ squares[chosen] / plain[known]
    # JPEG can leave a bin no grain at all, which says nothing about its coarser noise.
    ratios = np.where(found > _NOISELESS * expected, found / expected, 1)
    variance[known] *= ratios ** (trust[known] * graininess)
    means = np.bincount(bins, _without_chance(cells, levels)) / members
    means[0] = min(means[0], brightness[bins == 0].mean())  # a function must reach down to it
    return Profile(np.maximum.accumulate(means), variance, members * (_UNCHECKED + trust))


def _without_chance(cells: Cells, levels: Floats) -> Floats:
    """Each live cell's brightness, or its neighbours' where noise explains the difference.

    Cells ranked by their own noise would suggest that an even sky has a range of brightness, over
    which the level does not grow.
    """
    own = cells.brightness.astype(np.float64)
    gaps = (own.sum(axis=-1, keepdims=True) - 4 * own)[cells.live] / 3
    return np.asarray(own[cells.live] + gaps * (np.abs(gaps) < _CHANCE * levels))


def _finest(sums: Floats, cells: Floats | int) -> Floats:
    """The high band's power, from (..., 64) sums over so many cells.

    By a median, since hatching raises a few frequencies.
    """
    ranked = np.sort(sums[..., HIGH])
    middle = ranked.shape[-1] // 2
    chance = _median_of_chi_square(cells)
    return np.asarray((ranked[..., middle - 1] + ranked[..., middle]) / (2 * cells * chance))


def _median_of_chi_square(freedom: Floats | int) -> Floats:
    """Over its mean (Wilson and Hilferty 1931)."""
    return np.asarray((1 - 2 / (9 * freedom)) ** 3)


def _plain(
    structure: Floats, grain: Floats, usable: NDArray[np.bool_], bins: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Each bin's cells from the flattest up, while their low band stays below their high one.

    A fixed limit would drop the loud cells of noise with heavy tails.
    """
    ranked = np.flatnonzero(usable)[np.argsort(structure[usable])]
    ranked = ranked[np.argsort(bins[ranked].astype(np.uint8), kind="stable")]
    own, surplus = bins[ranked], _BALANCE * grain[ranked] - structure[ranked]
    first, running = np.searchsorted(own, own), np.cumsum(surplus, dtype=np.float64)
    is_balanced = running > (running - surplus)[first]
    return ranked[np.arange(len(own)) - first < np.bincount(own, is_balanced)[own]]
