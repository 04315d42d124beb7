"""What holds for all the scientific formats."""

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from astropy.io import fits

from tests.helpers.formats import noise, pages_of, series_of
from tests.helpers.science import MAKERS, convert, dicom_file, level, zarr_store
from tl1cli.errors import ImageError
from tl1cli.formats import open_image

DATA = noise((3, 40, 48), "u2")
READERS = {
    ".nii.gz": lambda path: np.asarray(nibabel.load(path).dataobj).T,
    ".dcm": lambda path: pydicom.dcmread(path).pixel_array,
    ".mrc": mrcfile.read,
    ".fits": fits.getdata,
    ".zarr": level,
    ".tif": tifffile.imread,
}


@pytest.mark.parametrize("second", READERS)
def test_conversions_keep_values_and_voxel_size(tmp_path, second):
    source = zarr_store(tmp_path / "a.zarr", DATA, levels=1)
    convert(source, between := tmp_path / f"b{second}")
    for third, read in READERS.items():
        convert(between, output := tmp_path / f"c{third}")
        assert np.array_equal(read(output), DATA)
        (series,) = series_of(output)
        assert series.stack_axis == "Z"
        assert series.voxel_size.in_unit("um")[:3] == pytest.approx((3, 2, 1.5))
    for name in ("c.nii.gz", "c.dcm"):
        image = SimpleITK.ReadImage(tmp_path / name)
        assert np.array_equal(SimpleITK.GetArrayFromImage(image), DATA)
        assert image.GetSpacing() == pytest.approx((0.0015, 0.002, 0.003))


def test_a_resolution_that_becomes_the_voxel_size_is_not_called_lost(tmp_path):
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", DATA, imagej=True, resolution=(5, 5), metadata=metadata)
    assert "resolution" not in convert(tmp_path / "a.tif", tmp_path / "b.nii")
    assert nibabel.load(tmp_path / "b.nii").header.get_zooms()[:2] == pytest.approx((0.2, 0.2))
    assert "resolution" in convert(tmp_path / "a.tif", tmp_path / "b.pgm")


@pytest.mark.parametrize("suffix", [".nii.gz", ".fits", ".tif"])
def test_conversions_keep_time_and_channels(tmp_path, suffix):
    source = zarr_store(tmp_path / "a.zarr", data := noise((2, 3, 4, 6, 8), "u2"), levels=1)
    convert(source, tmp_path / f"b{suffix}")
    convert(tmp_path / f"b{suffix}", tmp_path / "c.zarr")
    assert np.array_equal(level(tmp_path / "c.zarr"), data)


@pytest.mark.parametrize("suffix", [".nii.gz", ".mrc", ".tif"])
@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (1, -1024), (0.5, 3)])
def test_conversions_give_real_values(tmp_path, suffix, slope, intercept):
    rescale = {"RescaleSlope": slope, "RescaleIntercept": intercept}
    source = dicom_file(tmp_path / "a.dcm", DATA[0] >> 4, bits=12, **rescale)
    assert "DICOM attributes" in convert(source, output := tmp_path / f"b{suffix}")
    assert np.array_equal(
        READERS[suffix](output).squeeze(), (DATA[0] >> 4) * float(slope) + intercept
    )


@pytest.mark.parametrize("name", MAKERS)
def test_a_truncated_file_says_so(tmp_path, name):
    source = MAKERS[name](tmp_path / name, DATA)
    for path in [source / "0/c/0/0/0", source / "zarr.json"] if source.is_dir() else [source]:
        content = path.read_bytes()
        for length in (20, 140, 260, 400, 1500, len(content) // 2, len(content) * 3 // 4):
            path.write_bytes(content[: min(length, len(content) - 1)])
            with pytest.raises(ImageError, match="truncated"):
                pages_of(source)


@pytest.mark.parametrize("name", MAKERS)
def test_the_pixel_limit_applies_when_a_file_is_opened(tmp_path, name):
    with pytest.raises(ImageError, match="48x40 pixels is over the limit"):
        open_image(MAKERS[name](tmp_path / name, DATA), max_pixels=1000)


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize(
    ("stated", "size"),
    [
        ({}, None),
        ({"unit": "um"}, (None, 1, 1)),
        ({"unit": "um", "spacing": 1}, (1, 1, 1)),
    ],
    ids=["unknown", "z unknown", "ones"],
)
def test_a_placeholder_is_not_read_as_a_voxel_size(tmp_path, suffix, stated, size):
    tifffile.imwrite(tmp_path / "a.tif", DATA, imagej=True, metadata={"axes": "ZYX", **stated})
    convert(tmp_path / "a.tif", output := tmp_path / f"b{suffix}")
    found = series_of(output)[0].voxel_size
    assert (found and found.in_unit("um")[:3]) == pytest.approx(size)
