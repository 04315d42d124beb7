"""The axes and the voxel size of stacks from other formats, as they are written."""

import io

import numpy as np
import pytest

from tests.helpers.formats import by_numpy, doubled, noise, series_of, with_tifffile
from tl1cli.formats import Series, VoxelSize, open_image, write_image

HYPERSTACK = noise((2, 3, 5, 9, 7), "u2")


def converted(stack, *series, change=lambda page: page):
    """A TIFF of pages from a format that states these series."""
    stream = io.BytesIO()
    with open_image(by_numpy(stack)) as image:
        image.series = series
        assert write_image(stream, map(change, image.pages()), source=image, format="tiff") == []
    return stream.getvalue()


@pytest.mark.parametrize("unit", ["mm", "um", "angstrom", None])
@pytest.mark.parametrize(
    ("dtype", "axes", "kind"),
    [
        ("u2", "TZC", "imagej"),
        ("i2", "TZC", "ome"),
        ("f4", "CZT", "ome"),
        ("i8", "TZC", "shaped"),
        ("u1", "QTZ", "shaped"),
    ],
)
def test_a_converted_stack_keeps_its_axes_and_voxel_size(dtype, axes, kind, unit):
    stack, size = noise(HYPERSTACK.shape, dtype), VoxelSize(2.5, 0.5, 0.25, unit)
    data = converted(stack, Series(range(30), axes, (2, 3, 5), size, 1.5))
    (theirs,), (ours,) = with_tifffile(data).series, series_of(data)
    assert (theirs.kind, theirs.axes, ours.axes, ours.interval) == (kind, f"{axes}YX", axes, 1.5)
    assert np.array_equal(theirs.asarray(), stack)
    assert "&#" not in theirs.keyframe.description  # or Bio-Formats passes over the XML
    assert ours.voxel_size.in_unit("mm") == pytest.approx(size.in_unit("mm"))


def test_interleaved_series_and_enlarged_pixels():
    size, stack = VoxelSize(2, 1, 1, "mm"), HYPERSTACK.reshape(-1, 9, 7)
    series = [Series(range(start, 30, 2), "Z", (15,), size) for start in (0, 1)]
    data = converted(stack, *series, change=doubled)
    assert np.array_equal(with_tifffile(data).series[1].asarray()[:, ::2, ::2], stack[1::2])
    assert [series.voxel_size for series in series_of(data)] == [(2, 0.5, 0.5, "mm")] * 2
