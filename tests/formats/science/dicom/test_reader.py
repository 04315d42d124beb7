import numpy as np
import pydicom
import pytest

from tests.helpers.formats import page_of
from tests.helpers.science import SIGNED, UNSIGNED, convert, dicom_dataset, dicom_file, dicom_item


@pytest.mark.parametrize("limit", [None, -1500])
def test_padding_is_hidden(tmp_path, limit):
    dataset = dicom_dataset(SIGNED)
    dataset.add_new("PixelPaddingValue", "SS", padding := int(SIGNED.min()))
    if limit:
        dataset.add_new("PixelPaddingRangeLimit", "SS", limit)
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert np.array_equal(page_of(tmp_path / "a.dcm").visible, (limit or padding) < SIGNED)


def test_a_modality_lookup_table_gives_the_real_values(tmp_path):
    table = dicom_item(LUTDescriptor=[2000, 1000, 16])
    table.add_new("LUTData", "OW", (np.arange(2000) ** 1.3).astype("<u2").tobytes())
    source = dicom_file(tmp_path / "a.dcm", UNSIGNED, bits=12, ModalityLUTSequence=[table])
    convert(source, tmp_path / "b.npy")
    expected = pydicom.pixels.apply_modality_lut(UNSIGNED, pydicom.dcmread(source))
    assert np.array_equal(np.load(tmp_path / "b.npy"), expected)
