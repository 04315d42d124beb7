import numpy as np
import pytest
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio

from tl1cli.metrics import psnr


def test_published_tables_are_higher_by_the_stated_amount():
    images = np.random.default_rng(0).random((2, 16, 16, 3))
    published = peak_signal_noise_ratio(*rgb2ycbcr(images)[..., 0], data_range=255)
    assert published - psnr(*images, luma=True) == pytest.approx(1.32, abs=0.005)
