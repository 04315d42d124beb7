import numpy as np
import SimpleITK

from tests.helpers.formats import noise
from tests.helpers.science import convert


def test_floats_become_16_bits_with_a_slope(tmp_path):
    np.save(tmp_path / "a.npy", data := noise((6, 8), "f4"))
    assert "rounded to 16 bits" in convert(tmp_path / "a.npy", tmp_path / "b.dcm")
    values = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(tmp_path / "b.dcm"))
    assert np.abs(values - data).max() < np.ptp(data) / 65535
