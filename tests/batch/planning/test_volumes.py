"""Folders of single-page files under --volume."""

from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile

from tests.helpers.commands import MODEL
from tests.helpers.files import images_in, load, read_rows, save
from tests.helpers.pictures import picture
from tests.helpers.science import dicom_file, nifti_file

# An edge that moves a pixel a page, so that the order matters.
STACK = np.stack([np.roll(picture(z), z, axis=1) for z in range(11)])
NAMES = [f"z{z}.png" for z in range(11)]

PICTURES = np.stack([picture(seed) for seed in range(3)]).astype("u2") * 257


@pytest.fixture
def slices(_in_empty_folder):
    for name, page in zip(NAMES, STACK, strict=True):
        save(f"in/{name}", page)
    tifffile.imwrite("stack.tif", STACK, photometric="minisblack")


def test_a_folder_comes_out_as_the_stack_of_its_files_in_natural_order(tl1, slices):
    save("in/overview.png", picture(shape=(40, 40)))
    Path("in/z5b.png").write_bytes(b"\x89PNG")
    done = tl1("denoise in -o out --volume", status=1)
    tl1("denoise stack.tif -o whole.tif --volume")
    assert np.array_equal([load(f"out/{name}") for name in NAMES], tifffile.imread("whole.tif"))
    rows = {row["file"]: row for row in read_rows("out/metrics.csv")}
    assert all(float(rows[name]["coupling"]) > 0 for name in NAMES)
    assert (rows["overview.png"]["coupling"], rows["z5b.png"]["status"]) == ("", "failed")
    assert "done in 2-D: 1 image" in done.err


def test_a_resumed_volume_writes_what_is_missing_and_any_slice_dates_all(tl1, slices):
    def made(flag):
        records = tl1("denoise in -o out --volume --json", MODEL, flag).records
        assert len(records) == len(NAMES)
        return [record["file"] for record in records if record["status"] == "ok"]

    assert made("") == NAMES
    before = images_in("out")
    Path("out/z4.png").unlink()
    assert made("--skip-existing") == ["z4.png"]
    assert images_in("out") == before
    save("in/z0.png", picture(seed=99))
    assert made("--update") == NAMES


def test_the_summary_names_the_flag_when_a_stack_went_page_by_page(tl1, slices):
    assert "--volume" in tl1("denoise stack.tif", MODEL).err
    assert "--volume" not in tl1("denoise stack.tif --no-volume", MODEL).err
    assert "--volume" not in tl1("denoise in/z0.png", MODEL).err
    assert "no effect" in tl1("denoise in/z0.png --spacing 2,1,1", MODEL).err
    tl1("denoise stack.tif --volume --paper", status=2)


def test_a_dicom_volume_goes_by_position_and_not_by_name(tl1):
    Path("in").mkdir()
    for name, z in zip("bac", range(3), strict=True):
        dicom_file(Path("in", name), PICTURES[z], ImagePositionPatient=[0, 0, 3 * z])
    nifti_file(Path("a.nii"), PICTURES)
    tl1("denoise in -o out --volume", MODEL)
    tl1("denoise a.nii -o b.nii", MODEL)
    slices = [pydicom.dcmread(f"out/{name}.dcm").pixel_array for name in "bac"]
    assert np.array_equal(slices, np.asarray(nibabel.load("b.nii").dataobj).T)
