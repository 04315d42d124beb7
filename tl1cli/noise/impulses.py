"""Impulses: single pixels that owe nothing to the picture, as hot pixels and salt and pepper do.

A hot pixel is told by how far it stands above its neighbours. Salt and pepper always have the
same two values, which gives them away even in texture.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import thinned
from tl1cli.pixels.filling import RING, SQUARE, Places, around, fill, refine

HALO = 12
_NEAR, _SALTY, _OUTLYING, _PLAINLY_OUTLYING = 1.3, 3.0, 4.5, 9.0  # in local noise levels
_FEWEST = 8
_HINTED_PIXELS = 120_000  # about as many are looked at for a hint
_FAINTEST_HINTED = 0.03  # a noise level, as a share of the sharpest peak: below it lie glints


class Salt(NamedTuple):
    """A value that impulses keep taking."""

    value: float
    share: float


def find_salts(windows: Floats) -> list[Salt]:
    """The bright one and the dark one, if (N, h, w) windows have them."""
    image = windows.reshape(-1, windows.shape[-1])
    return _salts(image, _roughness(image))


def has_impulses(windows: Floats, sigma: float) -> bool:
    """Whether they are plain enough for a hint, beside noise of level `sigma`."""
    image = windows.reshape(-1, windows.shape[-1])
    spare = max(len(image) - _HINTED_PIXELS // image.shape[1] - 8, 0)
    image = image[spare // 2 : len(image) - spare // 2]
    roughness = _roughness(image)
    if any(salt.share > 1e-3 for salt in _salts(image, roughness)):
        return True
    least = max(sigma, _FAINTEST_HINTED * float(np.fmax.reduce(roughness, axis=None)))
    if not sigma:
        return False
    values = image[_outliers(image, roughness, _PLAINLY_OUTLYING, least)]
    if len(values) < _FEWEST:
        return False
    # The dot of an i has the ink of the other letters.
    usual = np.nanquantile(image[::3, ::3], [0.005, 0.995])
    return int(np.sum(np.abs(values - np.clip(values, *usual)) > 3 * sigma)) >= _FEWEST


def typical_level(windows: Floats) -> float:
    """The noise level of (N, h, w) windows, as `fill_impulses` would find it."""
    return _typical(_roughness(windows.reshape(-1, windows.shape[-1])))


def fill_impulses(
    image: Floats, salts: list[Salt], quantum: float, level: float | None = None
) -> NDArray[np.bool_]:
    """Replaces them in a 2-D image with NaN where it is hidden, and returns where they were.

    With a given typical noise `level`, nothing is measured on the image or learnt from it.
    """
    found = np.zeros(image.shape, bool)
    for salt in salts:
        found |= _small_clusters(image == salt.value, 4 + 150 * salt.share)
    original = image.copy()
    fill(image, np.nonzero(found))
    levels = _PLAINLY_OUTLYING if salts else _OUTLYING
    for _ in range(2):  # dense impulses hide each other
        roughness = _roughness(image)
        typical = _typical(roughness) if level is None else level
        found[_outliers(image, roughness, levels, max(typical, quantum))] = True
        fill(image, np.nonzero(found))
    if not found.any():
        return found
    if level is None:
        refine(image, np.nonzero(found), ~found)
    # Where the picture comes near the value of salt, that value is more likely its own.
    places = np.nonzero(found)
    limit = _NEAR * np.maximum(_local_level(roughness, places), typical)
    found[places] = np.abs(image[places] - original[places]) > limit
    np.copyto(image, original, where=~found)
    return found


def _roughness(image: Floats) -> Floats:
    """Each pixel less the mean of its four neighbours; 0 on the border."""
    roughness = np.zeros_like(image)
    inner = roughness[1:-1, 1:-1]
    np.add(image[:-2, 1:-1], image[2:, 1:-1], out=inner)
    inner += image[1:-1, :-2]
    inner += image[1:-1, 2:]
    inner *= -0.25
    inner += image[1:-1, 1:-1]
    if min(image.shape) > 2:
        for edges, pixels in ((roughness, image), (roughness.T, image.T)):
            edges[[0, -1]] = pixels[[0, -1]] - pixels[[1, -2]]
    return roughness


def _typical(roughness: Floats) -> float:
    """The level of Gaussian noise that is as rough, by the median."""
    sizes = np.sort(np.abs(roughness[::5, ::5]), axis=None)
    known = np.count_nonzero(~np.isnan(sizes))
    return float(sizes[known // 2]) / 0.75 if known else 0.0


def _outliers(image: Floats, roughness: Floats, levels: float, least: float) -> Places:
    """The pixels this many noise levels beyond their neighbours, alone or in pairs."""
    rough = np.divmod(np.flatnonzero(np.abs(roughness) > levels * least), image.shape[1])
    if not len(rough[0]):
        return rough
    ring, value = np.sort(around(image, rough, RING)), image[rough]
    beyond_all, beyond_most = (np.maximum(value - ring[:, ~n], ring[:, n] - value) for n in (0, 1))
    far = beyond_most > levels * least
    places = tuple(place[far] for place in rough)
    # Texture, and the photon noise of a bright area, raise the level locally.
    limit = levels * np.maximum(_local_level(roughness, places), least)
    marked = np.zeros(image.shape, np.float32)
    marked[places] = beyond_most[far] > limit
    is_paired = marked[places] * around(marked, places, RING).any(axis=1) > 0
    return tuple(place[(beyond_all[far] > limit) | is_paired] for place in places)


def _local_level(roughness: Floats, places: Places) -> Floats:
    return np.sort(np.abs(around(roughness, places, SQUARE)))[:, 2 * len(SQUARE) // 3]


def _salts(image: Floats, roughness: Floats) -> list[Salt]:
    salts = []
    for extreme in (np.fmax, np.fmin):
        # Among the roughest pixels, only salt repeats a value and still stands alone.
        peak = extreme.reduce(roughness, axis=None) or np.nan
        roughest = np.flatnonzero(roughness > peak / 2 if peak > 0 else roughness < peak / 2)
        places = np.divmod(thinned(roughest, 500), image.shape[1])
        values = image[places]
        if len(values) < _FEWEST:
            continue
        value = np.sort(values)[len(values) // 2]
        grains = tuple(place[values == value] for place in places)
        fewest = max(len(values) / 6, _FEWEST)
        if len(grains[0]) <= fewest:
            continue
        is_alone = (around(image, grains, RING) != value).all(axis=1)
        stands_out = np.abs(roughness[grains]) > _SALTY * _local_level(roughness, grains)
        # A photon count has rarer ones beyond it.
        is_extreme = np.mean((values - value) / roughness[places] > 0.25) < 0.01
        if is_extreme and np.count_nonzero(is_alone & stands_out) > fewest:
            salts.append(Salt(float(value), _lone_share(image == value)))
    return salts


def _lone_share(marked: NDArray[np.bool_]) -> float:
    """The share of marked pixels among those between two unmarked ones."""
    between = ~(marked[:, :-2] | marked[:, 2:])
    return float(marked[:, 1:-1][between].mean()) if between.any() else 0.0


def _small_clusters(marked: NDArray[np.bool_], largest: float) -> NDArray[np.bool_]:
    from scipy import ndimage  # slow to import

    labels, _ = ndimage.label(marked, np.ones((3, 3)))
    return np.asarray(marked & (np.bincount(labels.ravel()) <= largest)[labels])
