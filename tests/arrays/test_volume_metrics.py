import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from tl1cli.metrics import psnr, ssim


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_a_volume_pools_its_pages(channel_axis):
    shape = (2, 5, 14, 16) + ((3,) if channel_axis else ())
    image, reference = np.random.default_rng(0).random(shape)
    expected = pytest.approx(peak_signal_noise_ratio(image, reference, data_range=1))
    assert psnr(image, reference) == expected
    assert psnr(image, reference, channel_axis=channel_axis, volume=True) == expected
    pages = [ssim(*pair, channel_axis=channel_axis) for pair in zip(image, reference, strict=True)]
    whole = ssim(image, reference, channel_axis=channel_axis, volume=True)
    assert whole == pytest.approx(np.mean(pages))


def test_ssim_asks_what_a_third_axis_is():
    with pytest.raises(ValueError, match=r"channel_axis.*volume=True"):
        ssim(*np.zeros((2, 12, 12, 12)))
