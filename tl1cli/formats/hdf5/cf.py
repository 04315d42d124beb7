"""Packed and missing values, by the CF conventions (sections 2.5.1 and 8.1) and netCDF's own."""

import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.checks import damaged
from tl1cli.formats.common.page import rescale_of
from tl1cli.formats.hdf5.attributes import numbers, text
from tl1cli.frozen import frozen

FILL_VALUE = "_FillValue"
ACTUAL_RANGE = "actual_range"  # the least and the greatest real value
OF_STORED_VALUES = (
    FILL_VALUE,
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "scale_factor",
    "add_offset",
    "_Unsigned",
)
"""The attributes that are untrue once the samples have another type."""


def is_netcdf(data: h5py.Dataset) -> bool:
    has_own_marks = any(key.startswith("_Netcdf4") for key in map(str, data.attrs))
    return has_own_marks or "_NCProperties" in data.file.attrs


def is_unsigned(data: h5py.Dataset) -> bool:
    """Old netCDF has only signed integers, and this mark for the others."""
    return text(data, "_Unsigned").lower() == "true"


def helpers_of(data: h5py.Dataset) -> list[str]:
    """The names of the variables that only describe this one, such as its latitudes."""
    keys = ("coordinates", "bounds", "ancillary_variables")
    return [name for key in keys for name in text(data, key).split()]


def holds_flags(data: h5py.Dataset) -> bool:
    return "flag_meanings" in data.attrs and "scale_factor" not in data.attrs


def rescale(data: h5py.Dataset) -> tuple[float, float] | None:
    """For `Page.rescale`."""
    slopes, intercepts = numbers(data, "scale_factor"), numbers(data, "add_offset")
    if len(set(slopes)) > 1 or len(set(intercepts)) > 1:
        raise damaged(f"{data.name!r} has several values for scale_factor or add_offset")
    slope, intercept = float(next(iter(slopes), 1)), float(next(iter(intercepts), 0))
    if slope == 0 or not math.isfinite(slope + intercept):
        raise damaged(f"{data.name!r} has the scale_factor {slope} and the add_offset {intercept}")
    return None if (slope, intercept) == (1, 0) else rescale_of(slope, intercept)


@frozen
class Gaps:
    """The stored values that mean "not measured": some marks, and all outside a valid range.

    A page knows one such value. So on the way in every gap gets that one, and on the way out it
    gets its own again.
    """

    dtype: np.dtype[Any]
    marks: tuple[Any, ...]
    valid: tuple[Any, Any]  # the least and the greatest measurement, in `dtype`

    @classmethod
    def of(cls, data: h5py.Dataset, dtype: np.dtype[Any]) -> "Gaps":
        """`dtype` is the type that the samples are read as."""
        if dtype.kind == "b":
            return cls(np.dtype(np.uint8), (), (0, 255))
        fill = numbers(data, FILL_VALUE)
        if not fill.size and _fills_with_a_mark(data):
            fill = np.ravel(data.fillvalue)
        stated = (_as_read(each, data, dtype) for each in (fill, numbers(data, "missing_value")))
        marks = [dtype.type(mark) for each in stated for mark in each if _is_sample(mark, dtype)]
        return cls(dtype, tuple(dict.fromkeys(marks)), _valid_range(data, dtype))

    @property
    def nodata(self) -> Any:
        """For `Page.nodata`. Floats need none, since they have NaN."""
        if self.marks:
            return self.marks[0].item()
        if self.dtype.kind == "f":
            return None
        least, greatest = _limits(self.dtype)
        if self.valid[0] > least:
            return least
        return greatest if self.valid[1] < greatest else None

    @property
    def are_alike(self) -> bool:
        """Whether all gaps have one value as they are stored."""
        return len(self.marks) <= 1 and self.valid == _limits(self.dtype)

    def found_in(self, samples: NDArray[Any]) -> NDArray[np.bool_]:
        is_valid = (samples >= self.valid[0]) & (samples <= self.valid[1])
        return np.asarray(~is_valid | np.isin(samples, self.marks))

    def unified(self, stored: NDArray[Any]) -> NDArray[Any]:
        """With `nodata` in every gap."""
        if self.are_alike:
            return stored
        mark = self.dtype.type(np.nan if self.nodata is None else self.nodata)
        return np.where(self.found_in(stored), mark, stored)

    def restored(self, new: NDArray[Any], old: NDArray[Any]) -> NDArray[Any]:
        """New samples as they are to be stored: the old gaps as they were, and no others."""
        is_gap = np.isnan(new) | (new == self.nodata)
        valid = new.clip(*self.valid)
        return np.where(is_gap | self.found_in(valid), old, valid)


def keeping_actual_range(
    pages: Iterator[NDArray[Any]], data: h5py.Dataset, dtype: np.dtype[Any]
) -> Iterator[NDArray[Any]]:
    """Passes on the new samples of a dataset, and at their end renews its `ACTUAL_RANGE`."""
    gaps, ends = Gaps.of(data, dtype), []
    for samples in pages:
        if (measured := samples[~gaps.found_in(samples)]).size:
            ends += [measured.min(), measured.max()]
        yield samples
    if ends:
        slope, intercept = rescale(data) or (1, 0)
        real = np.array(ends, float) * slope + intercept
        stated_type = np.promote_types(numbers(data, ACTUAL_RANGE).dtype, dtype)
        data.attrs[ACTUAL_RANGE] = np.array([real.min(), real.max()], stated_type)


def _fills_with_a_mark(data: h5py.Dataset) -> bool:
    """Whether HDF5's own fill value, which stands where nothing was written, is no measurement."""
    is_meant_so = data.is_virtual or (is_netcdf(data) and data.dtype.itemsize > 1)
    return bool(is_meant_so and data.fillvalue != 0)


def _valid_range(data: h5py.Dataset, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """The least and the greatest stored value that is a measurement. The type bounds both."""
    low, high = _stated_range(data, dtype)
    packing = rescale(data)
    # By netCDF's guide, floats beside packed integers are real values: slope * stored + intercept.
    if packing and dtype.kind != "f" and any(isinstance(end, float) for end in (*low, *high)):
        slope, intercept = packing
        low, high = (np.rint(np.subtract(end, intercept) / slope).tolist() for end in (low, high))
        if slope < 0:
            low, high = high, low

    type_least, type_greatest = _limits(dtype)
    least = max([type_least, *low])
    greatest = min([type_greatest, *high])
    if least >= greatest:  # a placeholder, such as 0 to 0
        least, greatest = type_least, type_greatest
    if dtype.kind != "f":
        least, greatest = math.ceil(least), math.floor(greatest)
    with np.errstate(over="ignore"):
        return dtype.type(least), dtype.type(greatest)


def _stated_range(data: h5py.Dataset, dtype: np.dtype[Any]) -> tuple[list[Any], list[Any]]:
    """The lower and the upper end, each as a list that is empty if the file does not state it."""
    both = numbers(data, "valid_range")
    if both.size == 2:
        ends = both[:1], both[1:]
    else:
        ends = numbers(data, "valid_min")[:1], numbers(data, "valid_max")[:1]
    low, high = (_as_read(end[~np.isnan(end)], data, dtype).tolist() for end in ends)
    return low, high


def _as_read(values: NDArray[Any], data: h5py.Dataset, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Attributes of the samples' own type are unsigned if those are."""
    is_of_same_type = values.dtype.newbyteorder("=") == data.dtype.newbyteorder("=")
    return values.astype(dtype) if is_of_same_type else values


def _is_sample(value: Any, dtype: np.dtype[Any]) -> bool:
    """Whether samples of this type can have the value. NaN is a gap without being a mark."""
    if dtype.kind == "f":
        return abs(float(value)) <= float(np.finfo(dtype).max)
    least, greatest = _limits(dtype)
    return bool(least <= value.item() <= greatest and float(value).is_integer())


def _limits(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    return (
        (-math.inf, math.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    )
