"""Makes the attributes true of finer pixels that cover the same area."""

from typing import Any

import numpy as np

from tl1cli.formats.science.dicom.geometry import SPACINGS, FrameAttributes, decimals

_OTHER_SPACINGS = (
    *("ImagePlanePixelSpacing", "ReconstructionPixelSpacing", "PresentationPixelSpacing"),
    "ObjectPixelSpacingInCenterOfBeam",
)
# Shutters, collimators and exposure sensors all have the same shapes. Pixels count from 1.
_FIRST_PIXELS = ("LeftVerticalEdge", "UpperHorizontalEdge", "PositionInTotalImagePixelMatrix")
_LENGTHS = (
    *("RightVerticalEdge", "LowerHorizontalEdge", "MaskSubPixelShift"),
    *("TotalPixelMatrixColumns", "TotalPixelMatrixRows"),
)
_POINTS = ("CenterOfCircular", "VerticesOfThe")
_NOT_TRANSFORMED = {
    "SequenceOfUltrasoundRegions": "the ultrasound regions",
    "GraphicAnnotationSequence": "the annotations",
    "DisplayedAreaSelectionSequence": "the displayed area",
}
_GROUPS = {"curves": slice(0x50000000, 0x50200000), "overlays": slice(0x60000000, 0x60200000)}
_BITMAP_SHUTTER = ("ShutterShape", "ShutterOverlayGroup", "ShutterPresentationValue")


def enlarge(dataset: Any, factor: int) -> list[str]:
    """Returns names for what had to go."""
    dropped = [name for key, name in _NOT_TRANSFORMED.items() if dataset.pop(key, None)]
    for name, tags in _GROUPS.items():
        dropped += [name] if len(dataset[tags]) else []
        del dataset[tags]
    for keyword in _BITMAP_SHUTTER if "ShutterOverlayGroup" in dataset else ():
        dataset.pop(keyword, None)
    _move_first_pixels(dataset, factor)
    dataset.walk(lambda _, element: _enlarge_element(element, factor))
    return dropped


def _move_first_pixels(dataset: Any, factor: int) -> None:
    """A position is that of the first pixel's centre, which moves towards its corner."""
    share = (1 - 1 / factor) / 2
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    shared = dataset.get("SharedFunctionalGroupsSequence") or []
    detectors = dataset.get("DetectorInformationSequence") or []
    for index, group in [*((0, each) for each in (dataset, *shared, *detectors)), *enumerate(own)]:
        frame = FrameAttributes(dataset, index)
        orientation = group.get("ImageOrientationPatient") or frame.numbers(
            "ImageOrientationPatient", 6
        )
        for place in (group, *(group.get("PlanePositionSequence") or [])):
            if place.get("ImagePositionPatient") and orientation and (size := frame.voxel_size()):
                diagonal = np.array([size.x, size.y]) @ np.array(orientation, float).reshape(2, 3)
                position = np.array(place.ImagePositionPatient, float)
                place.ImagePositionPatient = decimals(position - share * diagonal)
    start, steps = (
        FrameAttributes(dataset).numbers(key, 2)
        for key in ("RTImagePosition", "ImagePlanePixelSpacing")
    )
    if start and steps:  # a portal image's y axis points up
        dataset.RTImagePosition = decimals(start - share * np.array([steps[1], -steps[0]]))


def _enlarge_element(element: Any, factor: int) -> None:
    keyword = element.keyword
    if element.is_empty:
        return
    if keyword in (*SPACINGS, *_OTHER_SPACINGS):
        values = _numbers(element) / factor
    elif keyword.endswith(_FIRST_PIXELS):
        values = (_numbers(element) - 1) * factor + 1
    elif keyword.endswith(_LENGTHS) or keyword.startswith("RadiusOfCircular"):
        values = _numbers(element) * factor
    elif keyword.startswith(_POINTS):
        values = (_numbers(element) - 1) * factor + (factor + 1) // 2
    else:
        return
    kind = float if element.VR in ("FL", "FD") else int
    element.value = decimals(values) if element.VR == "DS" else values.astype(kind).tolist()


def _numbers(element: Any) -> Any:
    return np.array(element.value, float).reshape(-1)
