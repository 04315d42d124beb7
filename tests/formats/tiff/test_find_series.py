"""The axes and the voxel size of stacks, as they are read."""

import io

import pytest
import tifffile

from tests.helpers.formats import by_tifffile, noise, outline, series_of, with_tifffile
from tl1cli.formats import Series, VoxelSize, open_image

HYPERSTACK = noise((2, 3, 5, 9, 7), "u2")


@pytest.mark.parametrize("unit", ["um", "micron", "\\u00B5m"])
def test_imagej(unit):
    blank = "?" * len(unit)  # since some versions of tifffile would escape the backslash
    stated = {"axes": "TZCYX", "spacing": 2.5, "unit": blank, "finterval": 3, "tunit": "min"}
    data = by_tifffile(HYPERSTACK, imagej=True, resolution=(4, 5), metadata=stated)
    data = data.replace(f"unit={blank}".encode(), f"unit={unit}".encode())
    size = VoxelSize(2.5, 0.2, 0.25, "um")
    assert series_of(data) == [Series(list(range(30)), "TZC", (2, 3, 5), size, 180)]


def test_ome_with_mixed_units():
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000}
    stated = {"axes": "CTZYX", **sizes, "PhysicalSizeZUnit": "nm", "TimeIncrement": 2}
    (series,) = series_of(by_tifffile(HYPERSTACK, ome=True, metadata=stated))
    assert (series.axes, series.shape, series.interval) == ("CTZ", (2, 3, 5), 2)
    assert series.voxel_size == pytest.approx((2, 0.5, 0.25, "um"))


@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"metadata": {"axes": "ZETYX"}}, "ZQT"),
        ({"metadata": {"axes": "TZCYX"}, "description": "note"}, "TZC"),
        ({"truncate": True}, "QQQ"),
    ],
)
def test_tifffile(options, axes):
    assert outline(by_tifffile(HYPERSTACK, **options)) == [(axes, (2, 3, 5))]


def test_colour_samples_are_not_an_axis_over_pages():
    for options in {"ome": True}, {"imagej": True}, {}:
        data = by_tifffile(noise((5, 9, 7, 3)), metadata={"axes": "TYXS"}, **options)
        assert outline(data) == [("T", (5,))]


def test_plain_pages_are_grouped_by_their_size():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as tiff:
        for side in 8, 4, 8:
            tiff.write(noise((side, side)), metadata=None, resolution=(50, 50), resolutionunit=3)
    large, small = series_of(stream.getvalue())
    assert (large.pages, small.pages, large.voxel_size) == ([0, 2], [1], (None, 0.02, 0.02, "cm"))


def test_a_description_that_does_not_fit_is_passed_over():
    for text in "ImageJ=1\nslices=4\nframes=x", '{"shape": [-2, -3, 9, 7]}', "<OME><Pixels/></OME>":
        assert outline(by_tifffile(HYPERSTACK[0, 0], description=text, metadata=None)) == [
            ("Q", (5,))
        ]


def test_a_recording_that_was_stopped_early():
    xml = with_tifffile(
        by_tifffile(HYPERSTACK[0], ome=True, metadata={"axes": "TZYX"})
    ).ome_metadata
    data = by_tifffile(HYPERSTACK.reshape(-1, 9, 7)[:12], description=xml, metadata=None)
    assert outline(data) == [("TZ", (2, 5)), ("Z", (2,))]


def test_micro_manager_positions_are_series_of_their_own(test_data):
    (path,) = (test_data / "reported").glob("*MMStack*")
    size = VoxelSize(None, 5.2304, 5.2304, "um")
    assert series_of(path) == [
        Series(list(range(p, 20, 2)), "T", (10,), size, 5, channel_names=("Default",))
        for p in (0, 1)
    ]


def test_tilts_and_tiles_are_no_volume(tmp_path):
    def stack_axis(axes):
        (tmp_path / "a.tif").write_bytes(by_tifffile(noise((2, 6, 8)), metadata={"axes": axes}))
        with open_image(tmp_path / "a.tif") as image:
            return image.series[0].stack_axis

    assert (stack_axis("ZYX"), stack_axis("AYX")) == ("Z", None)
    (tmp_path / "a.rawtlt").write_text("0\n3\n")
    assert stack_axis("ZYX") is None
