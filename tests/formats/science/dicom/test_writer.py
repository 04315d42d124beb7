import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK

from tests.helpers.formats import doubled, page_of
from tests.helpers.science import (
    SIGNED,
    UNSIGNED,
    convert,
    dicom_dataset,
    dicom_file,
    fits_file,
    halved,
    mrc_file,
)


def test_the_output_is_a_derived_image(tmp_path):
    attributes = {"RescaleSlope": 2, "RescaleIntercept": -1024, "PatientName": "Doe^Jane"}
    dataset = dicom_dataset(SIGNED, bits=12, **attributes)
    dataset.add_new("LargestImagePixelValue", "SS", 2047)
    dataset.private_block(0x11, "A maker", create=True).add_new(1, "LO", "private")
    dataset.save_as(source := tmp_path / "IM0001", enforce_file_format=True)
    convert(source, output := tmp_path / "b.dcm", halved)
    new = pydicom.dcmread(output)
    assert np.array_equal(new.pixel_array, SIGNED // 2)
    assert {old.keyword for old in dataset if new[old.tag].value != old.value} == {
        *("ImageType", "SOPInstanceUID", "SeriesInstanceUID", "LargestImagePixelValue", "PixelData")
    }
    assert new.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
    assert new.LargestImagePixelValue == SIGNED.max() // 2
    assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == dataset.SOPInstanceUID
    assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
    assert np.array_equal(
        SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(output))[0], SIGNED // 2 * 2 - 1024
    )


def test_uids_follow_the_source_and_the_settings(tmp_path):
    def uids(source, history):
        convert(source, tmp_path / "out.dcm", history=history)
        new = pydicom.dcmread(tmp_path / "out.dcm")
        assert new.SeriesInstanceUID.is_valid
        return new.SeriesInstanceUID, new.SOPInstanceUID

    one, two = (dicom_file(tmp_path / name, SIGNED) for name in "12")
    first, sibling, stronger = uids(one, "weak"), uids(two, "weak"), uids(one, "strong")
    assert first == uids(one, "weak")
    assert first[0] == sibling[0] != stronger[0]
    assert len({first[1], sibling[1], stronger[1]}) == 3


def test_values_stay_within_the_bits_stored(tmp_path):
    source = dicom_file(tmp_path / "a.dcm", SIGNED, bits=12)
    convert(source, tmp_path / "b.dcm", lambda page: page.with_pixels(page.pixels * 2))
    expected = (SIGNED * 2).clip(-2048, 2047)
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, expected)


def test_monochrome1_is_kept_and_shown_inverted(tmp_path):
    source = dicom_file(tmp_path / "a.dcm", UNSIGNED, bits=12, colour="MONOCHROME1")
    convert(source, tmp_path / "b.dcm")
    new = pydicom.dcmread(tmp_path / "b.dcm")
    assert new.PhotometricInterpretation == "MONOCHROME1"
    assert np.array_equal(new.pixel_array, UNSIGNED)
    assert np.array_equal(page_of(source).displayed().pixels, 4095 - UNSIGNED)


def bundled(name):
    return Path(pydicom.data.get_testdata_file(name, download=False))


def test_a_palette_becomes_eight_bit_rgb(tmp_path):
    old = pydicom.dcmread(source := bundled("examples_palette.dcm"))
    convert(source, tmp_path / "b.dcm")
    new = pydicom.dcmread(tmp_path / "b.dcm")
    assert new.BitsAllocated == 8
    assert np.array_equal(
        new.pixel_array, pydicom.pixels.apply_color_lut(old.pixel_array, old) >> 8
    )


def errors_of(path):
    found = subprocess.run(["dciodvfy", path], capture_output=True, errors="replace").stderr
    return {line for line in found.splitlines() if "Error" in line}


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dciodvfy is not installed")
def test_dciodvfy_finds_no_new_error(tmp_path):
    for name in ("examples_palette", "examples_ybr_color", "examples_overlay", "CT_small"):
        known = errors_of(source := bundled(f"{name}.dcm"))
        for change in (halved, doubled):
            convert(source, tmp_path / "b.dcm", change)
            assert errors_of(tmp_path / "b.dcm") <= known
    for source in (
        fits_file(tmp_path / "a.fits", SIGNED),
        mrc_file(tmp_path / "a.mrc", np.stack([SIGNED] * 2)),
    ):
        convert(source, tmp_path / "b.dcm")
        assert not errors_of(tmp_path / "b.dcm")
