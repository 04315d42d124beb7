"""Fills scattered pixels of a 2-D image from their neighbours. NaN marks hidden ones."""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import stride_for

Places = tuple[NDArray[np.intp], ...]

RING = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
SQUARE = np.indices((7, 7)).reshape(2, -1).T - 3
_DISC = np.array([step for step in SQUARE if 0 < step @ step < 6])
_LESSONS = 24_000


def around(image: Floats, places: Places, offsets: NDArray[np.intp]) -> Floats:
    """(places, offsets) values, mirrored at the border."""
    rows, columns = (
        np.abs(last - np.abs(last - np.abs(place[:, None] + offset))) % (last + 1)
        for place, offset, last in zip(places, offsets.T, np.subtract(image.shape, 1), strict=True)
    )
    return np.asarray(image[rows, columns])


def fill(image: Floats, places: Places) -> None:
    """Starts from the neighbours' median, then averages along the directions that vary least."""
    fallback = image[places]
    image[places] = np.nan
    while (gaps := np.isnan(image[places])).any():
        inside = places[0][gaps], places[1][gaps]
        ring = np.sort(around(image, inside, RING))
        known = np.count_nonzero(~np.isnan(ring), axis=1)
        image[inside] = ring[np.arange(len(ring)), known // 2] if known.any() else fallback[gaps]
    for _ in range(2):
        ring = around(image, places, RING)
        ring = np.where(np.isnan(ring), image[places][:, None], ring).astype(np.float64)
        change = np.square(ring[:, :4] - ring[:, 4:])
        weights = np.array([4, 1, 4, 1]) / (change + 0.3 * change.mean(axis=1)[:, None] + 1e-60)
        image[places] = np.average((ring[:, :4] + ring[:, 4:]) / 2, axis=1, weights=weights)


def refine(image: Floats, places: Places, trusted: NDArray[np.bool_]) -> None:
    """Predicts filled pixels anew, as the trusted pixels with like surroundings teach."""
    lessons = tuple(each[:: stride_for(trusted.size, _LESSONS)] for each in np.nonzero(trusted))
    known, wanted = (around(image, each, _DISC).astype(np.float64) for each in (lessons, places))
    known_ways, ways = (_smoothest_way(image, each) for each in (lessons, places))
    known -= image[lessons][:, None]
    for way in range(4):
        given = known[(known_ways == way) & np.isfinite(known).all(axis=1)]
        if len(given) < 20 * len(_DISC) or not given.any():
            continue
        # The least squared error among weights that sum to 1.
        moments = given.T @ given
        moments += 1e-4 * moments.trace() * np.eye(len(_DISC))
        weights = np.linalg.solve(moments, np.ones(len(_DISC)))
        at = tuple(place[ways == way] for place in places)
        predicted = wanted[ways == way] @ (weights / weights.sum())
        image[at] = np.where(np.isnan(predicted), image[at], predicted)


def _smoothest_way(image: Floats, places: Places) -> NDArray[np.intp]:
    """Of the four through each place, judged without the pixel itself."""
    near, far = (around(image, places, reach * RING) for reach in (1, 2))
    outwards = np.abs(near - far)
    change = np.abs(near[:, :4] - near[:, 4:]) + outwards[:, :4] + outwards[:, 4:]
    return np.asarray((change / np.hypot(*RING[:4].T) ** 0.5).argmin(axis=1))
