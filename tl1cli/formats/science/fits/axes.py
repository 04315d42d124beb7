"""Axes and their steps, in the keywords of the World Coordinate System."""

import math

from tl1cli.formats.common.series import CHANNEL, DEPTH, METRES, TIME, UNKNOWN, Series, VoxelSize
from tl1cli.formats.science.fits.header import FitsHeader
from tl1cli.formats.science.hyperstack import Hyperstack

_TYPES = {"Z": DEPTH, "TIME": TIME, "CHANNEL": CHANNEL, "STOKES": CHANNEL}
_UNITS = {"Angstrom" if unit == "angstrom" else unit: unit for unit in METRES}


def series_of(header: FitsHeader, shape: tuple[int, ...], first_page: int) -> Series:
    """Only lengths make a voxel size: angles on the sky and frequencies do not."""
    axes = ""
    steps = {}
    for number in range(len(shape), 0, -1):
        name = _TYPES.get(header.get(f"CTYPE{number}"), UNKNOWN)
        name = "XY"[number - 1] if number <= 2 else UNKNOWN if name in axes else name
        axes += name
        step, unit = header.get(f"CDELT{number}"), header.get(f"CUNIT{number}")
        if isinstance(step, int | float):
            steps[name] = abs(step), unit
    unit = steps.get("X", (0, ""))[1]
    size = None
    if unit in _UNITS or (unit is None and header.get("CTYPE1") == "X"):
        z, y, x = (steps[a][0] if a in steps and steps[a][1] == unit else None for a in "ZYX")
        size = VoxelSize.checked(z, y, x, _UNITS.get(unit))
    interval, time_unit = steps.get(TIME, (None, None))
    pages = range(first_page, first_page + math.prod(shape[:-2]))
    return Series(pages, axes[:-2], shape[:-2], size, interval if time_unit == "s" else None)


def describe(header: FitsHeader, stack: Hyperstack, axes: str) -> None:
    """Gives a new header the names and steps of `axes`, which are some of "TCZ"."""
    series, size = stack.series, stack.series.voxel_size
    unit = next((name for name, known in _UNITS.items() if size and known == size.unit), None)
    described = {
        "X": ("X", size and size.x, unit),
        "Y": ("Y", size and size.y, unit),
        DEPTH: ("Z" if DEPTH in series.axes or (size and size.z) else "", size and size.z, unit),
        CHANNEL: ("CHANNEL", None, None),
        TIME: ("TIME" if TIME in series.axes else "", series.interval, "s"),
    }
    for number, axis in enumerate("XY" + axes[::-1], start=1):
        kind, step, step_unit = described[axis]
        if size or axes:
            # The standard asks for all of these once there is one.
            header[f"CTYPE{number}"], header[f"CRPIX{number}"], header[f"CRVAL{number}"] = (
                kind,
                1,
                0,
            )
        for key, value in (("CDELT", step), ("CUNIT", step and step_unit)):
            if value:
                header[f"{key}{number}"] = value
