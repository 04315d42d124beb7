import shutil
import subprocess
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK
from pydicom import uid
from pydicom.encaps import encapsulate

from tests.helpers.formats import doubled, noise, page_of, pages_of, series_of
from tests.helpers.science import (
    SIGNED,
    UNSIGNED,
    convert,
    dicom_dataset,
    dicom_file,
    dicom_item,
    fits_file,
    halved,
    mrc_file,
)
from tl1cli.batch.planning.destinations import Destinations
from tl1cli.batch.planning.inputs import find_images
from tl1cli.batch.planning.volumes import gather_volumes
from tl1cli.errors import ImageError
from tl1cli.formats.science.dicom import series_of_files

ENCODERS = {
    uid.JPEGLosslessSV1: lambda data: imagecodecs.jpeg8_encode(
        data, lossless=True, bitspersample=12
    ),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda data: imagecodecs.jpeg2k_encode(data, level=0, codecformat="j2k"),
}


def compressed(path, data, syntax, frame):
    dataset = dicom_dataset(data, bits=12, PixelData=encapsulate([frame]))
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)
    return path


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


@pytest.mark.parametrize("data", [SIGNED, UNSIGNED], ids=["signed", "unsigned"])
@pytest.mark.parametrize("syntax", ENCODERS, ids=lambda syntax: syntax.keyword)
def test_compressed_pixels(tmp_path, syntax, data):
    stored = data.view("u2") & 4095 if syntax == uid.JPEGLosslessSV1 else data
    frame = ENCODERS[syntax](stored.view("u2") if syntax == uid.JPEGLSLossless else stored)
    convert(compressed(tmp_path / "a.dcm", data, syntax, frame), tmp_path / "b.dcm")
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, data)
    with pytest.raises(ImageError, match="truncated"):
        pages_of((tmp_path / "a.dcm").read_bytes()[:-500])
    with pytest.raises(ImageError, match="truncated"):
        pages_of(compressed(tmp_path / "a.dcm", data, syntax, frame[:-500]))


def test_values_stay_within_the_bits_stored(tmp_path):
    source = dicom_file(tmp_path / "a.dcm", SIGNED, bits=12)
    convert(source, tmp_path / "b.dcm", lambda page: page.with_pixels(page.pixels * 2))
    expected = (SIGNED * 2).clip(-2048, 2047)
    assert np.array_equal(pydicom.dcmread(tmp_path / "b.dcm").pixel_array, expected)


@pytest.mark.parametrize("limit", [None, -1500])
def test_padding_is_hidden(tmp_path, limit):
    dataset = dicom_dataset(SIGNED)
    dataset.add_new("PixelPaddingValue", "SS", padding := int(SIGNED.min()))
    if limit:
        dataset.add_new("PixelPaddingRangeLimit", "SS", limit)
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert np.array_equal(page_of(tmp_path / "a.dcm").visible, (limit or padding) < SIGNED)


def test_monochrome1_is_kept_and_shown_inverted(tmp_path):
    source = dicom_file(tmp_path / "a.dcm", UNSIGNED, bits=12, colour="MONOCHROME1")
    convert(source, tmp_path / "b.dcm")
    new = pydicom.dcmread(tmp_path / "b.dcm")
    assert new.PhotometricInterpretation == "MONOCHROME1"
    assert np.array_equal(new.pixel_array, UNSIGNED)
    assert np.array_equal(page_of(source).displayed().pixels, 4095 - UNSIGNED)


def test_files_are_grouped_by_series_and_sorted_along_their_normal(tmp_path):
    sagittal = {"ImageOrientationPatient": [0, 1, 0, 0, 0, 1]}
    slices = [
        ("1.1", 5, 1),
        ("1.2", 2, 1),
        ("1.1", 0, 1),
        ("1.1", 2.5, 1),
        ("1.2", 0, 1),
        ("1.1", 7.5, 2),
    ]
    paths = [
        dicom_file(
            tmp_path / str(index),
            SIGNED,
            SeriesInstanceUID=series,
            ImagePositionPatient=[x, 0, -x],
            RescaleSlope=slope,
            **sagittal,
        )
        for index, (series, x, slope) in enumerate(slices)
    ]
    found = series_of_files([*paths, tmp_path / "missing"])
    assert [series.stacks() for series in found] == [[[2, 3, 0]], [[5]], [[4, 1]], [[6]]]
    assert found[0].voxel_size == (2.5, 2, 1.5, "mm")


def test_frames_of_an_enhanced_file_are_sorted_by_position_and_time(tmp_path):
    groups = []
    for z, time in [(4, 2), (0, 2), (4, 1), (0, 1)]:
        group, content = pydicom.Dataset(), pydicom.Dataset()
        content.ImagePositionPatient, content.TemporalPositionIndex = [0, 0, z], time
        group.PlanePositionSequence = [content]
        groups.append(group)
    data = np.stack([SIGNED] * 4)
    (series,) = series_of(dicom_file(tmp_path / "a", data, PerFrameFunctionalGroupsSequence=groups))
    assert (series.stacks(), series.voxel_size.z) == ([[3, 2], [1, 0]], 4)


def test_enlarged_pixels_cover_the_same_area(tmp_path):
    convert(dicom_file(tmp_path / "a.dcm", SIGNED), tmp_path / "b.dcm", doubled)
    image = SimpleITK.ReadImage(tmp_path / "b.dcm")
    assert (image.GetSize(), image.GetSpacing()[:2]) == ((96, 80, 1), (0.75, 1))
    assert image.TransformContinuousIndexToPhysicalPoint((-0.5, -0.5, 0)) == (-0.75, -1, 0)


def test_floats_become_16_bits_with_a_slope(tmp_path):
    np.save(tmp_path / "a.npy", data := noise((6, 8), "f4"))
    assert "rounded to 16 bits" in convert(tmp_path / "a.npy", tmp_path / "b.dcm")
    values = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(tmp_path / "b.dcm"))
    assert np.abs(values - data).max() < np.ptp(data) / 65535


def test_a_modality_lookup_table_gives_the_real_values(tmp_path):
    table = dicom_item(LUTDescriptor=[2000, 1000, 16])
    table.add_new("LUTData", "OW", (np.arange(2000) ** 1.3).astype("<u2").tobytes())
    source = dicom_file(tmp_path / "a.dcm", UNSIGNED, bits=12, ModalityLUTSequence=[table])
    convert(source, tmp_path / "b.npy")
    expected = pydicom.pixels.apply_modality_lut(UNSIGNED, pydicom.dcmread(source))
    assert np.array_equal(np.load(tmp_path / "b.npy"), expected)


def diffusion(maker, turn):
    """Attributes for the direction, or echo, number `turn`."""
    dataset = dicom_item(Manufacturer=maker)
    if maker == "SIEMENS":
        dataset.private_block(0x19, "SIEMENS MR HEADER", True).add_new(0x0E, "FD", [turn, 0, 1])
    elif maker == "GE MEDICAL SYSTEMS":
        dataset.private_block(0x19, "GEMS_ACQU_01", True).add_new(0xBC, "DS", turn / 4)
    elif maker == "Philips":
        dataset.private_block(0x2001, "Philips Imaging DD 001", True).add_new(3, "FL", turn * 500)
    elif maker == "echoes":
        dataset.EchoTime = 10 + turn
    return dataset


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.parametrize("maker", ["SIEMENS", "GE MEDICAL SYSTEMS", "Philips", "echoes", "time"])
def test_directions_and_echoes_form_a_series_but_no_volume(tmp_path, maker, depth):
    for z, turn in np.ndindex(depth, 3):
        dataset = dicom_dataset(SIGNED, ImagePositionPatient=[0, 0, z], InstanceNumber=3 * z + turn)
        dataset.update(diffusion(maker, turn))
        dataset.save_as(tmp_path / f"{turn}{z}.dcm", enforce_file_format=True)
    jobs = Destinations(None, "out").jobs(find_images([str(tmp_path)]).images, single_file=False)
    gather = partial(gather_volumes, jobs[::-1], max_pixels=10**6, threads=1)
    [whole] = gather(whole_series=True)
    assert whole.jobs == jobs
    assert (whole.series.axes, whole.series.shape) == ("TZ"[:depth], (3, 2)[:depth])
    assert whole.series.separate == ("" if maker == "time" else "T")
    assert [len(lot.jobs) for lot in gather()] == (
        [3] if (maker, depth) == ("time", 1) else [depth] * 3
    )


def test_frames_that_are_views_are_never_linked(tmp_path):
    def series(**attributes):
        return series_of(dicom_file(tmp_path / "a", np.stack([SIGNED] * 4), **attributes))[0]

    directions = [[dicom_item(DiffusionGradientOrientation=[n, 1, 0])] for n in range(4)]
    groups = [
        dicom_item(MRDiffusionSequence=[dicom_item(DiffusionGradientDirectionSequence=d)])
        for d in directions
    ]
    assert series(PerFrameFunctionalGroupsSequence=groups).stack_axis is None
    assert series(FrameTime=33, PositionerMotion="DYNAMIC").stack_axis is None
    assert series(AngularViewVector=[1, 2, 3, 4]).stack_axis is None
    gated = series(TimeSlotVector=[1, 1, 2, 2], SliceVector=[1, 2, 1, 2], SpacingBetweenSlices=2)
    assert (gated.axes, gated.stacks()) == ("TZ", [[0, 1], [2, 3]])


def test_shutters_and_collimators_are_enlarged(tmp_path):
    stated = {
        "ShutterLeftVerticalEdge": (3, 5),
        "ShutterRightVerticalEdge": (48, 96),
        "CollimatorUpperHorizontalEdge": (1, 1),
        "RadiusOfCircularShutter": (10, 20),
        "VerticesOfThePolygonalShutter": ([1, 1, 9, 20], [1, 1, 17, 39]),
        "ImagePlanePixelSpacing": ([2, 4], [1, 2]),
        "RTImagePosition": ([0, 0], [-1, 0.5]),
    }
    old = {key: pair[0] for key, pair in stated.items()}
    shared = [dicom_item(FrameDisplayShutterSequence=[dicom_item(ShutterLowerHorizontalEdge=40)])]
    source = dicom_file(tmp_path / "a.dcm", SIGNED, SharedFunctionalGroupsSequence=shared, **old)
    convert(source, tmp_path / "b.dcm", doubled)
    new = pydicom.dcmread(tmp_path / "b.dcm")
    assert [new[key].value for key in stated] == [pair[1] for pair in stated.values()]
    [shutter] = new.SharedFunctionalGroupsSequence[0].FrameDisplayShutterSequence
    assert shutter.ShutterLowerHorizontalEdge == 80


def test_enlarged_counts_keep_their_total(tmp_path):
    source = dicom_file(tmp_path / "a.dcm", UNSIGNED, Units="CNTS", RescaleSlope=3)
    convert(source, tmp_path / "b.dcm", doubled)
    assert page_of(tmp_path / "b.dcm").displayed().pixels.sum(dtype=float) == 3 * UNSIGNED.sum()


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
