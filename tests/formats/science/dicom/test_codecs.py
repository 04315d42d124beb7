import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

from tests.helpers.formats import pages_of
from tests.helpers.science import SIGNED, UNSIGNED, convert, dicom_dataset
from tl1cli.errors import ImageError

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
