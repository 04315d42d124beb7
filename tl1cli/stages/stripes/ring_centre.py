"""Finds the centre of the rings in a CT slice, which need not be the middle of the image.

The *detail* is the slice after a high-pass filter, and its *normals* are the lines along its
gradients. The candidates are the middle, and the points where many normals meet, as in a Hough
transform for circles. Each is scored by how much of the detail is constant along circles around it,
and the best is refined to a fraction of a pixel. Points are arrays of (row, column).
"""

import math
from itertools import product

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.stages.stripes.polar import complex_offsets, fill_hidden

# All of these are set by judgement.
_DETAIL_BLUR = 1  # pixels: the deviation of the Gaussian blur whose residual is the detail
_CONTRAST_WINDOW = 5  # pixels: the side of the square over which |detail| is averaged

_TENSOR_BLUR = 2  # pixels: the deviation of the Gaussian that averages the structure tensor
_VOTE_REACH = 256  # pixels; a pixel votes for centres up to this far away along either axis
_VOTE_HALF_DISTANCE = 32  # pixels; a vote counts half as much at this distance as close by
_VOTE_HARMONICS = (1, 2, 4)  # the higher ones narrow each vote around its normal
_PEAK_WIDTH = 25  # pixels: the side of the square around a peak of the votes that it must top
_PEAK_COUNT = 3

_MIDDLE_BONUS = 2  # times the middle's score; else a round object, such as a coin, draws the centre
_COARSE_REACH = 3  # whole pixels by which a candidate may move along either axis
_FINE_STEPS = (0.5, 0.25, 0.125)  # pixels
_SCORE_RADIUS = 128  # pixels: half the side of the square in which moves of one pixel are scored
_CIRCLES_PER_PIXEL = 3  # along the radius, so that a score responds to a fraction of a pixel


def find_centre(plane: Floats) -> tuple[float, float]:
    """The (row, column) around which the plane's finest detail is most nearly made of circles."""
    detail = _normalised_detail(plane)
    middle = (np.array(plane.shape) - 1) / 2
    guesses = [middle, *_where_normals_meet(detail)]
    candidates = [_best_nearby(detail, guess, step=1, reach=_COARSE_REACH) for guess in guesses]
    scores = [_roundness(detail, candidate) for candidate in candidates]
    scores[0] *= _MIDDLE_BONUS  # the first candidate came from the middle
    centre = candidates[int(np.argmax(scores))]
    for step in _FINE_STEPS:
        centre = _best_nearby(detail, centre, step, reach=1)
    return float(centre[0]), float(centre[1])


def _normalised_detail(plane: Floats) -> Floats:
    """The detail d = plane - blurred plane, as d / (local mean of |d| + median of that mean).

    Faint rings in flat parts then count about as much as the scene's edges. The median keeps the
    very flattest parts from being amplified without bound.
    """
    from scipy import ndimage

    filled = fill_hidden(plane)
    detail = filled - ndimage.gaussian_filter(filled, _DETAIL_BLUR)
    local_contrast = ndimage.uniform_filter(np.abs(detail), _CONTRAST_WINDOW)
    median_contrast = max(np.median(local_contrast), np.finfo(local_contrast.dtype).tiny)  # not 0
    detail /= local_contrast + median_contrast
    return np.asarray(detail)


def _where_normals_meet(detail: Floats) -> Floats:
    """(candidate, 2): the few points that most normals of the detail pass through, best first.

    A pixel whose gradient has the angle theta gives a point in the direction phi the vote

        weight * (sum over n of cos(2 n (theta - phi))) / (distance + _VOTE_HALF_DISTANCE),

    for n in `_VOTE_HARMONICS`. That is largest along the gradient, both ways. Each cosine is the
    real part of exp(2 i n theta) * exp(-2 i n phi). The first factor belongs to the pixel and the
    second to the offset from it, so the sum over all pixels is a convolution.
    """
    from scipy import ndimage, signal

    # The structure tensor as |gradient|^2 exp(2 i theta), averaged. Doubling the angle lets
    # opposite gradients, as on the two flanks of a ring, add up.
    tensor = (ndimage.sobel(detail, axis=1) + 1j * ndimage.sobel(detail, axis=0)) ** 2
    tensor = ndimage.gaussian_filter(tensor, _TENSOR_BLUR)
    magnitude = np.abs(tensor) + np.finfo(detail.dtype).tiny
    weight = magnitude / (magnitude + magnitude.mean())  # below 1, however strong an edge is

    side = 2 * _VOTE_REACH + 1
    offset = complex_offsets((side, side), centre=(_VOTE_REACH, _VOTE_REACH))
    direction = np.exp(-2j * np.angle(offset))  # exp(-2 i phi)
    falloff = 1 / (np.abs(offset) + _VOTE_HALF_DISTANCE)

    def harmonic(n: int) -> Floats:
        voters = weight * (tensor / magnitude) ** n  # weight * exp(2 i n theta)
        kernel = falloff * direction**n
        return np.asarray(signal.fftconvolve(voters, kernel, "same").real)

    votes = np.asarray(sum(harmonic(n) for n in _VOTE_HARMONICS))
    return _highest_peaks(votes)


def _highest_peaks(votes: Floats) -> Floats:
    """(peak, 2): the few local maxima that rise most above their surroundings, highest first."""
    from scipy import ndimage

    height = votes - ndimage.uniform_filter(votes, _PEAK_WIDTH)
    is_peak = height == ndimage.maximum_filter(height, _PEAK_WIDTH)
    highest_first = np.argsort(-height[is_peak])
    return np.asarray(np.argwhere(is_peak)[highest_first[:_PEAK_COUNT]], float)


def _best_nearby(detail: Floats, guess: Floats, step: float, reach: int) -> Floats:
    """The point of greatest `_roundness` on a grid of `reach` steps to each side of the guess.

    `step` is in pixels. Only a square around the guess is scored, which is larger for finer steps.
    Of points with equal scores, the nearest to the guess is taken.
    """
    radius = round(_SCORE_RADIUS / math.sqrt(step))
    corner = np.maximum(guess - radius, 0).astype(int)
    top, left = corner
    square = detail[top : top + 2 * radius, left : left + 2 * radius]
    moves = product(range(-reach, reach + 1), repeat=2)
    shortest_first = sorted(moves, key=lambda move: math.hypot(*move))
    points = guess + step * np.array(shortest_first)
    return np.asarray(max(points, key=lambda point: _roundness(square, point - corner)))


def _roundness(detail: Floats, centre: Floats) -> float:
    """The energy of the part of the detail that is constant along quarter circles around a centre.

    That is the sum over those arcs of pixel count * mean^2. Whole circles would not do, since a
    scan of 180 degrees leaves half rings.
    """
    offset = complex_offsets(detail.shape, (centre[0], centre[1]))
    circle = (_CIRCLES_PER_PIXEL * np.abs(offset)).astype(np.intp)
    quadrant = 2 * (offset.real > 0) + (offset.imag > 0)
    arc_labels = (4 * circle + quadrant).ravel()
    sums = np.bincount(arc_labels, weights=detail.ravel())
    counts = np.maximum(np.bincount(arc_labels), 1)
    return float(np.sum(sums**2 / counts))
