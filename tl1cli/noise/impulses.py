"""Finds and fills impulses: single pixels whose values have nothing to do with the picture.

There are two kinds. An *outlier*, such as a hot or dead pixel, can have any value, and is told by
how far it lies beyond its neighbours. *Salt and pepper* always take the same bright value and the
same dark one, which gives them away even in texture. Either of the two values is called a `Salt`.

Both searches start from the *high-pass* image: each pixel less the mean of its four neighbours.
A *spike* is a pixel with an extreme high-pass value. Images are 2-D, with NaN where they are
hidden, and noise levels are standard deviations in the image's units.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.sampling import thinned
from tl1cli.pixels.filling import RING, SQUARE, Places, around, fill, refine, selected

HALO = 12
"""The margin, in pixels, that a tile needs for the neighbourhoods that are read here."""

# Derived: the high-pass of white noise has sqrt(1 + 4 / 16) times its level, and the median of a
# Gaussian's magnitude is 0.6745 times its level.
_MEDIAN_HIGH_PASS = 0.75
_LEVEL_STRIDE = 5  # pixels between those from which that median is taken

# All the numbers below are set by judgement, to tell impulses from noise, texture and print.

# Thresholds, in local noise levels.
_OUTLIER_THRESHOLD = 4.5  # beyond the neighbours
_STRICT_OUTLIER_THRESHOLD = 9.0  # the same, for the warning, and in an image that has salt
_SALT_THRESHOLD = 3.0  # of the high-pass, at a pixel that is to prove a salt value
_MIN_CORRECTION = 1.3  # a pixel that filling would change by less keeps its value

_MIN_IMPULSES = 8  # fewer prove nothing about an image
_OUTLIER_ROUNDS = 2  # dense impulses hide each other, so the search is repeated after a fill

# Recognising a salt value among the sharpest spikes.
_MAX_SPIKES = 500  # that are examined
_SPIKES_PER_GRAIN = 6  # more than one spike in so many must be a lone grain of salt
_BEYOND_SALT = 0.25  # a share of its own height, by which a spike overshoots the salt value
_MAX_SHARE_BEYOND_SALT = 0.01  # of the spikes

# A connected patch of a salt value counts as impulses up to 4 + 150 * share pixels, since denser
# salt forms larger clusters by chance. A larger patch is the picture's own black or white.
_MAX_CLUSTER_PIXELS = 4
_CLUSTER_PIXELS_PER_SHARE = 150

# The warning that an image has impulses.
_WARNING_PIXELS = 120_000  # about as many are examined
_WARNING_EXTRA_ROWS = 8  # so that a very wide image still has some rows
_WARNING_MIN_SALT_SHARE = 1e-3
_WARNING_MIN_LEVEL = 0.03  # of the highest high-pass value; spares a clean photograph's glints
_USUAL_QUANTILES = (0.005, 0.995)  # the range of the picture's own values
_USUAL_STRIDE = 3  # pixels between those from which that range is taken
_UNUSUAL_MARGIN = 3  # in noise levels beyond that range


class Salt(NamedTuple):
    """A value that impulses keep taking: bright for salt, or dark for pepper."""

    value: float
    share: float
    """Of the pixels, the share that impulses have set to this value."""


def find_salts(windows: Floats) -> list[Salt]:
    """The values of the salt and the pepper in (N, h, w) windows of one channel: 0, 1 or 2."""
    image = _stacked(windows)
    return _salts(image, _high_pass(image))


def has_impulses(windows: Floats, sigma: float) -> bool:
    """Whether (N, h, w) windows with the noise level `sigma` have impulses that merit a warning.

    They do if they have salt or pepper, or several strong outliers whose values lie outside the
    picture's own range. This is stricter than `fill_impulses`, since nobody has asked for it.
    """
    image = _middle_rows(_stacked(windows))
    high_pass = _high_pass(image)
    if any(salt.share > _WARNING_MIN_SALT_SHARE for salt in _salts(image, high_pass)):
        return True
    if not sigma:
        return False

    highest_spike = float(np.fmax.reduce(high_pass, axis=None))
    min_level = max(sigma, _WARNING_MIN_LEVEL * highest_spike)
    values = image[_outliers(image, high_pass, _STRICT_OUTLIER_THRESHOLD, min_level)]
    if len(values) < _MIN_IMPULSES:
        return False

    # The dot of an i is an outlier too, but it is no darker than the other letters.
    low, high = np.nanquantile(image[::_USUAL_STRIDE, ::_USUAL_STRIDE], _USUAL_QUANTILES)
    distances_from_usual = np.abs(values - np.clip(values, low, high))
    unusual_count = int(np.sum(distances_from_usual > _UNUSUAL_MARGIN * sigma))
    return unusual_count >= _MIN_IMPULSES


def typical_level(windows: Floats) -> float:
    """The noise level of (N, h, w) windows, by the robust estimate that `fill_impulses` uses.

    It is measured once on a sample, and passed to that function as the `level` of every tile.
    """
    return _global_level(_high_pass(_stacked(windows)))


def fill_impulses(
    image: Floats, salts: list[Salt], quantum: float, level: float | None = None
) -> Mask:
    """Fills the impulses of a 2-D image in place, and returns the mask of the filled pixels.

    Small clusters of the `salts` are interpolated from their neighbours first, and then outliers.
    `quantum` is one grey level, or 0 for floats. Without a typical noise `level`, one is measured,
    and the filled values are refined by a predictor that is fitted to the image. With one, both
    steps are skipped, so that every tile and every image is treated alike.
    """
    original = image.copy()
    is_impulse = _salt_mask(image, salts)
    fill(image, np.nonzero(is_impulse))

    threshold = _STRICT_OUTLIER_THRESHOLD if salts else _OUTLIER_THRESHOLD
    for _ in range(_OUTLIER_ROUNDS):
        high_pass = _high_pass(image)
        global_level = _global_level(high_pass) if level is None else level
        min_level = max(global_level, quantum)
        is_impulse[_outliers(image, high_pass, threshold, min_level)] = True
        fill(image, np.nonzero(is_impulse))
    if not is_impulse.any():
        return is_impulse

    places = np.nonzero(is_impulse)
    if level is None:
        refine(image, places, trusted=~is_impulse)

    # A pixel that filling changed by little more than the noise was probably no impulse, as where
    # the picture itself is near the value of salt. It gets its original value back.
    corrections = np.abs(image[places] - original[places])
    noise_levels = np.maximum(_local_levels(high_pass, places), global_level)
    is_impulse[places] = corrections > _MIN_CORRECTION * noise_levels
    np.copyto(image, original, where=~is_impulse)
    return is_impulse


def _stacked(windows: Floats) -> Floats:
    """(N, h, w) windows as one 2-D image, one below the other."""
    return windows.reshape(-1, windows.shape[-1])


def _middle_rows(image: Floats) -> Floats:
    """The central band of rows that has about _WARNING_PIXELS pixels, or all of a smaller image."""
    height, width = image.shape
    wanted_rows = _WARNING_PIXELS // width + _WARNING_EXTRA_ROWS
    margin = max(height - wanted_rows, 0) // 2
    return image[margin : height - margin]


def _high_pass(image: Floats) -> Floats:
    """Each pixel less the mean of its four neighbours, so a bright impulse is a positive spike.

    A pixel on the border is compared with its inward neighbour alone. An image with a side of under
    three pixels gives zeros.
    """
    high_pass = np.zeros_like(image)
    inner = high_pass[1:-1, 1:-1]  # worked on in place, which saves large temporaries
    np.add(image[:-2, 1:-1], image[2:, 1:-1], out=inner)
    inner += image[1:-1, :-2]
    inner += image[1:-1, 2:]
    inner *= -0.25
    inner += image[1:-1, 1:-1]
    if min(image.shape) > 2:
        border = [0, -1]
        inward = [1, -2]
        high_pass[border] = image[border] - image[inward]
        high_pass[:, border] = image[:, border] - image[:, inward]
    return high_pass


def _global_level(high_pass: Floats) -> float:
    """The level of white Gaussian noise that has this median of |high_pass|; 0 if all is hidden."""
    sparse = high_pass[::_LEVEL_STRIDE, ::_LEVEL_STRIDE]
    magnitudes = np.sort(np.abs(sparse), axis=None)  # NaN comes last
    known_count = np.count_nonzero(~np.isnan(magnitudes))
    if not known_count:
        return 0.0
    return float(magnitudes[known_count // 2]) / _MEDIAN_HIGH_PASS


def _local_levels(high_pass: Floats, places: Places) -> Floats:
    """The noise level at each place: the 2/3 quantile of |high_pass| in the 7x7 square around it.

    For white Gaussian noise that is 1.08 times the standard deviation. Texture raises it.
    """
    magnitudes = np.sort(np.abs(around(high_pass, places, SQUARE)))  # (places, 49)
    return magnitudes[:, 2 * len(SQUARE) // 3]


def _outliers(image: Floats, high_pass: Floats, threshold: float, min_level: float) -> Places:
    """The pixels that lie `threshold` noise levels above, or below, all their eight neighbours.

    Two adjacent pixels also count if each lies that far beyond all its neighbours but one. The
    noise level is the local one, but at least `min_level`. In either case |high_pass| must exceed
    `threshold` * `min_level`.
    """
    # Two cheap tests against the lowest limit leave few pixels whose local level is needed.
    min_limit = threshold * min_level
    spikes = _places_of(np.flatnonzero(np.abs(high_pass) > min_limit), image)
    if not len(spikes[0]):
        return spikes
    values = image[spikes]
    neighbours = np.sort(around(image, spikes, RING))  # (spikes, 8), from lowest to highest
    # How far each lies above its highest neighbour or below its lowest; then likewise the second.
    beyond_all = np.maximum(values - neighbours[:, -1], neighbours[:, 0] - values)
    beyond_all_but_one = np.maximum(values - neighbours[:, -2], neighbours[:, 1] - values)
    is_candidate = beyond_all_but_one > min_limit
    candidates = selected(spikes, is_candidate)

    # Texture, and the photon noise of a bright area, raise the level locally.
    limits = threshold * np.maximum(_local_levels(high_pass, candidates), min_level)
    is_single = beyond_all[is_candidate] > limits

    may_be_paired = beyond_all_but_one[is_candidate] > limits
    partners = np.zeros(image.shape, np.float32)  # 1 at every pixel that may be half of a pair
    partners[candidates] = may_be_paired
    is_paired = may_be_paired & around(partners, candidates, RING).any(axis=1)
    return selected(candidates, is_single | is_paired)


def _places_of(flat_indices: NDArray[np.intp], image: Floats) -> Places:
    """The rows and columns of these indices into the flattened image."""
    return np.divmod(flat_indices, image.shape[1])


def _salts(image: Floats, high_pass: Floats) -> list[Salt]:
    """The salt among the image's bright spikes, then the pepper among its dark ones, if any.

    The spikes here are the pixels whose high-pass value is over half the most extreme of its sign.
    """
    salts = []
    for extreme in (np.fmax, np.fmin):
        peak = extreme.reduce(high_pass, axis=None)
        if peak == 0:
            continue
        is_spike = high_pass > peak / 2 if peak > 0 else high_pass < peak / 2
        spikes = _places_of(thinned(np.flatnonzero(is_spike), _MAX_SPIKES), image)
        value = _salt_value(image, high_pass, spikes)
        if value is not None:
            salts.append(Salt(value, _impulse_share(image == value)))
    return salts


def _salt_value(image: Floats, high_pass: Floats, spikes: Places) -> float | None:
    """The median value of these spikes, all of one sign, if it is that of salt; otherwise None.

    The spikes that have exactly this value are its *grains*. Enough grains must have no neighbour
    of the same value, and stand well out of the local noise; the pixels of print or of a saturated
    area fail that. And hardly any spike may be brighter than salt, or darker than pepper.
    """
    values = image[spikes]
    if len(values) < _MIN_IMPULSES:
        return None
    median = np.sort(values)[len(values) // 2]
    grains = selected(spikes, values == median)
    needed = max(len(values) / _SPIKES_PER_GRAIN, _MIN_IMPULSES)
    if len(grains[0]) <= needed:
        return None

    is_alone = (around(image, grains, RING) != median).all(axis=1)  # over the eight neighbours
    stands_out = np.abs(high_pass[grains]) > _SALT_THRESHOLD * _local_levels(high_pass, grains)
    has_lone_grains = np.count_nonzero(is_alone & stands_out) > needed

    # Sparse photon counts repeat a value too, but they have rarer, higher counts beyond it.
    overshoots = (values - median) / high_pass[spikes]  # above 0 beyond the median, at either sign
    is_extreme = np.mean(overshoots > _BEYOND_SALT) < _MAX_SHARE_BEYOND_SALT
    return float(median) if has_lone_grains and is_extreme else None


def _impulse_share(has_value: Mask) -> float:
    """An estimate of the share of pixels that impulses have set to a value, from its 2-D mask.

    Only pixels whose left and right neighbours both lack the value are counted, so that areas in
    which the picture itself has the value are left out. Impulses strike pixels independently, so
    their share among the counted pixels is their share among all.
    """
    is_counted = ~(has_value[:, :-2] | has_value[:, 2:])
    if not is_counted.any():
        return 0.0
    return float(has_value[:, 1:-1][is_counted].mean())


def _salt_mask(image: Floats, salts: list[Salt]) -> Mask:
    """The mask of the pixels that have a salt's value, in clusters small enough to be chance."""
    is_salt = np.zeros(image.shape, bool)
    for salt in salts:
        max_pixels = _MAX_CLUSTER_PIXELS + _CLUSTER_PIXELS_PER_SHARE * salt.share
        is_salt |= _small_clusters(image == salt.value, max_pixels)
    return is_salt


def _small_clusters(mask: Mask, max_pixels: float) -> Mask:
    """The mask without its 8-connected components of more than `max_pixels` pixels."""
    from scipy import ndimage  # slow to import

    labels, _ = ndimage.label(mask, np.ones((3, 3)))
    is_small = np.bincount(labels.ravel()) <= max_pixels  # by label
    return np.asarray(mask & is_small[labels])
