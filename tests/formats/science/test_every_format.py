"""What holds for all the scientific formats."""

import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from astropy.io import fits

from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, save, tree
from tests.helpers.formats import noise, pages_of, series_of
from tests.helpers.pictures import picture
from tests.helpers.science import (
    MAKERS,
    convert,
    dicom_dataset,
    dicom_file,
    level,
    nifti_file,
    zarr_store,
)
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

PICTURES = np.stack([picture(seed) for seed in range(3)]).astype("u2") * 257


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


def written(folder):
    return sorted(
        row["file"] for row in read_rows(f"{folder}/metrics.csv") if row["status"] == "ok"
    )


def test_names_and_sidecars(tl1):
    nifti_file(Path("a.nii.gz"), PICTURES)
    Path("a.json").write_text("{}")
    tl1("denoise a.nii.gz", MODEL)
    assert nibabel.load("a.denoised.nii.gz").shape == PICTURES.T.shape
    assert Path("a.denoised.json").read_text() == "{}"
    for format, name in [("nii", "a.nii"), ("dicom", "a.dcm"), ("OME-Zarr", "a.ome.zarr")]:
        tl1("denoise a.nii.gz -o out --strength 0 --format", format)
        assert tl1(f"score out/{name} --reference a.nii.gz --csv -").rows[0]["psnr"] == "inf"


def test_what_has_no_reader_is_a_warning_in_a_folder_and_an_error_by_name(tl1):
    save("in/a.png")
    report = dicom_dataset(PICTURES[0], SOPClassUID=pydicom.uid.BasicTextSRStorage)
    del report[0x00280000:]
    report.save_as("in/report.dcm", enforce_file_format=True)
    atlas = nibabel.Nifti1Image(PICTURES, None)
    atlas.header.set_intent("label")
    atlas.to_filename("in/atlas.nii")
    Path("in/script.js.map").write_text('{"version": 3}')
    warnings = tl1("denoise in -o out", MODEL).err
    assert written("out") == ["a.png"]
    assert "script" not in warnings
    for name, cause in [
        ("report.dcm", "no image"),
        ("atlas.nii", "labels"),
    ]:
        assert name in warnings
        assert cause in tl1(f"denoise in/{name} -o out", status=1).err


def test_without_the_extra(tl1, monkeypatch):
    save("in/a.png")
    for name in ("a.nii.gz", "a.mrc", "a.zarr"):
        MAKERS[name](Path("in", name), PICTURES)
    for format in ("nifti", "mrc", "zarr", "dicom"):
        monkeypatch.setitem(sys.modules, f"tl1cli.formats.science.{format}", None)
    assert tl1("denoise in -o out", MODEL).err.count("tl1cli[science]") == 3
    assert written("out") == ["a.png"]
    for name in ("a.nii.gz", "a.zarr"):
        assert 'pip install ".[science]"' in tl1(f"denoise in/{name}", status=1).err
    dicom_file(Path("in/a.dcm"), PICTURES)
    assert "tl1cli[science]" in tl1("denoise in -o out", MODEL, status=1).err


def values_and_geometry(path):
    if path.is_dir():
        return level(path), {name: data for name, data in tree(path).items() if data[:1] == b"{"}
    if path.suffix == ".fits":
        data, header = fits.getdata(path, header=True)
        return data, {key: header[key] for key in header if key.startswith(("CR", "CD", "CT"))}
    if path.suffix == ".map":
        with mrcfile.open(path) as file:
            return file.data.copy(), (file.header.tobytes()[:76], file.header.origin.item())
    if path.suffix == ".gz":
        image = nibabel.load(path)
        return image.get_fdata(), (image.header.binaryblock, image.header.extensions)
    image = SimpleITK.ReadImage(path)
    geometry = image.GetOrigin(), image.GetSpacing(), image.GetDirection()
    return SimpleITK.GetArrayFromImage(image), geometry


def test_real_files_pass_through_unharmed(tl1, test_data):
    folder = test_data / "scientific"
    if not folder.is_dir():
        pytest.skip("needs scientific/ under TL1_TEST_DATA")
    tl1(["denoise", str(folder)], "-o out --strength 0")
    assert written("out") == sorted(p.relative_to(folder).as_posix() for p in folder.glob("*/*"))
    for name in written("out"):
        before, after = values_and_geometry(folder / name), values_and_geometry(Path("out", name))
        assert np.array_equal(before[0], after[0], equal_nan=True), name
        assert before[1] == after[1], name
