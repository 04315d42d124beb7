"""Decides whether a CT slice has rings, and which of them come from dead detector elements.

Everything is read from `bands`, one channel of the slice in polar coordinates as (band, radius). A
band is the mean of a few neighbouring angles, and NaN marks hidden pixels. The bands of a circle
are gathered into `ARCS` equal *arcs*, so the number of bands must be a multiple of `ARCS`.

The *curvature* is the second difference along the radius. The *excess* is what stands out from the
running median along the radius, which stands for the scene. An *error* is the error in a detector
element's gain that a ring implies (see `_gain_error`), which makes rings of all radii comparable.

The ramp filter of the reconstruction gives a faulty element's ring a light and a dark *lobe*, side
by side. That tells it from a thin wall of the object, which is only light or only dark.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise.stripe_statistics import curvature
from tl1cli.pixels import columns
from tl1cli.pixels.row_bands import known_mean, known_median

ARCS = 8
"""A circle is judged in this many arcs, each by its median."""

# Derived: a scan of 180 degrees leaves half rings, which cover at least this many arcs in full.
_HALF_RING_ARCS = ARCS // 2 - 1

# These must separate rings from the edges and the noise of a scene. They are set by judgement.
_WHOLE_RING_ARCS = 6  # that a whole ring must show in; the object may hide it in the others
_MAX_HIDDEN_SHARE = 0.5  # of an arc; one with more hidden is unknown
_RING_WIDTH = 9  # radii, of both lobes together
_CURVATURE_SPACING = 2  # radii; not 1, since neighbouring radii share their pixels
_MIN_LOBE_RATIO = 0.15  # the weaker lobe over the stronger
_MIN_LOBE_PER_STEP = 0.3  # the weaker lobe over a step in the scene, whose edge may overshoot
_MIN_EDGE_CURVATURE = 6  # in median curvatures, which is four deviations of Gaussian rings
_MIN_STANDARD_ERRORS = 6  # of an agreement above 0, which matters in a small slice
_MIN_MAJORITY = 0.6  # the mean sign if 4 in 5 bands agree; edges follow a circle only in places
_MIN_DEAD_LOBE = 0.02  # of the scene's range
_MIN_DEAD_ERROR = 4  # times the upper quartile of the gain errors of all arcs and radii
_RANGE_PERCENTILES = (1, 99)  # the scene's range lies between these
# Without noise, resampling alone would make rings. Anything fainter than these is passed over.
_MIN_CURVATURE = 1e-4  # of the scene's range
_MIN_LOBE = 0.002  # of the scene's range: half a grey level of 8 bits

# These lie above what photographs, micrographs, slices and tubes without rings gave.
_MIN_AGREEMENT = 0.15  # they reached 0.12; gain errors of 0.5% gave 0.4 or more
_MIN_HALF_RING_ERROR = 9  # times the median error; they reached 7.5
_MIN_WHOLE_RING_ERROR = 4  # times the median error; they reached 1.5


class _ArcsAgainstScene(NamedTuple):
    """The arcs of a slice against their running median along the radius, as (arc, radius)."""

    excess: Floats
    """How far each radius stands out from that median; 0 where it is hidden."""
    scene_step: Floats
    """The range of that median within a ring's width, which is large at an edge of the scene."""


def has_rings_throughout(bands: Floats) -> bool:
    """Whether there are rings at most radii: whether neighbouring arcs curve the same way.

    The agreement of two arcs is the covariance of the signs of their curvatures, over the radii.
    Radii at the edges of a round object are left out, since they would agree too.
    """
    if not _can_hold_a_ring(bands):
        return False
    curvatures = _arc_medians(curvature(bands, _CURVATURE_SPACING))  # (arc, radius)
    curvatures = curvatures[:, ~_is_near_round_edge(curvatures)]
    is_visible = np.abs(curvatures) > _MIN_CURVATURE * _scene_range(bands)
    signs = np.sign(curvatures) * is_visible
    signs -= known_mean(signs, axis=1)[:, None]  # skewed noise favours one sign at all radii
    votes = signs * np.roll(signs, 1, axis=0)  # each arc with the one before it
    # The median is over the pairs of arcs. So it ignores the two pairs where straight stripes touch
    # the circles and agree, and the two where half rings end and disagree.
    agreement = known_median(known_mean(votes, axis=1))
    vote_count = max(np.isfinite(votes).sum(), 1)
    # The mean of n products of unrelated signs has the standard error 1 / sqrt(n).
    chance = _MIN_STANDARD_ERRORS / math.sqrt(vote_count)
    return agreement > max(_MIN_AGREEMENT, chance)


def strong_rings(bands: Floats) -> NDArray[np.bool_]:
    """For each radius, whether it lies in a ring whose two lobes stand far out of the noise.

    The ring must hold over successive arcs. A half ring must be stronger than a nearly whole one.
    One such ring is reason enough to fit rings, and is never kept as a wall of the object.
    """
    is_strong = np.zeros(bands.shape[1], bool)
    if not _can_hold_a_ring(bands):
        return is_strong
    versus_scene = _against_scene(_arc_medians(bands))
    # The yardstick: the usual |curvature|, which is due to noise and weak rings, as an error.
    median_error = known_median(_gain_error(np.abs(_arc_medians(curvature(bands, spacing=1)))))
    min_lobe = _MIN_LOBE * _scene_range(bands)
    for arc_count, min_error in (
        (_HALF_RING_ARCS, _MIN_HALF_RING_ERROR),
        (_WHOLE_RING_ARCS, _MIN_WHOLE_RING_ERROR),
    ):
        # The excess that all the successive arcs share: the one nearest 0, or 0 if signs differ.
        excesses = _successive_arcs(versus_scene.excess, arc_count)
        shared_excess = np.clip(0, excesses.min(axis=0), excesses.max(axis=0))
        shared_excess = shared_excess * _is_unbroken(bands, arc_count)
        # Only an edge that all those arcs have can pass for a ring.
        shared_step = _successive_arcs(versus_scene.scene_step, arc_count).min(axis=0)

        lobe, has_two_lobes = _weaker_lobe(shared_excess, shared_step)
        stands_out = (lobe > min_lobe) & (_gain_error(lobe) > min_error * median_error)
        is_strong |= (has_two_lobes & stands_out).any(axis=0)
    is_strong[:_RING_WIDTH] = False  # so near the centre, any speck is a ring
    return is_strong


def dead_arcs(bands: Floats) -> NDArray[np.bool_]:
    """(arc, radius): where a ring is so much stronger than the others that it must be filled."""
    from scipy import ndimage

    versus_scene = _against_scene(_arc_medians(bands))
    # Only an edge that follows the circle can pass for a ring, not one that crosses it.
    shared_step = ndimage.minimum_filter1d(
        versus_scene.scene_step, _HALF_RING_ARCS, axis=0, mode="wrap"
    )
    lobe, has_two_lobes = _weaker_lobe(versus_scene.excess, shared_step)
    error = _gain_error(lobe)
    has_high_contrast = lobe > _MIN_DEAD_LOBE * _scene_range(bands)
    is_outlier = error > _MIN_DEAD_ERROR * np.percentile(error, 75)
    is_dead = has_two_lobes & has_high_contrast & is_outlier

    # What is shorter than a half ring belongs to the scene.
    is_dead = ndimage.grey_opening(is_dead, size=(_HALF_RING_ARCS, 1), mode="wrap")
    # A ring's ends reach into the next arcs, so the mask grows by one arc and one radius.
    return np.asarray(ndimage.maximum_filter(is_dead, size=3, mode=("wrap", "nearest")))


def _can_hold_a_ring(bands: Floats) -> bool:
    return bands.shape[1] >= _RING_WIDTH and not np.isnan(bands).all()


def _arc_medians(bands: Floats) -> Floats:
    """(arc, radius): the median over the bands of each arc, or NaN if most of them are hidden."""
    by_arc = bands.reshape(ARCS, -1, bands.shape[1])  # (arc, band within it, radius)
    is_mostly_hidden = np.isnan(by_arc).mean(axis=1) > _MAX_HIDDEN_SHARE
    return np.where(is_mostly_hidden, np.nan, columns.column_medians(by_arc))


def _is_near_round_edge(curvatures: Floats) -> NDArray[np.bool_]:
    """For each radius of (arc, radius), whether one close by curves far more than most radii do.

    A radius is judged by the median over its arcs, so only an edge that follows the circle counts.
    """
    from scipy import ndimage

    strength = columns.column_medians(_gain_error(np.abs(curvatures)))
    is_edge = strength > _MIN_EDGE_CURVATURE * known_median(strength)
    return np.asarray(ndimage.maximum_filter1d(is_edge, _RING_WIDTH))


def _successive_arcs(arcs: Floats, count: int) -> Floats:
    """(count, arc, radius): each arc of (arc, radius), and the count - 1 arcs before it."""
    return np.stack([np.roll(arcs, shift, axis=0) for shift in range(count)])


def _is_unbroken(bands: Floats, arc_count: int) -> NDArray[np.bool_]:
    """(arc, radius): whether a radius close by curves one way in most bands of successive arcs.

    Those are the `arc_count` arcs that end with the given one. A ring passes this test, but an edge
    that follows the circle only in places does not.
    """
    from scipy import ndimage

    spacing = _CURVATURE_SPACING
    padded = np.pad(bands, ((0, 0), (spacing, spacing)), "edge")  # so the curvature has all radii
    signs = np.nan_to_num(np.sign(curvature(padded, spacing)))
    # (arc, band within it, radius), averaged to (arc, radius).
    mean_sign_by_arc = signs.reshape(ARCS, -1, bands.shape[1]).mean(axis=1)
    majority = np.abs(_successive_arcs(mean_sign_by_arc, arc_count).mean(axis=0))
    return np.asarray(ndimage.maximum_filter1d(majority, 2 * spacing + 1) > _MIN_MAJORITY)


def _against_scene(arcs: Floats) -> _ArcsAgainstScene:
    """Compares (arc, radius) with its scene, which is the running median over a ring's width."""
    from scipy import ndimage

    scene = columns.median_across(arcs, reach=_RING_WIDTH // 2)
    scene_step = ndimage.morphological_gradient(np.nan_to_num(scene), size=(1, _RING_WIDTH))
    return _ArcsAgainstScene(excess=np.nan_to_num(arcs - scene), scene_step=scene_step)


def _weaker_lobe(excess: Floats, scene_step: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """The height of the weaker lobe around each radius, and whether it is a true second lobe.

    The two lobes are the lightest and the darkest excess within a ring's width. The weaker counts
    if it is a fair share of the stronger, and more than an edge of the scene would overshoot by.
    All arrays are (arc, radius).
    """
    from scipy import ndimage

    light = ndimage.maximum_filter1d(excess, _RING_WIDTH)
    dark = ndimage.maximum_filter1d(-excess, _RING_WIDTH)
    weaker = np.minimum(light, dark)
    stronger = np.maximum(light, dark)
    is_balanced = weaker > _MIN_LOBE_RATIO * stronger
    exceeds_overshoot = weaker > _MIN_LOBE_PER_STEP * scene_step
    return weaker, is_balanced & exceeds_overshoot


def _gain_error(contrast: Floats) -> Floats:
    """The error in a detector's gain, up to a factor, behind rings of this (arc, radius) contrast.

    The ring of a given error fades as 1 / sqrt(radius), so this is contrast * sqrt(radius). The
    index along the last axis is taken for the radius, even where a curvature has cut its ends off.
    """
    radii = np.arange(contrast.shape[1])
    return np.asarray(contrast * np.sqrt(radii))


def _scene_range(bands: Floats) -> float:
    """The distance from the darkest values to the lightest, without outliers."""
    darkest, lightest = np.nanpercentile(bands, _RANGE_PERCENTILES)
    return float(lightest - darkest)
