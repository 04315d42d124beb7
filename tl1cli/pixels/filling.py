"""Replaces scattered bad pixels of a 2-D image, such as hot pixels, from their neighbours.

`fill` interpolates along the local edge, with fixed weights. `refine` can then improve on that, by
a linear prediction whose weights are fitted to the image itself. Both work in place. NaN marks a
hidden pixel, which is never used as a neighbour. The pixels to be replaced must not be hidden.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import stride_for

Places = tuple[NDArray[np.intp], ...]
"""The rows and the columns of some pixels, as `np.nonzero` gives them."""

RING = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
"""The (row, column) offsets of the eight neighbours. Entries d and d + 4 are opposite each other,
and make up direction d: horizontal, diagonal, vertical, and the other diagonal."""
SQUARE = np.indices((7, 7)).reshape(2, -1).T - 3
"""(49, 2): the (row, column) offsets of a 7x7 square, with its centre."""

_DIRECTIONS = 4
# The 20 pixels that a prediction uses: a 5x5 square without its centre and its corners.
_PREDICTORS = np.array([offset for offset in SQUARE if 0 < offset @ offset < 6])

# The numbers below are set by judgement.
_INTERPOLATION_ROUNDS = 2  # the second uses the first one's values for bad neighbours
_DIRECTION_WEIGHTS = np.array([4, 1, 4, 1])  # diagonal neighbours are further away
# Times the mean of (p - q)^2 over the directions, this is added to each direction's own. Otherwise
# one whose two neighbours p and q are equal by chance would get all the weight.
_CHANGE_FLOOR = 0.3
_TINY = 1e-60  # prevents a division by zero on flat ground
_MAX_EXAMPLES = 24_000  # pixels that the prediction is fitted to; this bounds the cost
_MIN_EXAMPLES_PER_WEIGHT = 20
_RIDGE = 1e-4  # times the trace; keeps the normal equations well conditioned


def around(image: Floats, places: Places, offsets: NDArray[np.intp]) -> Floats:
    """The (places, offsets) array of the image's values at each offset from each place.

    `offsets` is (count, 2), such as RING. Beyond its border the image is mirrored.
    """
    height, width = image.shape
    rows = _mirrored(places[0][:, None] + offsets[:, 0], height)
    columns = _mirrored(places[1][:, None] + offsets[:, 1], width)
    return np.asarray(image[rows, columns])


def selected(places: Places, is_kept: NDArray[np.bool_]) -> Places:
    """Those of the places for which `is_kept` is true."""
    rows, columns = places
    return rows[is_kept], columns[is_kept]


def fill(image: Floats, places: Places) -> None:
    """Overwrites these pixels with values interpolated from their eight neighbours.

    Medians give a first guess, which is then averaged along the directions that vary least.
    """
    _fill_with_medians(image, places)
    for _ in range(_INTERPOLATION_ROUNDS):
        image[places] = _directional_means(image, places)


def refine(image: Floats, places: Places, trusted: NDArray[np.bool_]) -> None:
    """Overwrites pixels that `fill` has filled with a weighted sum of their 20 nearest neighbours.

    The weights are those that best predict the examples, a sample of the pixels where the mask
    `trusted` is true. Pixels are classed by the direction in which the image is smoothest, and each
    class has its own weights. A pixel keeps its value if its class has too few examples, or if one
    of its neighbours is hidden.
    """
    stride = stride_for(trusted.size, _MAX_EXAMPLES)
    examples = tuple(indices[::stride] for indices in np.nonzero(trusted))
    example_directions = _smoothest_direction(image, examples)
    example_differences = around(image, examples, _PREDICTORS).astype(np.float64)  # (examples, 20)
    example_differences -= image[examples][:, None]
    is_usable = np.isfinite(example_differences).all(axis=1)

    directions = _smoothest_direction(image, places)
    neighbours = around(image, places, _PREDICTORS).astype(np.float64)
    for direction in range(_DIRECTIONS):
        differences = example_differences[(example_directions == direction) & is_usable]
        has_enough = len(differences) >= _MIN_EXAMPLES_PER_WEIGHT * len(_PREDICTORS)
        if not (has_enough and differences.any()):
            continue
        is_in_class = directions == direction
        predicted = neighbours[is_in_class] @ _prediction_weights(differences)
        targets = selected(places, is_in_class)
        image[targets] = np.where(np.isnan(predicted), image[targets], predicted)


def _mirrored(indices: NDArray[np.intp], length: int) -> NDArray[np.intp]:
    """Indices reflected into range(length), about its first and last: -1 becomes 1."""
    last = length - 1
    not_before_first = np.abs(indices)
    not_after_last = last - np.abs(last - not_before_first)
    # On an axis that is shorter than the offsets, two reflections may not be enough.
    return np.asarray(np.abs(not_after_last) % length)


def _fill_with_medians(image: Floats, places: Places) -> None:
    """Gives each place the median of its known neighbours, working inwards through clusters.

    Of two middle values it takes the upper. Places that only hidden pixels surround stay as they
    are.
    """
    original = image[places]
    image[places] = np.nan
    while (is_unfilled := np.isnan(image[places])).any():
        unfilled = selected(places, is_unfilled)
        neighbours = np.sort(around(image, unfilled, RING))  # NaN comes last
        known_counts = np.count_nonzero(~np.isnan(neighbours), axis=1)
        if known_counts.any():
            # A place without known neighbours gets NaN, and so waits for the next round.
            image[unfilled] = neighbours[np.arange(len(neighbours)), known_counts // 2]
        else:
            image[unfilled] = original[is_unfilled]


def _directional_means(image: Floats, places: Places) -> Floats:
    """For each place, a mean of its neighbours that follows edges and does not cross them.

    Each direction has two opposite neighbours, p and q. It contributes (p + q) / 2, with a weight
    that is about inversely proportional to (p - q)^2. The place's own value, which must be a first
    guess, stands in for a hidden neighbour.
    """
    neighbours = around(image, places, RING)
    own_values = image[places][:, None]
    neighbours = np.where(np.isnan(neighbours), own_values, neighbours).astype(np.float64)
    ahead, behind = np.hsplit(neighbours, 2)  # each (places, directions)
    change = np.square(ahead - behind)
    floor = _CHANGE_FLOOR * change.mean(axis=1, keepdims=True)
    weights = _DIRECTION_WEIGHTS / (change + floor + _TINY)
    return np.asarray(np.average((ahead + behind) / 2, axis=1, weights=weights))


def _prediction_weights(differences: Floats) -> Floats:
    """The weights w, summing to 1, by which neighbours predict a pixel with least squared error.

    Each row of D = `differences` holds one example's neighbours less its own value. As the weights
    sum to 1, the errors are D w, and |D w|^2 is least for w proportional to (D^T D)^-1 1.
    """
    count = differences.shape[1]
    gram = differences.T @ differences
    gram += _RIDGE * gram.trace() * np.eye(count)
    weights = np.linalg.solve(gram, np.ones(count))
    return np.asarray(weights / weights.sum())


def _smoothest_direction(image: Floats, places: Places) -> NDArray[np.intp]:
    """For each place, the direction (0 to 3, as in RING) along which the image changes least.

    The change is the total variation along four pixels, two on either side of the place. The place
    itself is left out, so a filled pixel is classed just as a trusted one is.
    """
    # Each of these four is (places, directions).
    near_ahead, near_behind = np.hsplit(around(image, places, RING), 2)
    far_ahead, far_behind = np.hsplit(around(image, places, 2 * RING), 2)
    change = (
        np.abs(near_ahead - near_behind)
        + np.abs(near_ahead - far_ahead)
        + np.abs(near_behind - far_behind)
    )
    # A diagonal step is sqrt(2) long. On a slope the change grows in proportion to that length, and
    # in noise not at all. Dividing by the root of the length is a compromise between the two.
    step_lengths = np.hypot(RING[:_DIRECTIONS, 0], RING[:_DIRECTIONS, 1])
    return np.asarray((change / step_lengths**0.5).argmin(axis=1))
