"""What the public functions refuse to do with an array."""

from functools import partial
from pathlib import Path

import pytest

import tl1cli
from tests.helpers.pages import in_bad_light, printed_page

PAGE = printed_page()
LIT = in_bad_light(PAGE)


def test_an_array_has_no_coefficients_to_deblock():
    with pytest.raises(ValueError, match="JPEG file"):
        tl1cli.denoise(LIT[..., 0], deblock=True)


def test_an_unknown_keyword_is_named():
    Path("p.toml").write_text("strength = 2\n")
    params = tl1cli.Parameters.load("p.toml")
    calls = (tl1cli.denoise, partial(tl1cli.denoise, params=params), tl1cli.fit, tl1cli.inpaint)
    for call in calls:
        with pytest.raises(TypeError, match=r"^unknown keyword argument 'strenght'$"):
            call(LIT[..., 0], strenght=2)
