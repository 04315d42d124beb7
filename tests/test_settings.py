import pytest

import tl1cli
from tests.helpers.colour import CAMERA, denoised_rgb
from tests.helpers.pictures import photo, to_bytes


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"a": 0}, "try --a 1"),
        ({"mu": float("nan")}, "try --mu 25"),
        ({"strength": -1}, "try --strength 1"),
        ({"max_outer": 2.5}, "whole number"),
        ({"sigma": 25}, "25/255"),
        ({"method": "bm3d"}, "one of tl1, tv"),
        ({"method": "tv", "a": 1}, "takes no --a"),
        ({"method": "tl1-patch", "eta": 1}, "leave out --eta"),
        ({"a": 1, "mu": 1e-300}, "too extreme"),
        ({"channel_axis": -1}, "3-D one with channel_axis"),
    ],
)
def test_impossible_requests_say_what_to_do(options, advice):
    with pytest.raises(ValueError, match=advice):
        tl1cli.denoise(to_bytes(photo(16)), **options)


@pytest.mark.parametrize("options", [{"grain": 45}, {"grain": -0.1}, {"chroma_strength": -1}])
def test_impossible_values_are_refused(options):
    with pytest.raises(ValueError, match="must be"):
        denoised_rgb(CAMERA, **options)
