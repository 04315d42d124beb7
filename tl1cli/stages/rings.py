"""The rings of a reconstructed slice, which are stripes in polar coordinates.

Sijbers and Postnov (2004). Only the rings are mapped back, so the slice is never resampled.
"""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.striping import BAND, banded
from tl1cli.stages.ring_evidence import ARCS, dead_arcs

_STEP = 0.75  # pixels between radii; rings are as fine as the pixels
_FEWEST_ANGLES, _MOST_ANGLES = 256, 2048
_INNER = 0.25  # of the radii; beyond, rings are of nearly even strength
_FILL_WINDOW = 25  # radii, of the median that fills a dead ring
_SEARCH_RADIUS = 128
_REFINEMENTS = (0.5, 0.25, 0.125)  # steps, in pixels
_FARTHEST = 3  # pixels between the first guess at the centre and the last, along either axis
_TENSOR_BLUR = 2
_MIDDLE_ODDS = 2  # so that a round object does not draw the centre from the middle
_VOTE_REACH = 256
_PEAK_WIDTH, _CANDIDATES = 25, 3


@frozen
class Polar:
    """A grid with a row for each angle and a column for each radius."""

    centre: tuple[float, float]
    shape: tuple[int, int]

    @classmethod
    def around(cls, centre: tuple[float, float], page: tuple[int, int]) -> "Polar":
        radius = math.hypot(
            *(max(at, side - 1 - at) for at, side in zip(centre, page, strict=True))
        )
        angles = 2 ** math.ceil(math.log2(max(math.pi * radius, _FEWEST_ANGLES)))
        return cls(centre, (min(angles, _MOST_ANGLES), math.ceil(radius / _STEP) + 2))

    def unwrap(self, channels: Floats) -> Floats:
        """NaN beyond the slice, and next to hidden pixels."""
        from scipy import ndimage

        angle, radius = np.ogrid[: self.shape[0], : self.shape[1]]
        offset = _STEP * radius * np.exp(2j * np.pi * angle / self.shape[0])
        places = np.stack([self.centre[0] + offset.imag, self.centre[1] + offset.real])
        planes = []
        for plane in channels:
            values = ndimage.map_coordinates(_continued(plane), places, mode="nearest")
            planes.append(values + ndimage.map_coordinates(0 * plane, places, order=1, cval=np.nan))
        return np.stack(planes)

    def wrap(self, rings: Floats, page: tuple[int, int]) -> Floats:
        from scipy import ndimage

        offset = _offsets(page, self.centre)
        angle = np.angle(offset) / (2 * np.pi) % 1 * self.shape[0]
        margin = 8  # for the spline to settle where the angles close up
        padded = np.pad(rings, ((0, 0), (margin, margin), (0, 0)), "wrap")
        places = np.stack([angle + margin, np.abs(offset) / _STEP])
        return np.stack(
            [ndimage.map_coordinates(_continued(each), places, mode="mirror") for each in padded]
        )

    @property
    def damping(self) -> Floats:
        """For each radius, a factor that evens out the rings, which grow towards the centre."""
        radii = np.arange(1, self.shape[1] + 1, dtype=np.float32)
        return np.asarray(np.sqrt(np.minimum(radii / (_INNER * self.shape[1]), 1)))

    def evened(self, channels: Floats) -> Floats:
        """Unwrapped and damped. Damping the slopes, not the values, adds no slope of its own."""
        values = self.unwrap(channels)
        slopes = np.nan_to_num(np.diff(values, prepend=values[..., :1]))
        return np.where(np.isnan(values), np.nan, np.cumsum(self.damping * slopes, axis=-1))

    def fill_dead_rings(self, channels: Floats) -> Floats:
        """A dead detector element leaves a ring that is too strong and too sharp to subtract."""
        from scipy import ndimage

        result = channels.copy()
        for plane, bands in zip(result, banded(self.unwrap(channels)), strict=True):
            bands = _continued(bands)
            if (is_dead := dead_arcs(bands)).any():
                scene = ndimage.median_filter(bands, (1, _FILL_WINDOW), mode="mirror")
                both = np.stack([scene, is_dead.repeat(len(bands) // ARCS, 0)]).repeat(BAND, 1)
                filled, share = self.wrap(both, (plane.shape[0], plane.shape[1]))
                plane += (share > 0.5) * (filled - plane)
        return result


def find_centre(plane: Floats) -> tuple[float, float]:
    """The point around which the finest detail is most nearly made of circles."""
    from scipy import ndimage

    plane = _continued(plane)
    detail = plane - ndimage.gaussian_filter(plane, 1)
    # Faint rings in flat parts should count as much as the scene's edges.
    size = ndimage.uniform_filter(np.abs(detail), 5)
    detail /= size + max(np.median(size), np.finfo(size.dtype).tiny)
    middle = (np.array(plane.shape) - 1) / 2
    found = [
        _refined(detail, guess, 1, _FARTHEST) for guess in (middle, *_where_normals_meet(detail))
    ]
    scores = [_roundness(detail, centre) for centre in found]
    centre = found[int(np.argmax([_MIDDLE_ODDS * scores[0], *scores[1:]]))]
    for step in _REFINEMENTS:
        centre = _refined(detail, centre, step, 1)
    return float(centre[0]), float(centre[1])


def _where_normals_meet(detail: Floats) -> Floats:
    """Each pixel votes for the points along its normal, which is a convolution of the structure
    tensor. Squaring a direction makes it equal to its opposite."""
    from scipy import ndimage, signal

    tensor = (ndimage.sobel(detail, 1) + 1j * ndimage.sobel(detail, 0)) ** 2
    tensor = ndimage.gaussian_filter(tensor, _TENSOR_BLUR)
    size = np.abs(tensor) + np.finfo(detail.dtype).tiny
    offset = _offsets((2 * _VOTE_REACH + 1,) * 2, (_VOTE_REACH, _VOTE_REACH))
    turn, fading = np.exp(-2j * np.angle(offset)), 1 / (np.abs(offset) + _VOTE_REACH // 8)
    weight = size / (size + size.mean())
    votes = sum(  # the higher powers narrow each vote
        signal.fftconvolve(weight * (tensor / size) ** n, fading * turn**n, "same").real
        for n in (1, 2, 4)
    )
    votes -= ndimage.uniform_filter(votes, _PEAK_WIDTH)
    peaks = np.argwhere(votes == ndimage.maximum_filter(votes, _PEAK_WIDTH))
    return np.asarray(peaks[np.argsort(-votes[tuple(peaks.T)])[:_CANDIDATES]], float)


def _refined(detail: Floats, guess: Floats, step: float, reach: int) -> Floats:
    """The roundest point of a grid around the guess. Finer steps look at larger circles."""
    radius = round(_SEARCH_RADIUS / math.sqrt(step))
    corner = np.maximum(guess - radius, 0).astype(int)
    near = detail[tuple(slice(start, start + 2 * radius) for start in corner)]
    moves = sorted(product(range(-reach, reach + 1), repeat=2), key=lambda move: math.hypot(*move))
    return np.asarray(
        max(guess + step * np.array(moves), key=lambda c: _roundness(near, c - corner))
    )


def _roundness(detail: Floats, centre: Floats) -> float:
    """The energy of the means over quarter circles: a scan of 180 degrees leaves half rings."""
    offset = _offsets(detail.shape, (centre[0], centre[1]))
    ring = (3 * np.abs(offset)).astype(np.intp)
    arcs = (4 * ring + 2 * (offset.real > 0) + (offset.imag > 0)).ravel()
    return float(np.sum(np.bincount(arcs, detail.ravel()) ** 2 / np.maximum(np.bincount(arcs), 1)))


def _offsets(shape: tuple[int, ...], centre: tuple[float, float]) -> NDArray[np.complex64]:
    rows, columns = (
        (np.arange(side) - at).astype(np.float32) for side, at in zip(shape, centre, strict=True)
    )
    return np.asarray(columns + 1j * rows[:, None])


def _continued(plane: Floats) -> Floats:
    """Hidden pixels take the nearest known value, since a spline would spread a NaN everywhere."""
    from scipy import ndimage

    hidden = np.isnan(plane)
    if hidden.all() or not hidden.any():
        return np.nan_to_num(plane)
    nearest = ndimage.distance_transform_edt(hidden, return_distances=False, return_indices=True)
    return np.asarray(plane[tuple(nearest)])
