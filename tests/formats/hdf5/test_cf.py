"""Packed and missing values. netCDF's own library is the judge of what a file means."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import tifffile

from tests.helpers.hdf5 import hdf5, scene, stored
from tests.helpers.measures import rms
from tl1cli.formats import Dataset, open_image

CLEAN, NOISY = scene((3, 48, 64), level=280, noise=1)
GAPS = np.random.default_rng(1).integers(0, 40, NOISY.shape)  # 0 and 1 are two kinds of gap
PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}
UNSIGNED = {"scale_factor": 0.01, "add_offset": 280 - 327.68, "_Unsigned": "true"}
# The type, the two stored values of the gaps, and the attributes that make them gaps.
CASES = {
    "missing_value": ("f4", (1e15, 1e15), {"missing_value": np.float32(1e15)}),
    "two marks": ("f4", (-9999, -8888), {"missing_value": np.float32([-9999, -8888])}),
    "fill and mark": (
        "i2",
        (-32768, 9999),
        {"_FillValue": -32768, "missing_value": np.int16(9999)},
    ),
    "valid_range": ("i2", (-3000, 30000), {"valid_range": np.int16([-2000, 2000])}),
    "valid_min": ("f8", (-1, -2), {"valid_min": 0.0}),
    "valid_max and fill": ("f4", (-1, 1e9), {"_FillValue": -1, "valid_max": np.float32(500)}),
    "default fill": ("f4", (netCDF4.default_fillvals["f4"],) * 2, {}),
    "unsigned": ("i2", (-1, 5), {"_FillValue": -1, "valid_range": np.int16([10, -6]), **UNSIGNED}),
}


def netcdf(name, dtype="f4", marks=None, attributes=(), names=("time", "lat", "lon")):
    attributes = (PACKED if dtype == "i2" else {}) | dict(attributes)
    samples = (NOISY - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1)
    samples = np.rint(samples).astype(int).astype(dtype) if dtype == "i2" else samples.astype(dtype)
    for kind, mark in enumerate(marks or ()):
        samples[kind == GAPS] = mark
    with netCDF4.Dataset(name, "w") as file:
        for axis, length in zip(names, NOISY.shape, strict=True):
            file.createDimension(axis, None if axis == "time" else length)
            file.createVariable(axis, "f4", (axis,))[:] = np.arange(length)
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("sst", dtype, names, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = samples


def real(name):
    with netCDF4.Dataset(name) as file:
        assert file["sst"].dimensions == ("time", "lat", "lon")
        return file["sst"][:].astype(float).filled(np.nan)


@pytest.mark.parametrize("case", CASES)
def test_gaps_stay_as_they_are_and_spoil_nothing(tl1, case):
    netcdf("a.nc", *CASES[case])
    tl1("denoise a.nc -j 1")
    is_gap = GAPS < 2
    result = real("a.denoised.nc")
    np.testing.assert_array_equal(np.isnan(result), is_gap)
    assert (stored("a.denoised.nc", "sst") == stored("a.nc", "sst"))[is_gap].all()
    assert rms((result - CLEAN)[~is_gap]) < 0.6


@pytest.mark.parametrize("case", CASES)
def test_other_formats_and_floats_get_the_real_values(tl1, case):
    netcdf("a.nc", *CASES[case])
    tl1("denoise a.nc --strength 0 -o b.tif")
    np.testing.assert_allclose(tifffile.imread("b.tif"), real("a.nc"), atol=1e-3)
    tl1("denoise a.nc --strength 0 --dtype float32 -o b.nc")
    np.testing.assert_allclose(real("b.nc"), real("a.nc"), atol=1e-3)
    with netCDF4.Dataset("b.nc", "a") as file:
        file["sst"][4] = 0  # the record dimension can still grow
    assert np.isnan(real("b.nc")[3]).all()


def test_packed_floats_are_not_scaled_twice(tl1):
    netcdf("a.nc", "f4", attributes=PACKED)
    tl1("denoise a.nc --strength 0 --dtype float32 -o b.nc")
    np.testing.assert_allclose(real("b.nc"), NOISY, atol=1e-3)


@pytest.mark.parametrize("options", ["", "--dtype float32", "--dtype float32 --volume"])
def test_the_noise_map_is_in_real_units(tl1, options):
    netcdf("a.nc", "i2")
    tl1("denoise a.nc -o b.tif --noise-map -j 1", options)
    assert np.median(tifffile.imread("b.noise.tif")) == pytest.approx(1, rel=0.1)


def test_no_result_leaves_the_valid_range(tl1):
    netcdf("a.nc", "i2", attributes={"valid_range": np.int16([-1000, 1000])})
    tl1("add-noise a.nc --sigma 0.02 -o b.nc")
    assert not np.isnan(real("b.nc")).any()
    assert np.ptp(stored("b.nc", "sst")) == 2000


def test_a_range_in_floats_beside_packed_integers_is_real():
    hdf5("a.h5", {"data": np.int16([[-600, 0, 600]] * 3)}, valid_range=[275.0, 285], **PACKED)
    with open_image(Path("a.h5"), dataset=Dataset("/data")) as file:
        assert file.page(0).visible[0].tolist() == [False, True, False]


def test_inpaint_fills_every_kind_of_gap(tl1):
    netcdf("a.nc", *CASES["fill and mark"])
    tl1("inpaint a.nc -o b.nc -j 1")
    assert rms(real("b.nc") - CLEAN) < 1.1


def test_the_actual_range_is_that_of_the_result(tl1):
    dtype, marks, attributes = CASES["valid_range"]
    netcdf("a.nc", dtype, marks, attributes | {"actual_range": np.float32([0, 999])})
    tl1("denoise a.nc -o b.nc -j 1")
    with netCDF4.Dataset("b.nc") as file:
        result = file["sst"][:]
        assert file["sst"].actual_range == pytest.approx([result.min(), result.max()])


def test_coordinates_and_flags_are_not_the_image(tl1):
    netcdf("a.nc", attributes={"coordinates": "nav_lat"})
    with netCDF4.Dataset("a.nc", "a") as file:
        file.createVariable("nav_lat", "f4", ("lat", "lon"))[:] = NOISY[0]
        file.createVariable("quality", "i1", ("lat", "lon")).flag_meanings = "bad good"
    assert "'/sst' is taken as the image" in tl1("denoise a.nc --strength 0").err


def test_the_names_of_dimensions_give_the_axes():
    with netCDF4.Dataset("a.nc", "w") as file:  # by its shape alone, it would be 9 bands
        for axis, length in {"time": 30, "latitude": 20, "longitude": 9}.items():
            file.createDimension(axis, length)
        file.createVariable("sst", "f4", tuple(file.dimensions))[:] = 1
    with open_image(Path("a.nc")) as file:
        assert (file.series[0].axes, file.page(0).pixels.shape) == ("T", (20, 9))


def test_enlarging_in_place_is_refused(tl1):
    netcdf("a.nc")
    assert "netCDF dimensions" in tl1("upscale a.nc --scale 2 -o b.nc -j 1", status=1).err
    assert not Path("b.nc").exists()
    tl1("upscale a.nc --scale 2 --method tv -o b.tif -j 1")


def test_classic_netcdf_is_named_and_left_alone_in_a_folder(tl1):
    hdf5("in/a.h5", {"data": NOISY})
    netCDF4.Dataset("in/old.nc", "w", format="NETCDF3_CLASSIC").close()
    Path("in/mill.nc").write_text("G01 X10 Y20\n")
    assert "nccopy" in tl1("denoise in/old.nc", status=1).err
    tl1("denoise in -o out --strength 0")
