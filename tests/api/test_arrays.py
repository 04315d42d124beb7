"""What the public functions refuse to do with an array."""

import pytest

import tl1cli
from tests.helpers.pages import in_bad_light, printed_page

PAGE = printed_page()
LIT = in_bad_light(PAGE)


def test_an_array_has_no_coefficients_to_deblock():
    with pytest.raises(ValueError, match="JPEG file"):
        tl1cli.denoise(LIT[..., 0], deblock=True)
