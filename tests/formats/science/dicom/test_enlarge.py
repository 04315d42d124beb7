import pydicom
import SimpleITK

from tests.helpers.formats import doubled, page_of
from tests.helpers.science import SIGNED, UNSIGNED, convert, dicom_file, dicom_item


def test_enlarged_pixels_cover_the_same_area(tmp_path):
    convert(dicom_file(tmp_path / "a.dcm", SIGNED), tmp_path / "b.dcm", doubled)
    image = SimpleITK.ReadImage(tmp_path / "b.dcm")
    assert (image.GetSize(), image.GetSpacing()[:2]) == ((96, 80, 1), (0.75, 1))
    assert image.TransformContinuousIndexToPhysicalPoint((-0.5, -0.5, 0)) == (-0.75, -1, 0)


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
