"""The scientific formats as a user meets them."""

import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from astropy.io import fits

from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, save, tree
from tests.helpers.pictures import picture
from tests.helpers.science import MAKERS, dicom_dataset, dicom_file, level, nifti_file

PICTURES = np.stack([picture(seed) for seed in range(3)]).astype("u2") * 257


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


def test_a_dicom_volume_goes_by_position_and_not_by_name(tl1):
    Path("in").mkdir()
    for name, z in zip("bac", range(3), strict=True):
        dicom_file(Path("in", name), PICTURES[z], ImagePositionPatient=[0, 0, 3 * z])
    nifti_file(Path("a.nii"), PICTURES)
    tl1("denoise in -o out --volume", MODEL)
    tl1("denoise a.nii -o b.nii", MODEL)
    slices = [pydicom.dcmread(f"out/{name}.dcm").pixel_array for name in "bac"]
    assert np.array_equal(slices, np.asarray(nibabel.load("b.nii").dataobj).T)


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
