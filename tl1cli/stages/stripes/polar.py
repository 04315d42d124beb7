"""Maps a CT slice to polar coordinates, where its rings are vertical stripes, and back.

The idea is that of Sijbers and Postnov (2004). Only the rings that are found there are mapped back
and subtracted, so the slice itself is never resampled.

Along the circle, a *band* is the mean of a few neighbouring angles, and an *arc* is one of `ARCS`
equal parts. A *dead ring* is the ring of a dead detector element. NaN marks hidden pixels.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.row_bands import BAND_ROWS, to_bands
from tl1cli.stages.stripes.ring_evidence import ARCS, dead_arcs

# These are set by judgement.
_RADIAL_STEP = 0.75  # pixels between radii; below 1, since rings are as fine as the pixels
_SPARE_RADII = 2  # the radius 0, and one beyond the farthest pixel
_MIN_ANGLES = 256
_MAX_ANGLES = 2048  # it bounds the time and the memory for a large slice
_DAMPED_SHARE = 0.25  # of the radii; farther out, rings are of nearly even strength
_SPLINE_MARGIN = 8  # angles, repeated at each end so that the spline is smooth where they meet
_FILL_WINDOW = 25  # radii, for the running median that fills a dead ring; well over a ring's width


@frozen
class Polar:
    """A polar grid over a slice, with a row for each angle and a column for each radius.

    Row a and column r lie `_RADIAL_STEP` * r pixels from the centre, at the angle 2 pi a / angles.
    The angle runs from the slice's x axis (to the right) towards its y axis (down).
    """

    centre: tuple[float, float]
    """The (row, column) in the slice."""
    shape: tuple[int, int]
    """The numbers of angles and of radii."""

    @classmethod
    def around(cls, centre: tuple[float, float], slice_shape: tuple[int, int]) -> "Polar":
        """The grid around this (row, column) that reaches the farthest corner of the slice."""
        row, column = centre
        height, width = slice_shape
        radius = math.hypot(max(row, height - 1 - row), max(column, width - 1 - column))
        # One angle for every two pixels of the outermost circle, rounded up to a power of 2 so
        # that the angles divide evenly into bands and arcs.
        wanted_angles = max(math.pi * radius, _MIN_ANGLES)
        angles = min(2 ** math.ceil(math.log2(wanted_angles)), _MAX_ANGLES)
        radii = math.ceil(radius / _RADIAL_STEP) + _SPARE_RADII
        return cls(centre, (angles, radii))

    def unwrap(self, channels: Floats) -> Floats:
        """A (channel, row, column) slice as (channel, angle, radius), by cubic splines.

        The result is NaN beyond the slice, and next to its hidden pixels.
        """
        from scipy import ndimage

        angle_count, radius_count = self.shape
        angle, radius = np.ogrid[:angle_count, :radius_count]
        offset = _RADIAL_STEP * radius * np.exp(2j * np.pi * angle / angle_count)  # x + i y
        # (2, angle, radius): each point's row and column in the slice.
        coordinates = np.stack([self.centre[0] + offset.imag, self.centre[1] + offset.real])
        planes = []
        for plane in channels:
            values = ndimage.map_coordinates(fill_hidden(plane), coordinates, mode="nearest")
            # This adds 0, or NaN outside the slice and within a pixel of a hidden one: 0 * plane is
            # NaN at hidden pixels, and linear interpolation spreads that to their neighbours.
            values += ndimage.map_coordinates(0 * plane, coordinates, order=1, cval=np.nan)
            planes.append(values)
        return np.stack(planes)

    def wrap(self, polar_planes: Floats, slice_shape: tuple[int, int]) -> Floats:
        """(plane, angle, radius) as (plane, row, column) in a slice of this shape, by splines.

        It undoes `unwrap`, up to interpolation. A NaN is taken for the nearest known value.
        """
        from scipy import ndimage

        offset = complex_offsets(slice_shape, self.centre)
        angle_index = np.angle(offset) / (2 * np.pi) % 1 * self.shape[0]
        # (2, row, column): each pixel's angle and radius, as indices into `padded`.
        coordinates = np.stack([angle_index + _SPLINE_MARGIN, np.abs(offset) / _RADIAL_STEP])
        padded = np.pad(polar_planes, ((0, 0), (_SPLINE_MARGIN, _SPLINE_MARGIN), (0, 0)), "wrap")
        planes = [
            ndimage.map_coordinates(fill_hidden(plane), coordinates, mode="mirror")
            for plane in padded
        ]
        return np.stack(planes)

    @property
    def damping(self) -> Floats:
        """For each radius, a factor of at most 1 that gives all rings a like strength.

        Rings grow as 1 / sqrt(radius) towards the centre. So the factor rises as sqrt(radius) over
        the inner radii, and is 1 beyond them.
        """
        radius_count = self.shape[1]
        radii = np.arange(1, radius_count + 1, dtype=np.float32)
        damped_radii = _DAMPED_SHARE * radius_count
        return np.asarray(np.sqrt(np.minimum(radii / damped_radii, 1)))

    def unwrap_damped(self, channels: Floats) -> Floats:
        """The slice as (channel, angle, radius), with its slopes scaled by `damping`.

        The differences along the radius are scaled and summed up again, from 0 at the centre.
        Scaling the values themselves would turn a constant into a ramp.

        Rings are fitted and solved for in this form, where one amplitude suits all radii.
        """
        values = self.unwrap(channels)
        slopes = np.nan_to_num(np.diff(values, prepend=values[..., :1]))
        damped = np.cumsum(self.damping * slopes, axis=-1)
        return np.where(np.isnan(values), np.nan, damped)

    def fill_dead_rings(self, channels: Floats) -> Floats:
        """A copy of a (channel, row, column) slice, with the rings of dead elements filled in.

        A dead detector element leaves a ring that is too strong and too sharp to subtract. Its
        pixels take the running median along the radius instead.
        """
        from scipy import ndimage

        result = channels.copy()
        slice_shape = (channels.shape[1], channels.shape[2])
        for plane, known_bands in zip(result, to_bands(self.unwrap(channels)), strict=True):
            bands = fill_hidden(known_bands)  # (band, radius); a band is the mean of a few angles
            is_dead_arc = dead_arcs(bands)  # (arc, radius)
            if not is_dead_arc.any():
                continue
            is_dead_band = is_dead_arc.repeat(len(bands) // ARCS, axis=0)
            median = ndimage.median_filter(bands, size=(1, _FILL_WINDOW), mode="mirror")
            # The median and the mask go back to the slice together, as (2, angle, radius). The
            # interpolation makes the mask fractional.
            by_angle = np.stack([median, is_dead_band]).repeat(BAND_ROWS, axis=1)
            fill, dead_share = self.wrap(by_angle, slice_shape)
            is_dead_pixel = dead_share > 0.5
            plane += is_dead_pixel * (fill - plane)  # as a sum, it leaves hidden pixels hidden
        return result


def complex_offsets(shape: tuple[int, ...], centre: tuple[float, float]) -> NDArray[np.complex64]:
    """For each pixel of a plane, its offset from the (row, column) `centre`, as x + i y."""
    height, width = shape
    y = (np.arange(height) - centre[0]).astype(np.float32)
    x = (np.arange(width) - centre[1]).astype(np.float32)
    return np.asarray(x + 1j * y[:, None])


def fill_hidden(plane: Floats) -> Floats:
    """The plane with each NaN replaced by the nearest known value, or by 0 if there is none.

    A spline or a blur would spread a NaN everywhere.
    """
    from scipy import ndimage

    hidden = np.isnan(plane)
    if hidden.all() or not hidden.any():
        return np.nan_to_num(plane)
    nearest = ndimage.distance_transform_edt(hidden, return_distances=False, return_indices=True)
    return np.asarray(plane[tuple(nearest)])
