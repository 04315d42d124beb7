"""Whether a slice has rings, and which of them come from dead detector elements.

Everything is read from (band, radius), one channel's polar form with its angles averaged into
bands. NaN marks hidden pixels. The ramp filter makes a faulty element's ring both light and dark,
and those two lobes tell it from a thin wall of the object.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.striping import curvature, known_mean, known_median
from tl1cli.pixels import columns

ARCS = 8
"""A circle is judged in this many arcs, each by its median."""

_HALF_RING = 3  # arcs that are covered in full by a half circle, as a scan of 180 degrees leaves
_WHOLE_RING = 6  # arcs; the object may hide a ring in the others
_RING_WIDTH = 9  # radii, of both lobes together
_LOBE = 0.15  # the weaker lobe, against the stronger, and against twice an edge that overshoots
_DEAD_CONTRAST = 0.02  # of each lobe, against the scene's range
_DEAD_ERROR = 4  # against the upper quartile of all rings
_SPACING = 2  # radii, for the curvature; neighbouring ones share their pixels
_EDGE = 6  # medians of the curvature, which are four deviations of Gaussian rings
_CHANCE = 6  # standard errors of the agreement, which matter in a small slice
# Without noise, resampling alone would make rings. These are shares of the scene's range.
_FAINTEST_CURVATURE = 1e-4
_FAINTEST_LOBE = 0.002  # half a level of 8 bits
_MAJORITY = 0.6  # four bands against one; the edges of a scene follow a circle only in places
# These lie above what photographs, micrographs, slices and tubes without rings gave.
_AGREEMENT = 0.15  # they reached 0.12; gain errors of 0.5% gave 0.4 or more
_STRONG_ERRORS = {_HALF_RING: 9, _WHOLE_RING: 4}  # in median curvatures; they reached 7.5 and 1.5


def has_rings_throughout(bands: Floats) -> bool:
    """Whether neighbouring arcs curve alike, apart from the radii of a round object's edges."""
    from scipy import ndimage

    if bands.shape[1] < _RING_WIDTH or np.isnan(bands).all():
        return False
    arcs = _by_arc(curvature(bands, _SPACING))
    strength = columns.profile(_as_error(np.abs(arcs)))
    is_edge = ndimage.maximum_filter1d(strength > _EDGE * known_median(strength), _RING_WIDTH)
    arcs = arcs[:, ~is_edge]
    signs = np.sign(arcs) * (np.abs(arcs) > _FAINTEST_CURVATURE * _range(bands))
    signs -= known_mean(signs, axis=1)[:, None]  # skewed noise favours one sign at all radii
    votes = signs * np.roll(signs, 1, axis=0)
    # Straight stripes make two pairs of arcs agree, and half rings make two disagree.
    agreement = known_median(known_mean(votes, axis=1))
    chance = _CHANCE / math.sqrt(max(np.isfinite(votes).sum(), 1))
    return agreement > max(_AGREEMENT, chance)


def strong_rings(bands: Floats) -> NDArray[np.bool_]:
    """For each radius, whether it lies in a ring of two lobes that stand far out of the grain."""
    is_strong = np.zeros(bands.shape[1], bool)
    if bands.shape[1] < _RING_WIDTH or np.isnan(bands).all():
        return is_strong
    excess, step = _detail(_by_arc(bands))
    grain = known_median(_as_error(np.abs(_by_arc(curvature(bands, 1)))))
    for count, least_error in _STRONG_ERRORS.items():
        excesses = _with_next_arcs(excess, count)
        steady = np.clip(0, excesses.min(0), excesses.max(0)) * _is_unbroken(bands, count)
        lobe, is_ring = _weaker_lobe(steady, _with_next_arcs(step, count).min(0))
        is_ring &= lobe > _FAINTEST_LOBE * _range(bands)
        is_ring &= _as_error(lobe) > least_error * grain
        is_strong |= is_ring.any(0)
    is_strong[:_RING_WIDTH] = False  # so near the centre, any speck is a ring
    return is_strong


def dead_arcs(bands: Floats) -> NDArray[np.bool_]:
    """(arc, radius): where a ring is so much stronger than the others that it must be filled."""
    from scipy import ndimage

    excess, step = _detail(_by_arc(bands))
    # Only an edge that follows the circle can pass for a ring, not one that crosses it.
    lobe, is_dead = _weaker_lobe(excess, ndimage.minimum_filter1d(step, _HALF_RING, 0, mode="wrap"))
    error = _as_error(lobe)
    is_dead &= lobe > _DEAD_CONTRAST * _range(bands)
    is_dead &= error > _DEAD_ERROR * np.percentile(error, 75)
    # Shorter arcs belong to the scene. A ring's ends reach into the next arcs.
    is_dead = ndimage.grey_opening(is_dead, (_HALF_RING, 1), mode="wrap")
    return np.asarray(ndimage.maximum_filter(is_dead, 3, mode=("wrap", "nearest")))


def _by_arc(bands: Floats) -> Floats:
    """(arc, radius): the median of each arc, or NaN if most of it is hidden."""
    arcs = bands.reshape(ARCS, -1, bands.shape[1])
    return np.where(np.isnan(arcs).mean(1) > 0.5, np.nan, columns.profile(arcs))


def _with_next_arcs(arcs: Floats, count: int) -> Floats:
    """(shift, arc, radius): for each arc, the `count` arcs in a row that start with it."""
    return np.stack([np.roll(arcs, shift, axis=0) for shift in range(count)])


def _is_unbroken(bands: Floats, count: int) -> NDArray[np.bool_]:
    """(arc, radius): whether a radius close by curves one way nearly all along `count` arcs."""
    from scipy import ndimage

    padded = np.pad(bands, ((0, 0), (_SPACING, _SPACING)), "edge")
    signs = np.nan_to_num(np.sign(curvature(padded, _SPACING)))
    by_arc = signs.reshape(ARCS, -1, bands.shape[1]).mean(1)
    majority = np.abs(_with_next_arcs(by_arc, count).mean(0))
    return np.asarray(ndimage.maximum_filter1d(majority, 2 * _SPACING + 1) > _MAJORITY)


def _detail(arcs: Floats) -> tuple[Floats, Floats]:
    """How far each radius stands out from the scene, and the scene's own step around it."""
    from scipy import ndimage

    scene = columns.median_across(arcs, _RING_WIDTH // 2)
    step = ndimage.morphological_gradient(np.nan_to_num(scene), (1, _RING_WIDTH))
    return np.nan_to_num(arcs - scene), step


def _weaker_lobe(excess: Floats, step: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The lesser of the light and the dark excess near each radius, and whether it counts."""
    from scipy import ndimage

    light = ndimage.maximum_filter1d(excess, _RING_WIDTH)
    dark = ndimage.maximum_filter1d(-excess, _RING_WIDTH)
    weaker = np.minimum(light, dark)
    stronger = np.maximum(light, dark)
    return weaker, weaker > _LOBE * np.maximum(stronger, 2 * step)


def _as_error(contrast: Floats) -> Floats:
    """The error of gain behind a ring, up to a factor. A ring fades with the root of its radius."""
    return np.asarray(contrast * np.sqrt(np.arange(contrast.shape[1])))


def _range(bands: Floats) -> float:
    return float(np.ptp(np.nanpercentile(bands, [1, 99])))
