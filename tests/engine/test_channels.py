"""--channels."""

import numpy as np
import pytest
import tifffile

import tl1cli
from tests.helpers.files import named_stack
from tests.helpers.pictures import colour_photo, noisy, to_bytes


@pytest.mark.parametrize("flags", ["", "--volume", "--together", "--destripe vertical"])
@pytest.mark.parametrize("wanted", ["1", "gfp"])
def test_only_the_named_channel_of_a_stack_changes(tl1, wanted, flags):
    named_stack("a.ome.tif", ["DAPI", "GFP"])
    tl1("denoise a.ome.tif -o all.tif", flags)
    tl1("denoise a.ome.tif -o some.tif --channels", wanted, flags)
    given, every, some = map(tifffile.imread, ("a.ome.tif", "all.tif", "some.tif"))
    np.testing.assert_array_equal(some[:, 0], given[:, 0])
    np.testing.assert_array_equal(some[:, 1], every[:, 1])
    assert (some[:, 1] != given[:, 1]).any()


@pytest.mark.parametrize("options", [{}, {"destripe": "vertical"}])
def test_one_colour_of_a_picture_goes_by_itself(options):
    stripes = 0.05 * np.random.default_rng(1).standard_normal((96, 1))
    image = to_bytes(noisy(colour_photo(96), 0.05) + stripes)
    result = tl1cli.denoise(image, channel_axis=-1, channels=["green"], **options)
    np.testing.assert_array_equal(result[..., ::2], image[..., ::2])
    assert np.mean(result[..., 1] != image[..., 1]) > 0.8


def test_a_channel_that_is_not_there_fails_the_file_and_lists_the_others(tl1):
    named_stack("a.ome.tif", ["DAPI", "GFP"])
    error = tl1("denoise a.ome.tif --channels 0,Cy5", status=1).err
    assert "no channel 'Cy5', only 2 channels: 0 (DAPI), 1 (GFP)" in error
    assert "--channels must list" in tl1("denoise a.ome.tif --channels 0,,1", status=2).err


def test_a_name_stands_for_every_colour_of_its_channel(tl1):
    stack = np.stack([to_bytes(noisy(colour_photo(48), 0.05, seed)) for seed in (0, 1)])
    metadata = {"axes": "CYXS", "Channel": {"Name": ["Bright", "Dark"]}}
    tifffile.imwrite("a.ome.tif", stack, photometric="rgb", metadata=metadata)
    tl1("denoise a.ome.tif -o b.ome.tif --channels dark")
    is_changed = (tifffile.imread("b.ome.tif") != stack).any(axis=(1, 2))
    assert is_changed.tolist() == [[False] * 3, [True] * 3]
