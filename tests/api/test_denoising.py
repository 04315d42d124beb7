"""`tl1cli.denoise` on single pictures: types, layouts and hidden pixels."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import picture

SHAPE = (64, 64)


def test_python_takes_numpy_s_name_for_the_type_and_keeps_hidden_pixels():
    image = picture(0, SHAPE)
    mask = np.indices(SHAPE)[0] > 9
    result = tl1cli.denoise(image, dtype=np.float32, mask=mask)
    assert result.dtype == np.float32
    np.testing.assert_array_equal(result[~mask], image[~mask])
    assert tl1cli.denoise(image, dtype="float32", strength=0).dtype == np.float32
    with pytest.raises(ValueError, match="must be one of float32"):
        tl1cli.denoise(image, dtype=np.uint8)
