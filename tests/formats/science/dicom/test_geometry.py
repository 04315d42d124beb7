from functools import partial

import numpy as np
import pydicom
import pytest

from tests.helpers.formats import series_of
from tests.helpers.science import SIGNED, dicom_dataset, dicom_file, dicom_item
from tl1cli.batch.planning.destinations import Destinations
from tl1cli.batch.planning.inputs import find_images
from tl1cli.batch.planning.volumes import gather_volumes
from tl1cli.formats.science.dicom import series_of_files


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
    assert [len(group.jobs) for group in gather()] == (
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
